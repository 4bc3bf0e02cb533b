// The mirror plot: the observed spectrum above, the fitted library spectra below.

const ISOTOPE = 2;
const LABEL = { size: 11, letterWidth: 6.2, height: 12, lifts: 10 };
const FRAME = { height: 420, left: 52, right: 22, top: 8, bottom: 38, headroom: 34 };

/** Return about `count` round numbers from `low` to `high`. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(+(n * step).toPrecision(10));
  return found;
}

class MirrorPlot {
  constructor() {
    this.box = document.getElementById("plot");
    this.svg = this.box.querySelector("svg");
    this.tip = document.getElementById("tip");
    this.rootScale = document.getElementById("root-scale");
    this.zoomOut = document.getElementById("zoom-out");
    this.rootScale.addEventListener("change", () => this.draw());
    this.zoomOut.addEventListener("click", () => this.zoom(null));
    this.svg.addEventListener("dblclick", () => this.zoom(null));
    this.svg.addEventListener("pointerdown", (event) => {
      this.dragFrom = this.pointer(event).x;
      this.svg.setPointerCapture(event.pointerId);
    });
    this.svg.addEventListener("pointermove", (event) => this.hover(this.pointer(event)));
    this.svg.addEventListener("pointerup", (event) => this.drop(this.pointer(event).x));
    this.svg.addEventListener("pointercancel", () => this.drop(this.dragFrom));
    this.svg.addEventListener("pointerleave", () => (this.tip.hidden = true));
    window.addEventListener("resize", () => this.mirror && this.draw());
  }

  show(mirror) {
    this.mirror = mirror;
    this.library = mirror.components.flatMap(({ ions }) => ions).filter(({ height }) => height > 0);
    this.zoom(null);
  }

  zoom(range) {
    this.zoomOut.disabled = !range;
    const mz = [...this.mirror.peaks, ...this.library.filter(({ height }) => height > 0.02)].map((one) => one.mz);
    const [low, high] = [Math.min(...mz), Math.max(...mz)];
    const margin = 0.03 * (high - low) + 5;
    this.range = range ?? [low - margin, high + margin];
    this.draw();
  }

  draw() {
    const [low, high] = this.range;
    const inView = ({ mz }) => mz >= low && mz <= high;
    const [peaks, library] = [this.mirror.peaks.filter(inView), this.library.filter(inView)];
    const width = this.box.clientWidth;
    const [span, floor] = [width - FRAME.left - FRAME.right, FRAME.height - FRAME.bottom];
    const scale = this.rootScale.checked ? Math.sqrt : (height) => height;
    const tallest = (ones) => Math.max(1e-4, ...ones.map(({ height }) => height));
    // Both halves have one scale, so that heights can be compared across the axis.
    const above = tallest(peaks);
    const below = Math.max(tallest(library), above / 4);
    const unit = (floor - FRAME.top - 1.6 * FRAME.headroom) / (scale(above) + scale(below));
    this.zero = FRAME.top + FRAME.headroom + unit * scale(above);
    this.x = (mz) => FRAME.left + ((mz - low) / (high - low)) * span;
    this.mzAt = (x) => low + ((x - FRAME.left) / span) * (high - low);
    this.rise = (height) => unit * scale(height);

    this.svg.setAttribute("width", width);
    this.svg.setAttribute("height", FRAME.height);
    this.svg.replaceChildren();
    this.drawAxes(width, floor, above, below);
    this.drawPeaks(peaks, library);
    const observed = peaks.flatMap((peak) => peak.ions.map((ion) => ({ ...ion, mz: peak.mz, height: peak.height })));
    this.drawLabels(observed, peaks, -1, this.zero - FRAME.top);
    this.drawLabels(library.filter(({ kind }) => kind === 0), library, 1, floor - this.zero);
    this.band = this.add("rect", { y: FRAME.top, height: floor - FRAME.top, fill: "#0072b2", opacity: 0.12 });
  }

  add(tag, attributes, ...children) {
    return this.svg.appendChild(element(`svg:${tag}`, attributes, ...children));
  }

  drawAxes(width, floor, above, below) {
    const { muted, ink } = DATA.colours;
    const [left, right] = [FRAME.left, width - FRAME.right];
    const text = (words, x, y, anchor, more) => {
      this.add("text", { x, y, "text-anchor": anchor, "font-size": 12, fill: muted, ...more }, words);
    };
    for (const mz of ticks(...this.range, width / 90)) {
      this.add("path", { d: `M${this.x(mz)} ${floor}v4`, stroke: muted });
      text(String(mz), this.x(mz), floor + 17, "middle");
    }
    const levels = this.rootScale.checked ? [0.01, 0.1, 0.5, 1, 2, 5, 10, 25, 50, 100] : ticks(0, 100 * above, 4);
    for (const [sign, most] of [[-1, above], [1, below]]) {
      let last = Infinity;
      for (const percent of levels.filter((level) => level <= 100.1 * most).reverse()) {
        const rise = this.rise(percent / 100);
        if (rise < 18 || last - rise < 18) continue;
        last = rise;
        this.add("path", { d: `M${left} ${this.zero + sign * rise}H${right}`, stroke: "#eef1f4" });
        text(String(percent), left - 6, this.zero + sign * rise + 4, "end");
      }
    }
    text("0", left - 6, this.zero + 4, "end");
    this.add("path", { d: `M${left} ${FRAME.top}V${floor}H${right}M${left} ${this.zero}H${right}`, stroke: muted, fill: "none" });
    text("m/z", (left + right) / 2, FRAME.height - 4, "middle", { fill: ink, "font-style": "italic" });
    text("Intensity (% of base peak)", -floor / 2, 12, "middle", { fill: ink, transform: "rotate(-90)" });
    for (const [words, edge] of [["Observed", FRAME.top], ["Fitted spectra", floor]]) {
      text(words, (edge + this.zero) / 2, -right - 7, "middle", { "font-weight": 600, transform: "rotate(90)" });
    }
  }

  drawPeaks(peaks, library) {
    const stick = (kind, mz, from, to, stroke, more) => {
      const x = this.x(mz);
      const ends = { x1: x, x2: x, y1: this.zero + from, y2: this.zero + to };
      this.add("line", { class: kind, ...ends, stroke, "stroke-width": 1.6, ...more });
    };
    for (const { mz, height } of peaks.filter(({ ions }) => !ions.length)) {
      stick("unexplained", mz, 0, -this.rise(height), DATA.colours.unexplained, { "stroke-width": 1 });
    }
    for (const { mz, height, ions } of [...peaks].sort((a, b) => b.height - a.height)) {
      let done = 0;
      for (const { part, colour } of ions) {
        stick("observed", mz, -done * this.rise(height), -(done += part) * this.rise(height), colour);
      }
    }
    for (const ion of [...library].sort((a, b) => b.height - a.height)) {
      const { mz, height, colour, peak, part } = ion;
      const before = peak?.ions.slice(0, peak.ions.indexOf(ion)).reduce((sum, other) => sum + other.part, 0) ?? 0;
      const [from, to] = [before, peak ? before + part : 1].map((share) => share * this.rise(height));
      stick("library", mz, from, to, colour, peak ? {} : { opacity: 0.35 });
    }
  }

  /** Label the most telling ions first, each at the lowest spot beyond its peak that is clear. */
  drawLabels(ions, sticks, sign, room) {
    const taken = sticks
      .filter((stick) => stick.ions?.length !== 0)
      .map(({ mz, height }) => [this.x(mz), this.x(mz), 0, this.rise(height)]);
    const wanted = ions.filter(({ kind }) => kind !== ISOTOPE).sort((a, b) => a.kind - b.kind || b.height - a.height);
    for (const { mz, height, text, colour, kind } of wanted) {
      const [x, tip, half] = [this.x(mz), this.rise(height), (text.length * LABEL.letterWidth) / 2 + 1];
      const lifts = sign > 0 || (kind && tip < room / 5) ? 1 : LABEL.lifts;
      for (let turn = 0; turn < 3 * lifts; turn++) {
        const [lift, centre] = [Math.floor(turn / 3), x + [0, -1, 1][turn % 3] * (half - 4)];
        const from = tip + 2 + (lift * LABEL.height) / 2;
        const to = from + LABEL.height;
        if (to > room || centre - half < FRAME.left || centre + half > this.x(this.range[1])) continue;
        if (taken.some(([a, b, c, d]) => a < centre + half && b > centre - half && c < to && d > from)) continue;
        taken.push([centre - half, centre + half, from, to], [x, x, tip, from]);
        if (lift) {
          const d = `M${x} ${this.zero + sign * (tip + 2)}V${this.zero + sign * from}`;
          this.svg.prepend(element("svg:path", { d, stroke: colour, "stroke-width": 0.7, "stroke-dasharray": "1 2" }));
        }
        const y = sign < 0 ? this.zero - from - 2 : this.zero + to - 2;
        const look = { fill: colour, "font-size": LABEL.size, "font-weight": kind ? 400 : 600 };
        this.add("text", { class: "ion", x: centre, y, "text-anchor": "middle", ...look }, text);
        break;
      }
    }
  }

  pointer(event) {
    const { left, top } = this.svg.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top };
  }

  hover({ x, y }) {
    if (this.dragFrom !== undefined) {
      this.band.setAttribute("x", Math.min(x, this.dragFrom));
      this.band.setAttribute("width", Math.abs(x - this.dragFrom));
    }
    const near = (y < this.zero ? this.mirror.peaks : this.library).filter(({ mz }) => Math.abs(this.x(mz) - x) < 5);
    const [one] = near.sort((a, b) => b.height - a.height);
    this.tip.hidden = !one;
    if (!one) return;
    const lines = (one.ions ?? [one]).map(({ text, colour, mz, peak, part }) => {
      const error = peak && peak.mz - mz;
      const size = DATA.errorUnit === "ppm" ? ((1e6 * error) / mz).toFixed(1) : error?.toFixed(3);
      const shared = peak?.ions.length > 1 ? `, ${Math.round(100 * part)}% of the peak` : "";
      const words = peak ? `error ${size} ${DATA.errorUnit}${shared}` : "not observed";
      return element("div", { style: `color:${colour}` }, `${text || "Library peak"}: ${words}`);
    });
    this.tip.replaceChildren(`m/z ${one.mz.toFixed(4)}, ${+(100 * one.height).toPrecision(2)}% of base peak`, ...lines);
    const fitsRight = x + 14 + this.tip.offsetWidth < this.box.clientWidth;
    this.tip.style.left = `${fitsRight ? x + 14 : x - 14 - this.tip.offsetWidth}px`;
    this.tip.style.top = `${y + 10}px`;
  }

  drop(x) {
    const ends = [this.mzAt(x), this.mzAt(this.dragFrom)].sort((a, b) => a - b);
    const isDrag = Math.abs(x - this.dragFrom) > 6 && ends[1] - ends[0] > 0.05;
    this.dragFrom = undefined;
    this.band.setAttribute("width", 0);
    if (isDrag) this.zoom(ends);
  }
}
