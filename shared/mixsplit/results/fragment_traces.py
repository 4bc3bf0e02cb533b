"""What the plot of a DIA precursor shows beside its mirror: its strongest fragments over time."""

from dataclasses import dataclass

import numpy as np

from mixsplit.experiment.experiment import RunResult
from mixsplit.results.mirror import ion_name
from mixsplit.run.dia.tiles import channels, isolation
from mixsplit.runtime.arrays import Floats, Floats32, Ints
from mixsplit.settings import parse_window
from mixsplit.spectra.table import Spectra

DRAWN_FRAGMENTS = 6
_REACH = 5.0
"""In standard deviations of a typical peak, on each side of the apex."""
_STRIDE = 2.0**18


@dataclass(frozen=True, eq=False)
class FragmentTraces:
    """A row of ``intensity`` for each of ``labels``, as measured, and the bounds of the peak."""

    time: Floats32
    intensity: Floats32
    labels: list[str]
    start: float
    apex: float
    stop: float


def fragment_traces(run: RunResult, rows: Ints) -> list[FragmentTraces]:
    """Return the traces of some components of a DIA run, whose peaks were kept."""
    table, entries, spectra = run.table, run.peaks.entries, run.peaks.spectra
    assert table.elution
    labels, reach, found = table.labels, _REACH * table.elution.sigma, []
    low, high = isolation(labels, parse_window(run.experiment.settings.window))
    channel, order = channels(labels), np.argsort(labels.retention_time, kind="stable")
    times = labels.retention_time[order]
    for peak, entry in zip(table.elution.peaks[rows], table.entry[rows].tolist(), strict=True):
        mz, scans = (
            entries.precursor_mz[entry],
            order[slice(*np.searchsorted(times, peak["apex"] + [-reach, reach]))],
        )
        scans = scans[(low[scans] <= mz) & (mz < high[scans]) & (channel[scans] == channel[peak["spectrum"]])]
        first, stop = entries.peak_offsets[entry : entry + 2]
        ours = slice(first, min(stop, first + DRAWN_FRAGMENTS))
        ions, length = (
            entries.peak_mz[ours].astype(np.float64),
            int(np.diff(entries.residue_offsets[entry : entry + 2])[0]),
        )
        tolerance = table.calibrations[0].tolerance
        intensity = _strongest_near(spectra.take(scans), ions, tolerance.da + 1e-6 * tolerance.ppm * ions)
        names = [
            ion_name(code, length).text or f"{at:.2f}"
            for code, at in zip(entries.peak_ion[ours].tolist(), ions, strict=True)
        ]
        bounds = (float(peak[name]) for name in ("start", "apex", "stop"))
        found.append(
            FragmentTraces(labels.retention_time[scans].astype(np.float32), intensity, names, *bounds)
        )
    return found


def _strongest_near(spectra: Spectra, mz: Floats, reach: Floats) -> Floats32:
    """Return, for each m/z and spectrum, the intensity of the strongest peak within reach, or 0."""
    keys = np.repeat(np.arange(len(spectra)) * _STRIDE, np.diff(spectra.peak_offsets)) + spectra.mz
    centres = mz[:, None] + np.arange(len(spectra)) * _STRIDE
    starts, stops = (np.searchsorted(keys, centres + side * reach[:, None]) for side in (-1, 1))
    strongest = np.zeros(centres.shape, np.float32)
    for step in range((stops - starts).max(initial=0)):
        heights = spectra.intensity.take(starts + step, mode="clip")
        strongest = np.maximum(strongest, heights * (starts + step < stops))
    return strongest
