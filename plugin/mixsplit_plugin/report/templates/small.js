// Small plots that stand side by side: traces and retention curves.

const SMALL = { width: 220, height: 140, left: 42, right: 12, top: 8, bottom: 32 };

function span(values) {
  const [low, high] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  return low < high ? [low, high] : [low - 0.05, high + 0.05];
}

/** Return a figure. A series has `x`, `y` and a `colour`, and may be `dashed` or only `dots`. A `band` of x is shaded. */
function smallPlot({ title, caption, series, xRange, yRange, band }) {
  const { width, height, left, right, top, bottom } = SMALL;
  const svg = element("svg:svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "font-size": 11, fill: DATA.colours.muted });
  const figure = element("figure", {}, element("h4", { title }, title), svg, element("figcaption", {}, ...caption));
  if (!series.length) return figure;
  const [[x0, x1], [y0, y1]] = [xRange ?? span(series.flatMap(({ x }) => x)), yRange ?? span(series.flatMap(({ y }) => y))];
  const across = (x) => +(left + ((x - x0) / (x1 - x0)) * (width - left - right)).toFixed(1);
  const up = (y) => +(height - bottom - ((y - y0) / (y1 - y0)) * (height - bottom - top)).toFixed(1);
  const label = (x, y, anchor, text) => element("svg:text", { x, y, "text-anchor": anchor }, text);
  const brief = (value) => (Math.abs(value) < 1e4 ? String(value) : value.toExponential(1).replace("+", ""));
  svg.append(
    element("svg:path", { d: `M${left} ${top}V${height - bottom}H${width - right}`, fill: "none", stroke: DATA.colours.unexplained }),
    ...ticks(x0, x1, 4).map((x) => label(across(x), height - bottom + 12, "middle", String(x))),
    ...ticks(y0, y1, 4).map((y) => label(left - 4, up(y) + 3, "end", brief(y))),
    label((left + width - right) / 2, height - 4, "middle", "Time (min)"),
  );
  if (band) {
    const [from, to] = band.map((x) => across(Math.min(Math.max(x, x0), x1)));
    svg.append(element("svg:rect", { x: from, y: top, width: to - from, height: height - bottom - top, opacity: 0.1 }));
  }
  for (const { x, y, colour, dashed, dots } of series) {
    const d = x.map((at, i) => `${i && !dots ? "L" : "M"}${across(at)} ${up(y[i])}h0`).join("");
    const look = { stroke: colour, "stroke-width": dots ? 3 : 1.4, "stroke-dasharray": dashed ? "3 3" : "none" };
    svg.append(element("svg:path", { d, class: "series", fill: "none", ...look }));
  }
  return figure;
}

/** Return the plot of a DIA component's fragments over time. */
function fragmentPlot({ peptide, charge, colour, traces }) {
  const series = traces.fragments.map((fragment, number) => ({ ...fragment, colour: DATA.colours.components[number] }));
  const caption = series.flatMap(({ label, colour }) => [element("span", { style: `color:${colour}` }, label), " "]);
  const figure = smallPlot({ title: `${peptide}/${charge}`, caption, series, yRange: [0, 100], band: traces.bounds });
  figure.firstChild.style.color = colour;
  return figure;
}

function drawTimeCurves() {
  const figures = DATA.curves.map(({ run, isPredicted, line, points }) => {
    const series = [
      { x: points[0], y: points[1], colour: `${DATA.colours.components[0]}70`, dots: true },
      { x: line[0], y: line[1], colour: DATA.colours.ink },
    ];
    return smallPlot({ title: run, caption: [isPredicted ? "Predicted from sequence" : "The library's times"], series });
  });
  document.getElementById("curves")?.append(...figures);
}
