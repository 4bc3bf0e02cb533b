"""Scans in order of time, made ready for tracing."""

from typing import NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import kernel, lean
from mixsplit.spectra.queries import CELL_WIDTH, NO_PEAK, Accuracy, may_match, prepare_queries
from mixsplit.spectra.table import Spectra

T3_WIDTH = np.pi * np.sqrt(3) / 2
"""The area under `t3`."""
MASS_PER_HEAVY_ATOM = 1800.0
"""An ion of this mass has a second isotope as strong as its first."""
_LEVEL_REACH = 0.6
_FLOOR_RANK = 20
"""A scan's detection floor is the intensity of the peak at the top of its weakest twentieth."""


class Peaks(NamedTuple):
    """The peaks of the MS2 scans, or of the MS1 scan nearest to each.

    ``meetings`` is the number of peaks that a random ion meets around a peak's m/z: within its errors or, in
    MS1, for each m/z. ``alike`` is the density, over log intensity, of the scan's peaks at this one's.
    ``owner`` is the turn in which a precursor claimed a peak, or 0. ``floor`` has a value for each scan.
    """

    offsets: Ints
    mz: Floats32
    intensity: Floats32
    meetings: Floats32
    alike: Floats32
    owner: Array
    floor: Floats32


class Lookup(NamedTuple):
    """The parts of `Queries` that find the fragment peak at an m/z, with a row for each scan."""

    offsets: Ints
    low: Floats32
    high: Floats32
    occupied: Array
    cells: Array


class Scans(NamedTuple):
    """Scans that let through the precursors from ``low`` up to ``high``."""

    time: Floats
    low: Floats
    high: Floats
    fragments: Peaks
    survey: Peaks
    lookup: Lookup
    accuracy: Accuracy


def prepare_scans(spectra: Spectra, time: Floats, accuracy: Accuracy) -> Scans:
    """Return scans whose peaks have no owners yet."""
    queries = prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, accuracy)
    meetings = queries.crowding * np.float32(T3_WIDTH) * queries.spread
    fragments = _peaks(spectra.peak_offsets, spectra.mz, spectra.intensity, meetings)
    counts = np.diff(spectra.survey_offsets)
    density = counts / (spectra.window_high - spectra.window_low + 8)
    survey = _peaks(
        spectra.survey_offsets, spectra.survey_mz, spectra.survey_intensity, np.repeat(density, counts)
    )
    maps = (values.reshape(len(spectra), -1) for values in (queries.occupied, queries.cells))
    lookup = Lookup(queries.offsets, queries.low, queries.high, *maps)
    return Scans(time, spectra.window_low, spectra.window_high, fragments, survey, lookup, accuracy)


def _peaks(offsets: Ints, mz: Floats32, intensity: Floats32, meetings: Array) -> Peaks:
    floor, owner = np.full(len(offsets) - 1, np.inf, np.float32), np.zeros(len(mz), np.int32)
    peaks = Peaks(offsets, mz, intensity, meetings.astype(np.float32), np.empty_like(mz), owner, floor)
    _describe_levels(peaks, np.log(intensity.clip(1e-30, 1e30)))
    return peaks


@kernel
def _describe_levels(peaks: Peaks, level: Floats32) -> None:
    """Set each scan's floor, and the density of levels around each peak's."""
    below, per_level = np.zeros(257, np.int64), 10.0
    reach = int(_LEVEL_REACH * per_level)
    for scan in range(len(peaks.floor)):
        first, stop = peaks.offsets[scan], peaks.offsets[scan + 1]
        lowest = np.inf
        for peak in range(first, stop):
            lowest = min(lowest, level[peak])
        for cell in range(len(below)):
            below[cell] = 0
        for peak in range(first, stop):
            below[min(max(int((level[peak] - lowest) * per_level), 0), 255) + 1] += 1
        for cell in range(1, len(below)):
            below[cell] += below[cell - 1]
            if below[cell - 1] <= (stop - first) // _FLOOR_RANK < below[cell]:
                peaks.floor[scan] = np.exp(lowest + (cell - 1) / per_level)
        for peak in range(first, stop):
            cell = min(max(int((level[peak] - lowest) * per_level), 0), 255)
            start, end = max(cell - reach, 0), min(cell + reach + 1, 256)
            alike = below[end] - below[start] + 1
            peaks.alike[peak] = alike * per_level / ((end - start) * (stop - first + 2))


@lean
def t3(deviation: float) -> float:
    """Return the shape of Student's t with 3 degrees of freedom, which is 1 at 0."""
    return 9 / (3 + deviation * deviation) ** 2


@lean
def fragment_at(lookup: Lookup, scan: int, mz: float) -> int:
    """Return what `find_peak` does for one scan, but counted over all scans."""
    at = np.float32(mz)
    if not may_match(lookup.occupied[scan], at):
        return NO_PEAK
    cell = min(max(int(at / CELL_WIDTH), 0), lookup.cells.shape[1] - 1)
    for peak in range(lookup.offsets[scan] + lookup.cells[scan, cell], lookup.offsets[scan + 1]):
        if at < lookup.high[peak]:
            return peak if at >= lookup.low[peak] else NO_PEAK
    return NO_PEAK


@lean
def nearest_peak(peaks: Peaks, scan: int, mz: float, reach: float) -> int:
    """Return the peak of a scan, counted over all scans, that is nearest to ``mz`` and within reach of it."""
    low, high = peaks.offsets[scan], peaks.offsets[scan + 1]
    stop, found = high, NO_PEAK
    while low < high:
        middle = (low + high) >> 1
        is_below = peaks.mz[middle] < mz - reach
        low, high = middle + 1 if is_below else low, high if is_below else middle
    while low < stop and abs(peaks.mz[low] - mz) <= reach:
        found, reach, low = low, abs(peaks.mz[low] - mz), low + 1
    return int(found)
