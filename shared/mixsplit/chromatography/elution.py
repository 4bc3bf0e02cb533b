"""Elution peaks in any signal over time: where each begins and ends, its apex and its area."""

import math
from dataclasses import dataclass

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.tables import Table, column

FWHM_IN_SIGMAS = 2.3548
_SMOOTHING = 0.3
"""The standard deviation of the smoothing Gaussian, in peak widths."""
_VALLEY = 0.7
"""Two maxima are two peaks if the signal between them falls below this share of the lower one."""
_RIPPLE, _RIPPLE_VALLEY = 0.05, 0.35
"""A maximum on a tail, below the first share of the peak before it, needs a valley as deep as the second."""
_FOOT = 0.02
"""A peak ends where it falls below this share of its height."""


@dataclass(frozen=True, eq=False)
class ElutionPeaks(Table):
    """Peaks in order of trace and time. Each has the points from ``start`` up to, but without, ``stop``.

    ``width`` is the full width at half height of a Gaussian with the same area and height.
    """

    trace: Ints = column("<i8")
    start: Ints = column("<i8")
    stop: Ints = column("<i8")
    apex: Floats = column("<f8")
    height: Floats = column("<f8")
    area: Floats = column("<f8")
    width: Floats = column("<f8")

    def points(self) -> tuple[Ints, Ints]:
        """Return the points of all peaks, and the peak of each."""
        peak = np.repeat(np.arange(len(self)), self.stop - self.start)
        return np.arange(len(peak)) + (self.start - offsets_of(self.stop - self.start)[:-1])[peak], peak


def find_peaks(offsets: Ints, time: Floats, signal: Array, width: float) -> ElutionPeaks:
    """Cut traces into peaks, given the ``width`` at half height that is typical of the run."""
    smooth, bounds = np.empty(len(time)), np.empty((3, len(time)), np.int64)
    _smooth(offsets, time, signal.astype(np.float64), _SMOOTHING * width, smooth)
    trace, start, stop = bounds[:, : _split(offsets, smooth, bounds)]
    return measure(
        ElutionPeaks.of(trace=trace, start=start, stop=stop), time, signal, durations(offsets, time)
    )


def measure(peaks: ElutionPeaks, time: Floats, signal: Array, duration: Floats) -> ElutionPeaks:
    """Fill in the peaks' sizes and apexes. An apex is the centre of mass of the upper half."""
    points, peak = peaks.points()
    height, level = np.zeros(len(peaks)), signal[points].astype(np.float64)
    np.maximum.at(height, peak, level)
    area = np.bincount(peak, level * duration[points], len(peaks))
    top = np.maximum(level - height[peak] / 2, 0)
    with np.errstate(invalid="ignore"):
        apex = np.bincount(peak, top * time[points], len(peaks)) / np.bincount(peak, top, len(peaks))
        width = area / height * FWHM_IN_SIGMAS / math.sqrt(2 * math.pi)
    return ElutionPeaks.of(**peaks.arrays() | {"apex": apex, "height": height, "area": area, "width": width})


def durations(offsets: Ints, time: Floats) -> Floats:
    """Return the time that each point stands for: from halfway to the one before to halfway to the next."""
    steps = np.diff(time, prepend=np.nan, append=np.nan) if len(time) else np.full(1, np.nan)
    steps[offsets] = np.nan
    before, after = steps[:-1], steps[1:]
    return np.asarray(np.nan_to_num(np.fmin(before, after) + np.fmax(before, after)) / 2)


def best_of(group: Array, score: Floats) -> Ints:
    """Return the row with the highest score in each group, in order of group. The earlier row wins a tie."""
    order = np.lexsort((-score, group))
    return order[np.flatnonzero(np.diff(group[order], prepend=group.min(initial=0) - 1))]


@lean
def _smooth(offsets: Ints, time: Floats, signal: Floats, sigma: float, smooth: Floats) -> None:
    """Average with weights (1 - (t / 3 sigma)²)⁴, which are nearly Gaussian. Scans may lie unevenly."""
    reach = 3 * sigma
    for trace in range(len(offsets) - 1):
        first, end = offsets[trace], offsets[trace + 1]
        for point in range(first, end):
            while time[first] < time[point] - reach:
                first += 1
            total = weights = 0.0
            for other in range(first, end):
                if time[other] > time[point] + reach:
                    break
                weight = (1 - ((time[other] - time[point]) / reach) ** 2) ** 4
                total, weights = total + weight * signal[other], weights + weight
            smooth[point] = total / weights


@lean
def _split(offsets: Ints, smooth: Floats, bounds: Ints) -> int:
    """Fill ``bounds`` with each peak's trace, start and stop, and return their count."""
    count = 0
    for trace in range(len(offsets) - 1):
        start, end = offsets[trace], offsets[trace + 1]
        while start < end:
            apex = valley = start
            stop = end
            for point in range(start + 1, end):
                depth = _RIPPLE_VALLEY if smooth[point] < _RIPPLE * smooth[apex] else _VALLEY
                if smooth[valley] < depth * min(smooth[apex], smooth[point]):
                    stop = valley + 1
                    break
                if smooth[point] > smooth[apex]:
                    apex = valley = point
                elif smooth[point] < smooth[valley]:
                    valley = point
            first, last = apex, apex + 1
            while first > start and smooth[first - 1] > _FOOT * smooth[apex]:
                first -= 1
            while last < stop and smooth[last] > _FOOT * smooth[apex]:
                last += 1
            if smooth[apex] > 0:
                bounds[0, count], bounds[1, count], bounds[2, count] = trace, first, last
                count += 1
            start = stop
    return count
