// Joins the tables to the plots.

const fixed = (digits) => (value) => (value === null ? "" : value.toFixed(digits));
const percent = (value) => (value === null ? "" : `${(100 * value).toFixed(value < 0.1 ? 1 : 0)}%`);
const qValue = (value) => (value === null ? "" : value > 0 && value < 0.001 ? value.toExponential(1) : value.toFixed(value ? 4 : 0));
const alphaText = (value) => (value === null ? "" : value.toFixed(value < 0.1 ? 3 : 2));
const withoutModifications = (peptide) => peptide.replace(/\[[^\]]*\]|-/g, "");

/** Shorten an ID for the table. Its end is kept, since the scan number is there. */
function briefId(id) {
  const rest = id.replace(/^controllerType=0 controllerNumber=1 /, "");
  return rest.length > 21 ? `…${rest.slice(-20)}` : rest;
}

/** Return a sequence with a mark at each bond that a matched b or y ion shows. */
function ladder({ sequence, sites, ions, colour }) {
  const letters = [...sequence].map((letter) => element("span", {}, letter));
  for (const [site] of sites) letters[Math.min(Math.max(site, 0), letters.length - 1)].classList.add("modified");
  for (const { series, size } of ions.filter((ion) => ion.peak && ion.series)) {
    letters[series === "b" ? size - 1 : letters.length - size].classList.add(series);
  }
  return element("div", { class: "ladder", style: `color:${colour}` }, ...letters);
}

function componentRow(component) {
  const { sequence, sites, notes, charge, mz, alpha, share, q, proteins } = component;
  const where = (site) => (site < 0 ? "N-term" : site < sequence.length ? sequence[site] + (site + 1) : "C-term");
  const remarks = [...sites.map(([site, name]) => `${where(site)} ${name}`), notes].filter(Boolean).join(", ");
  const numbers = [`${charge}+`, fixed(4)(mz), alphaText(alpha), percent(share), qValue(q)];
  return element(
    "tr",
    {},
    element("td", {}, ladder(component), element("small", { class: "muted" }, remarks)),
    ...numbers.map((text) => element("td", { class: "number" }, text)),
    element("td", { class: "wrap" }, proteins),
  );
}

function makeViewer() {
  const [viewer, plot] = [document.getElementById("viewer"), new MirrorPlot()];
  let wanted;
  return async (spectrum, reveal) => {
    wanted = spectrum;
    const mirror = await readMirror(spectrum);
    if (wanted !== spectrum) return;
    const facts = [spectrum.run];
    if (spectrum.minutes !== null) facts.push(`${fixed(2)(spectrum.minutes)} min`);
    if (spectrum.precursor !== null) facts.push(`selected m/z ${fixed(4)(spectrum.precursor)}`);
    const details = element("span", { class: "muted", style: "font-weight:400" }, ` · ${facts.join(" · ")}`);
    document.getElementById("viewer-title").replaceChildren(spectrum.id, details);
    document.querySelector("#components tbody").replaceChildren(...mirror.components.map(componentRow));
    const traced = mirror.components.filter(({ traces }) => traces);
    document.getElementById("fragment-plots").replaceChildren(...traced.map(fragmentPlot));
    document.getElementById("fragments").hidden = !traced.length;
    viewer.hidden = false;
    plot.show(mirror);
    if (reveal) viewer.scrollIntoView({ block: "nearest" });
  };
}

function spectraTable(spectra, show) {
  const each = (text) => (row) => row.components.map((component) => [text(component)]);
  const ofLater = (title, width, name, text) => {
    const key = ({ components }) => (components[1] ?? components[0])[name];
    return { title, width, isNumber: true, key, lines: each((one) => text(one[name])), hint: "Sorts by the second component" };
  };
  const ofFirst = (title, width, name, lines) => ({ title, width, lines, key: (row) => row.components[0][name] });
  const columns = [
    ...(DATA.runs.length > 1 ? [plainColumn("Run", 11, "run")] : []),
    { ...plainColumn("Spectrum", 15, "id"), lines: (row) => [[briefId(row.id)]] },
    plainColumn("Time (min)", 9, "minutes", fixed(2)),
    plainColumn("m/z", 8, "precursor", fixed(4)),
    ofFirst("Peptides", 24, "peptide", (row) => row.components.map((one) => [`${one.peptide}/${one.charge}`, one.colour])),
    ofLater("Alpha", 6, "alpha", alphaText),
    ofLater("Share", 7, "share", percent),
    ofLater("q-value", 8, "q", qValue),
    ...(DATA.hasProteins ? [ofFirst("Proteins", 19, "proteins", each((one) => one.proteins))] : []),
  ];
  const words = ({ peptide, charge, proteins }) => `${peptide}/${charge} ${withoutModifications(peptide)} ${proteins}`;
  const text = (row) => [row.run, row.id, ...row.components.map(words)].join(" ");
  // Of rows with equal q-values, those whose weakest component has the most ion current come first.
  const weakest = (row) => Math.min(...row.components.map(({ share }) => share));
  const rows = [...spectra].sort((a, b) => weakest(b) - weakest(a));
  const table = new Table({ name: "spectra", noun: ["spectrum", "spectra"], columns, rows, text, onChoose: show });
  const kind = document.getElementById("spectra-kind");
  table.keep = (row) => kind.value === "all" || row.isMixture === (kind.value === "mixture");
  kind.addEventListener("change", () => table.refresh());
  table.sortBy(columns.findIndex(({ title }) => title === "q-value"));
  return table;
}

function peptidesTable(onChoose) {
  const columns = [
    plainColumn("Peptide", 30, 0),
    ...(DATA.hasProteins ? [plainColumn("Proteins", 26, 1)] : []),
    plainColumn("As first", 9, 2, String),
    plainColumn("As later", 9, 3, String),
    plainColumn("Ion current", 12, 4, scientific),
    plainColumn("Peptide q-value", 14, 5, qValue),
  ];
  const text = ([peptide, proteins]) => `${peptide} ${withoutModifications(peptide)} ${proteins}`;
  new Table({ name: "peptides", noun: ["peptide", "peptides"], columns, rows: DATA.peptides, text, onChoose }).refresh();
}

const spectra = readSpectra();
if (spectra.length) {
  const show = makeViewer();
  const table = spectraTable(spectra, show);
  table.mark(table.shown[0]);
  show(table.shown[0], false);
  if (DATA.peptides.length) {
    peptidesTable((row, reveal) => {
      table.mark(spectra[row.at(-1)]);
      show(spectra[row.at(-1)], reveal);
    });
  }
}
const ions = DATA.traces && ionsTable();
if (DATA.proteins.length) proteinsTable(([proteins]) => ions?.find(proteins.split(";")[0]));
drawTimeCurves();
