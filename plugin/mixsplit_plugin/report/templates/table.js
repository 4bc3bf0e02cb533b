// Sortable, searchable tables that make only the rows that have been scrolled to.

const ROWS_AT_ONCE = 100;

/** Make an element. Strings among its children are always text, never markup. */
function element(tag, attributes = {}, ...children) {
  const made = tag.startsWith("svg:")
    ? document.createElementNS(document.querySelector("svg").namespaceURI, tag.slice(4))
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** Return the column of one field of the rows. One with a function for its `text` holds numbers. */
function plainColumn(title, width, field, text) {
  return { title, width, isNumber: !!text, key: (row) => row[field], lines: (row) => [[(text ?? String)(row[field])]] };
}

/**
 * A column has a title, a width, `lines(row)` giving [text, colour] for each line of its cell, and `key(row)`
 * to sort by. `text(row)` is what a search looks in.
 */
class Table {
  constructor({ name, noun, columns, rows, text, onChoose }) {
    Object.assign(this, { noun, columns, rows, text, onChoose, keep: () => true, sorted: null });
    this.box = document.getElementById(`${name}-list`);
    this.search = document.getElementById(`${name}-search`);
    this.counter = document.getElementById(`${name}-count`);
    this.heads = columns.map((column, number) => {
      const button = element("button", { title: column.hint ?? "" }, column.title);
      const head = element("th", { class: column.isNumber ? "number" : "", style: `width:${column.width}%` }, button);
      head.addEventListener("click", () => this.sortBy(number));
      return head;
    });
    this.body = element("tbody");
    this.box.append(element("table", {}, element("thead", {}, element("tr", {}, ...this.heads)), this.body));
    this.search.addEventListener("input", () => this.refresh());
    this.box.addEventListener("keydown", (event) => this.step(event));
    this.box.addEventListener("scroll", () => {
      if (this.box.scrollTop + 3 * this.box.clientHeight > this.box.scrollHeight) this.extend();
    });
  }

  sortBy(number) {
    const sign = this.sorted?.number === number ? -this.sorted.sign : 1;
    const { key, isNumber } = this.columns[number];
    const compare = isNumber ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    this.sorted = { number, sign };
    this.rows = this.rows
      .map((row) => [key(row), row])
      .sort(([a], [b]) => (a === null || b === null ? (a === null) - (b === null) : sign * compare(a, b)))
      .map(([, row]) => row);
    for (const head of this.heads) head.removeAttribute("aria-sort");
    this.heads[number].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    this.refresh();
  }

  refresh() {
    const words = this.search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const kept = this.rows.filter(this.keep);
    this.shown = kept.filter((row) => words.every((word) => (row.text ??= this.text(row).toLowerCase()).includes(word)));
    const count = (rows) => rows.length.toLocaleString("en");
    const noun = kept.length === 1 ? this.noun[0] : this.noun[1];
    this.counter.textContent = words.length ? `${count(this.shown)} of ${count(kept)} ${noun}` : `${count(kept)} ${noun}`;
    this.body.replaceChildren();
    this.box.scrollTop = 0;
    this.extend();
  }

  extend() {
    const made = this.body.rows.length;
    for (const row of this.shown.slice(made, made + ROWS_AT_ONCE)) {
      const cells = this.columns.map((column) => {
        const lines = column.lines(row).map(([text, colour]) => {
          return element("div", colour ? { title: text, style: `color:${colour}` } : { title: text }, text);
        });
        return element("td", { class: column.isNumber ? "number" : "" }, ...lines);
      });
      const line = element("tr", row === this.chosen ? { "aria-current": "true" } : {}, ...cells);
      line.addEventListener("click", () => {
        this.mark(row);
        this.onChoose(row, true);
      });
      this.body.append(line);
    }
  }

  /** Highlight a row, and return its element if it has been made. */
  mark(row) {
    this.chosen = row;
    this.body.querySelector("[aria-current]")?.removeAttribute("aria-current");
    const line = this.body.rows[this.shown.indexOf(row)];
    line?.setAttribute("aria-current", "true");
    return line;
  }

  step(event) {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const row = this.shown[this.shown.indexOf(this.chosen) + move];
    if (!row) return;
    event.preventDefault();
    if (this.shown.indexOf(row) >= this.body.rows.length) this.extend();
    this.mark(row)?.scrollIntoView({ block: "nearest" });
    this.onChoose(row, false);
  }
}
