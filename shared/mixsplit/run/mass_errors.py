"""Mass errors of confident matches, and the tolerance and recalibration that they call for."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.fragments import INTACT, UNEXPLAINED, ion_parts
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Floats, Ints
from mixsplit.spectra.table import Spectra

MEDIAN_OF_T3 = 0.765
"""The median size of a deviate of Student's t with 3 degrees of freedom, which errors are taken to follow."""
FINE_SPREAD = 0.02
"""An instrument whose errors spread less than this, in Da, has high resolution."""
_STRIDE = 2.0**18


@dataclass(frozen=True, eq=False)
class PeakErrors:
    """Library b and y peaks, each with the strongest observed peak near it."""

    spectrum: Ints
    mz: Floats
    error: Floats
    log_ratio: Floats


@dataclass(frozen=True)
class Line:
    """An amount in Da that varies with m/z."""

    da: float = 0.0
    ppm: float = 0.0

    def at(self, mz: Floats) -> Floats:
        """Return the amount at each m/z."""
        return self.da + self.ppm * 1e-6 * mz


def peak_errors(spectra: Spectra, entries: Entries, reach: float, strongest: int) -> PeakErrors:
    """Pair the ``strongest`` peaks of each entry with those of its spectrum, within ``reach`` Da."""
    entry = np.repeat(np.arange(len(entries)), np.diff(entries.peak_offsets))
    start, stop, loss, _, isotope = ion_parts.py_func(entries.peak_ion)  # type: ignore[attr-defined]
    is_b_or_y = (entries.peak_ion != UNEXPLAINED) & ((start == 0) | (stop == entries.lengths[entry]))
    is_main = is_b_or_y & (loss == INTACT) & (isotope == 0)
    theirs = np.flatnonzero(is_main & (np.arange(len(entry)) - entries.peak_offsets[entry] < strongest))
    entry, mz = entry[theirs], entries.peak_mz[theirs].astype(np.float64)

    keys = np.repeat(np.arange(len(spectra)) * _STRIDE, np.diff(spectra.peak_offsets)) + spectra.mz
    starts, stops = (np.searchsorted(keys, entry * _STRIDE + mz + side) for side in (-reach, reach))
    found = stops > starts
    best = starts = starts[found]
    for step in range(1, (stops[found] - starts).max(initial=0)):
        other = np.minimum(starts + step, stops[found] - 1)
        best = np.where(spectra.intensity[other] > spectra.intensity[best], other, best)
    log_ratio = np.log(spectra.intensity[best]) - 2 * np.log(entries.peak_weight[theirs[found]])
    return PeakErrors(entry[found], mz[found], spectra.mz[best] - mz[found], log_ratio.astype(np.float64))


def spread_of(values: Floats) -> float:
    """Return a robust scale of values that centre on 0."""
    return float(np.median(np.abs(values)) / MEDIAN_OF_T3) if len(values) else 0.0


def fit_shift(mz: Floats, error: Floats) -> Line:
    """Return the systematic error, as a line fitted with Cauchy weights."""
    design = np.c_[np.ones(len(mz)), (mz - mz.mean()) / 1000]
    fitted = np.array([np.median(error), 0.0])
    for _ in range(8):
        left = error - (design * fitted).sum(axis=1)
        weighted = design / (1 + (left / (2 * spread_of(left) + 1e-9)) ** 2)[:, None]
        normal = (weighted[:, :, None] * design[:, None, :]).sum(axis=0) + np.diag([1e-9, 0.1])
        fitted = np.linalg.solve(normal, (weighted * error[:, None]).sum(axis=0))
    return Line(float(fitted[0] - fitted[1] * mz.mean() / 1000), float(fitted[1] * 1000))


def fit_spread(mz: Floats, error: Floats) -> Line:
    """Return the spread of centred errors, as a line through that of the lighter and the heavier half."""
    light = mz <= np.median(mz)
    if light.all():
        return Line(max(spread_of(error), 3e-4))
    x0, x1 = np.median(mz[light]), np.median(mz[~light])
    y0, y1 = spread_of(error[light]), spread_of(error[~light])
    slope = float(np.clip((y1 - y0) / (x1 - x0), 0, y1 / x1))
    return Line(float(f"{max(y0 - slope * x0, 3e-4):.2g}"), float(f"{max(slope * 1e6, 0.5):.2g}"))


def tolerance_for(spread: Line) -> Tolerance:
    """Return the tolerance for a spread, in the unit that suits it.

    At high resolution a wide tolerance costs little, since evidence weighs each error by the spread.
    """
    typical = float(spread.at(np.array(500.0)))
    if typical >= FINE_SPREAD:
        return Tolerance(da=float(f"{np.clip(7 * typical, 0, 0.55):.2g}"))
    if spread.da > 0.6 * typical:
        return Tolerance(da=float(f"{max(7 * typical, 0.005):.2g}"))
    return Tolerance(ppm=float(round(max(7 * typical / 500e-6, 10))))
