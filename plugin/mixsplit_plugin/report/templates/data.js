"use strict";
// The page's data, as packing.py writes it.

const DATA = JSON.parse(document.getElementById("data").textContent);

/** Return every listed spectrum, each with its components. */
function readSpectra() {
  return [...document.querySelectorAll("script.block")].flatMap((script) => {
    const block = JSON.parse(script.textContent);
    return block.id.map((id, place) => {
      const components = [];
      for (let row = block.bounds[place]; row < block.bounds[place + 1]; row++) {
        components.push({
          row,
          colour: DATA.colours.components[components.length % DATA.colours.components.length],
          peptide: block.peptide[row],
          proteins: block.proteins[row].replaceAll(";", "; "),
          charge: block.charge[row],
          mz: block.mz[row],
          alpha: block.alpha[row],
          q: block.q[row],
          share: block.share[row],
        });
      }
      return {
        block,
        place,
        id,
        components,
        run: DATA.runs[block.run[place]],
        isMixture: block.isMixture[place] > 0,
        minutes: block.minutes[place],
        precursor: block.precursor[place],
      };
    });
  });
}

async function unpack(text) {
  const packed = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(10) + 1;
  const plots = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at)));
  for (const [name, length] of Object.entries(plots.lengths)) {
    const values = (plots[name] = new Int32Array(length));
    for (let i = 0; i < length; i++) {
      let code = 0;
      for (let byte = 0; byte < 4; byte++) code |= bytes[at + byte * length + i] << (8 * byte);
      values[i] = (code >>> 1) ^ -(code & 1);
    }
    at += 4 * length;
  }
  return plots;
}

/** Return the traces of a DIA component's fragments, in minutes and percent, or null. */
function readFragmentTraces(plots, row) {
  if (!plots.traceLabels[row]) return null;
  let time = 0;
  plots.traceTime ??= plots.traceTimeStep.map((step) => (time += step));
  const minutes = (stored) => [...stored].map((steps) => (steps * DATA.timeStep) / 60);
  const x = minutes(plots.traceTime.subarray(plots.traceTimeOffsets[row], plots.traceTimeOffsets[row + 1]));
  const fragments = plots.traceLabels[row].map((label, number) => {
    const first = plots.traceHeightOffsets[row] + number * x.length;
    return { label, x, y: x.map((_, point) => 100 * DATA.traceStep * plots.traceHeight[first + point]) };
  });
  return x.length ? { fragments, bounds: minutes(plots.traceBounds.subarray(2 * row, 2 * row + 2)) } : null;
}

/** Return a spectrum's peaks and its components' ions. Heights are shares of the base peak. */
async function readMirror({ block, place, components }) {
  const plots = await (block.unpacked ??= unpack(block.plots));
  let lastMz = 0;
  plots.peakMz ??= plots.peakMzStep.map((step) => (lastMz += step));
  const height = (stored) => (stored * DATA.heightStep) ** 2;
  const peaks = [];
  for (let i = plots.peakOffsets[place]; i < plots.peakOffsets[place + 1]; i++) {
    peaks.push({ mz: plots.peakMz[i] * DATA.mzStep, height: height(plots.peakHeight[i]), ions: [] });
  }
  const described = components.map((component) => {
    const { row, colour } = component;
    const ions = [];
    for (let i = plots.ionOffsets[row]; i < plots.ionOffsets[row + 1]; i++) {
      const [text, kind, series, size] = plots.names[plots.ionName[i]];
      const peak = peaks[plots.ionPeak[i]];
      const mz = (peak?.mz ?? 0) + plots.ionMzFromPeak[i] * DATA.mzStep;
      const ion = { text, kind, series, size, colour, peak, mz, height: height(plots.ionHeight[i]) };
      ion.part = plots.ionPercent[i] / 100;
      peak?.ions.push(ion);
      ions.push(ion);
    }
    const traces = readFragmentTraces(plots, row);
    return { ...component, ions, traces, sequence: plots.sequence[row], sites: plots.sites[row], notes: plots.notes[row] };
  });
  return { peaks, components: described };
}
