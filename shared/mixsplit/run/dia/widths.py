"""How long peaks last, before any peptide is known: as long as a run's strongest fragments do."""

import numpy as np

from mixsplit.run.loading import Run
from mixsplit.runtime.arrays import Floats, Ints

_WINDOWS, _SCANS_OF_EACH, _NEIGHBOURS = 16, 4, 100
_STEADY, _MOSTLY = 0.3, 0.8
"""An ion is steady if nine in ten scans have this part of what one in ten has."""
_HALF_WIDTH = 2.355


def first_sigma(run: Run) -> float | None:
    """Return a peak's typical sigma in seconds; None if nothing elutes, as in an infusion."""
    labels, cycles = run.contents.labels, run.contents.labels.cycles()
    currents, widths, steady = np.bincount(cycles.window, labels.current), [], []
    reach = 0.02 if run.contents.analysers[0].is_sharp else 0.5
    for window in np.argsort(-currents, kind="stable")[:_WINDOWS]:
        rows = np.flatnonzero((cycles.window == window) & np.isfinite(labels.retention_time))
        rows = rows[np.argsort(labels.retention_time[rows], kind="stable")]
        for part in np.array_split(np.arange(len(rows)), _SCANS_OF_EACH) if len(rows) > 2 else []:
            if len(part):
                top = part[labels.current[rows[part]].argmax()]
                first = max(top - _NEIGHBOURS, 0)
                trace = _strongest_trace(run, rows[first : top + _NEIGHBOURS], top - first, reach)
                steady.append(np.quantile(trace, 0.1) > _STEADY * np.quantile(trace, 0.9))
                widths += [] if steady[-1] else [_points_above_half(trace, top - first)]
    if np.isnan(cycles.seconds) or not steady or np.mean(steady) >= _MOSTLY:
        return None
    return max(float(np.median(widths)), 1.5) * cycles.seconds / _HALF_WIDTH


def _strongest_trace(run: Run, rows: Ints, centre: int, reach: float) -> Floats:
    """Return the intensity, in each of some scans, of the strongest peak of one of them."""
    spectra = run.spectra.take(rows)
    ours = slice(*spectra.peak_offsets[centre : centre + 2])
    near = np.flatnonzero(np.abs(spectra.mz - spectra.mz[ours][spectra.intensity[ours].argmax()]) <= reach)
    scan = np.searchsorted(spectra.peak_offsets, near, "right") - 1
    return np.bincount(scan, spectra.intensity[near], len(rows)).astype(np.float64)


def _points_above_half(trace: Floats, centre: int) -> int:
    low = np.flatnonzero(np.r_[True, trace < trace[centre] / 2, True]) - 1
    return int(low[low > centre][0] - low[low < centre][-1] - 1)
