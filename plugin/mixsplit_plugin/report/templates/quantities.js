// The tables of proteins and of ions, and the chosen ion's traces in all runs, as quantities.py writes them.

const scientific = (value) => value?.toExponential(2) ?? "";

/** Return an ion's trace in each run, with times in minutes, or null where it has none. */
async function readTraces(place) {
  const { traces } = DATA;
  const { points, logTop, timeStep, height, logQuantity, isTransferred } = await (traces.unpacked ??= unpack(traces.packed));
  let total = 0;
  traces.ends ??= points.map((count) => (total += count));
  return DATA.runs.map((_, run) => {
    const cell = run * traces.count + place;
    if (!points[cell]) return null;
    const [start, end] = [traces.ends[cell] - points[cell], traces.ends[cell]];
    const top = Math.exp(logTop[cell] * traces.logStep);
    let time = 0;
    return {
      x: [...timeStep.subarray(start, end)].map((step) => ((time += step) * DATA.timeStep) / 60),
      y: [...height.subarray(start, end)].map((stored) => stored * DATA.traceStep * top),
      quantity: Math.exp(logQuantity[cell] * traces.logStep),
      dashed: isTransferred[cell] > 0,
    };
  });
}

/** Draw all runs on one scale of height and of time, each about its own peak. */
async function showTraces([place, peptide, charge]) {
  const traces = await readTraces(place);
  const found = traces.filter(Boolean);
  const reach = 0.55 * Math.max(0.05, ...found.map(({ x }) => x.at(-1) - x[0]));
  const yRange = [0, Math.max(...found.map(({ y }) => Math.max(...y)))];
  const figures = traces.map((trace, run) => {
    if (!trace) return smallPlot({ title: DATA.runs[run], caption: ["No quantity"], series: [] });
    const middle = (trace.x[0] + trace.x.at(-1)) / 2;
    return smallPlot({
      title: DATA.runs[run],
      caption: [`${scientific(trace.quantity)}, ${trace.dashed ? "transferred" : "identified"}`],
      series: [{ ...trace, colour: DATA.colours.components[+trace.dashed] }],
      xRange: [middle - reach, middle + reach],
      yRange,
    });
  });
  document.getElementById("traces-title").textContent = `${peptide}/${charge}`;
  document.getElementById("trace-plots").replaceChildren(...figures);
}

function ionsTable() {
  const columns = [
    plainColumn("Peptide", 28, 1),
    plainColumn("Charge", 8, 2, String),
    ...(DATA.hasProteins ? [plainColumn("Proteins", 24, 3)] : []),
    plainColumn("Runs", 8, 4, String),
    plainColumn("Transferred", 11, 5, String),
    plainColumn("Median quantity", 14, 6, scientific),
    plainColumn("CV", 7, 7, percent),
  ];
  const text = ([, peptide, charge, proteins]) => `${peptide}/${charge} ${withoutModifications(peptide)} ${proteins}`;
  const rows = [...DATA.traces.rows].sort((a, b) => b[4] - a[4] || b[6] - a[6]);
  const table = new Table({ name: "ions", noun: ["ion", "ions"], columns, rows, text, onChoose: showTraces });
  table.find = (words) => {
    table.search.value = words;
    table.refresh();
    if (!table.shown.length) return;
    table.mark(table.shown[0]);
    showTraces(table.shown[0]);
  };
  table.find("");
  return table;
}

function proteinsTable(onChoose) {
  const titles = DATA.quantityColumns ?? ["Runs", "Median quantity", "CV"];
  const texts = DATA.quantityColumns?.map(() => scientific) ?? [String, scientific, percent];
  const columns = [
    plainColumn("Proteins", 22, 0),
    ...(DATA.proteins.some((row) => row[1]) ? [plainColumn("Gene", 8, 1)] : []),
    plainColumn("Sequences", 9, 2, String),
    plainColumn("PSMs", 7, 3, String),
    plainColumn("q-value", 8, 4, qValue),
    ...titles.map((title, number) => ({ ...plainColumn(title, 9, 5 + number, texts[number]), hint: title })),
  ];
  const [rows, text] = [DATA.proteins.map((row) => row.flat()), ([proteins, gene]) => `${proteins} ${gene}`];
  new Table({ name: "proteins", noun: ["protein group", "protein groups"], columns, rows, text, onChoose }).refresh();
}
