"""How much an elution peak looks like that of a given ion, from time, mass and envelope alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.chromatography.elution import ElutionPeaks
from mixsplit.chromatography.ms1.locating import TOLERANCE_IN_SPREADS, Conditions
from mixsplit.chromatography.ms1.traces import Traces
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, ragged_take

_CORE = 0.75
"""In peak widths: the scans on each side of the apex that are judged."""
_MOST_EXCESS = 3.0
_SUREST_DETECTION = 0.95
_INDEPENDENT_SCANS = 6
"""Foreign signal lasts, so more scans of one peak than these add no evidence."""
_SURELY_AN_ION = 20.0
"""Beyond this log likelihood ratio the question is no longer whether an ion is there, but which."""
_WIDTH_SPREAD = 0.35
_PRESENCE_WEIGHT, _BELOW_WEIGHT, _PAIR_WEIGHT = 1 / 3, 3.0, 1.5


@dataclass(frozen=True, eq=False)
class _Cores:
    """The scans near each apex, as ``points`` of the traces, and the ``peak`` of each.

    The matrices have a row for each isotope. ``ideal`` is a Gaussian peak's height, and a cell ``is_clean``
    if it holds an MS1 peak of the right mass that is not far higher.
    """

    count: int
    peak: Ints
    points: Ints
    ideal: Floats
    is_clean: Bools

    @classmethod
    def of(cls, traces: Traces, peaks: ElutionPeaks, width: float) -> Self:
        offsets, points = ragged_take(traces.offsets, peaks.trace)
        peak = np.repeat(np.arange(len(peaks)), np.diff(offsets))
        distance = np.abs(traces.time[points] - peaks.apex[peak]) / width
        peak, points, distance = (
            peak[distance <= _CORE],
            points[distance <= _CORE],
            distance[distance <= _CORE],
        )
        ideal = traces.share[:, points] * (peaks.height[peak] * np.exp2(-4 * distance**2))
        is_low = traces.height[:, points] < _MOST_EXCESS * np.maximum(ideal, traces.floor[points])
        return cls(len(peaks), peak, points, ideal, traces.is_own[:, points] & is_low)

    def summed(self, values: Array) -> Floats:
        return np.asarray(np.bincount(self.peak, np.atleast_2d(values).sum(axis=0), self.count), np.float64)

    def mean(self, values: Array, weights: Array) -> Floats:
        return np.asarray(self.summed(values * weights) / self.summed(weights).clip(1e-30))


def plausibility(traces: Traces, peaks: ElutionPeaks, lateness: Floats, conditions: Conditions) -> Floats:
    """Return each peak's log odds, but for a constant, given its error of time in spreads.

    Errors of time, mass and width count by their densities. The envelope must stand out from chance, show
    both its first isotopes, and have nothing one isotope below.
    """
    cores = _Cores.of(traces, peaks, conditions.width)
    lowest = np.maximum(traces.height[0], traces.floor)[cores.points]
    below = cores.mean(np.minimum(traces.below[cores.points] / lowest, 1), cores.ideal[0])
    pair = np.minimum(*(cores.mean(cores.is_clean[isotope], cores.ideal[isotope]) for isotope in (0, 1)))
    return np.asarray(
        _log_student(lateness)
        + _log_student(_mass_error(traces, cores, conditions))
        + _log_student(np.log(peaks.width.clip(1e-9) / conditions.width) / _WIDTH_SPREAD)
        + _PRESENCE_WEIGHT * np.minimum(_presence(traces, cores, conditions.chance), _SURELY_AN_ION)
        + _PAIR_WEIGHT * pair
        - _BELOW_WEIGHT * below
    )


def _mass_error(traces: Traces, cores: _Cores, conditions: Conditions) -> Floats:
    """Return the mean error in its own spreads, which fall with the number of MS1 peaks down to a floor."""
    weights = np.sqrt(traces.height[:, cores.points]) * cores.is_clean
    error = cores.mean(np.where(cores.is_clean, traces.error[:, cores.points], 0), weights)
    spread = conditions.accuracy.tolerance / TOLERANCE_IN_SPREADS
    return np.asarray(error / (spread * np.sqrt(0.1 + 2 / cores.summed(cores.is_clean).clip(1))))


def _presence(traces: Traces, cores: _Cores, chance: float) -> Floats:
    """Return the log likelihood ratio of which cells hold a peak, for an ion against ``chance``.

    An isotope is seen half the time if it is expected at the floor. One under foreign signal says nothing.
    """
    seen = chance + (_SUREST_DETECTION - chance) / (1 + (traces.floor[cores.points] / cores.ideal) ** 3)
    is_hidden = traces.height[:, cores.points] > cores.ideal / 2
    ratio = np.where(cores.is_clean, seen / chance, np.where(is_hidden, 1, (1 - seen) / (1 - chance)))
    scans = cores.summed(np.ones(len(cores.points)))
    return np.asarray(cores.summed(np.log(ratio)) / np.maximum(scans / _INDEPENDENT_SCANS, 1))


def _log_student(deviation: Floats) -> Floats:
    """Return the log density of Student's t with four degrees of freedom, less that at 0."""
    return -2.5 * np.log1p(deviation**2 / 4)
