"""The evidence for a candidate, on the peaks that earlier components leave.

Evidence is a log-likelihood ratio. If the peptide is there at some scale, each of its library peaks is
found, near its m/z and near its scaled intensity, unless it falls below the spectrum's weakest peaks. If
it is not, peaks fall there by chance. A strong peak that is missing counts against the candidate; a weak
one costs nothing, which is what lets a faint peptide through.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats, Floats32
from mixsplit.compiled import lean
from mixsplit.library.entries import MAX_ENTRY_PEAKS
from mixsplit.queries import NO_PEAK, Queries, rank_peaks

DETECTED = 0.93
"""The chance of finding a library peak that is expected far above the noise."""
PREDICTED_DETECTED = 0.85
PREDICTED_SPREAD = 0.95
"""The same, and the spread of log intensity, for a peak that is predicted and was never measured."""
_LEVEL_REACH = 0.6
_SCALE_STEPS = (0.0, -0.5, -1.1, -1.9)
_T3_WIDTH = np.pi * np.sqrt(3) / 2
"""The area under ``(1 + x^2 / 3)^-2``, the shape of Student's t with 3 degrees of freedom."""


class Residual(NamedTuple):
    """The peaks of one spectrum that no component explains yet, and room to score a candidate on them.

    ``level`` is -inf for an explained peak. ``chance`` is the density of a chance match with a peak's
    m/z and level. ``surprise`` ends in two zeros, which unmatched library peaks index.
    """

    level: Floats32
    rank: Array
    surprise: Floats32
    chance: Floats32
    terms: Floats


def empty_residual(most_peaks: int) -> Residual:
    """Return room for any spectrum up to this size."""
    level, surprise, chance = np.zeros((3, most_peaks + 2), np.float32)
    return Residual(level, np.empty(most_peaks, np.int32), surprise, chance, np.empty((MAX_ENTRY_PEAKS, 3)))


@lean
def fill_surprise(query: Queries, level: Floats32, rank: Array, surprise: Floats32) -> float:
    """Set each peak's surprise, and return what a random fragment earns on average.

    Surprise is about ``-log`` of the chance that a random fragment there meets a peak at least as strong.
    """
    count = rank_peaks(level, rank)
    usual = 0.0
    for peak in range(len(level)):
        surprise[peak] = 0
        if level[peak] > -np.inf:
            meetings = query.crowding[peak] * max(query.high[peak] - query.low[peak], 1e-6)
            surprise[peak] = np.log(np.float32(1 + (len(level) + 2) / (meetings * (rank[peak] + 2))))
            usual += surprise[peak] * meetings / (1 + meetings)
    return usual / len(level) if count else 0.0


@lean
def fill_chance(query: Queries, level: Floats32, chance: Floats32) -> None:
    """Set the density, over log intensity, with which a random fragment meets a peak like each one."""
    for peak in range(len(level)):
        alike = np.int32(0)
        for other in range(len(level)):
            alike += np.int32(abs(level[other] - level[peak]) < np.float32(_LEVEL_REACH))
        meetings = query.crowding[peak] * _T3_WIDTH * query.spread[peak]
        chance[peak] = meetings / (1 + meetings) * (alike + 1) / (2 * _LEVEL_REACH * (len(level) + 2))


@lean
def detection_floor(query: Queries, rank: Array) -> float:
    """Return the level below which peaks are seldom seen: that of the weakest tenth."""
    rank_peaks(query.level, rank)
    floor = 0.0
    for peak in range(len(query.level)):
        if rank[peak] <= 0.9 * len(query.level):
            floor = min(floor, query.level[peak])
    return floor


@lean
def _t3(deviation: float) -> float:
    return 1 / (1 + deviation * deviation / 3) ** 2


@lean
def weigh(
    query: Queries, residual: Residual, floor: float, mz: Floats32, weight: Floats32, partners: Array,
    spread: float, detected: float,
) -> tuple[float, float, float]:  # fmt: skip
    """Return a candidate's evidence, the part of it that is against, and the log scale that gives it.

    Library peaks outside the scan's range, or on peaks already explained, count neither way.
    """
    terms, count, steepness = residual.terms, 0, 1.6 / spread
    ratio_sum = pull_sum = 0.0
    for theirs in range(len(mz)):
        ours = partners[theirs]
        is_match = ours >= 0 and residual.level[ours] > -np.inf
        if is_match or (ours == NO_PEAK and query.mz[0] < mz[theirs] < query.mz[-1]):
            expected = 2 * np.log(weight[theirs])
            terms[count, 0] = np.exp(np.float32(steepness * expected))
            terms[count, 1] = terms[count, 2] = 0.0
            if is_match:
                error = (query.mz[ours] - mz[theirs]) / query.spread[ours]
                terms[count, 1] = ratio = residual.level[ours] - expected
                terms[count, 2] = detected * _t3(error) / (_T3_WIDTH * spread * residual.chance[ours])
                pull = weight[theirs] * residual.surprise[ours]
                ratio_sum, pull_sum = ratio_sum + pull * ratio, pull_sum + pull
            count += 1
    if pull_sum <= 0:
        return -np.inf, 0.0, 0.0
    best, best_against, best_scale = 0.0, 1.0, 0.0
    for step in _SCALE_STEPS:
        scale = ratio_sum / pull_sum + step
        height, likelihood, against = np.exp(min(steepness * (scale - floor), 300.0)), 1.0, 1.0
        for term in range(count):
            missed = 1 - detected * terms[term, 0] * height / (1 + terms[term, 0] * height)
            factor = missed + terms[term, 2] * _t3((terms[term, 1] - scale) / spread)
            likelihood *= min(factor, 2e4)
            against *= min(factor, 1.0)
        if likelihood < best:
            break
        best, best_against, best_scale = likelihood, against, scale
    return np.log(best), -np.log(best_against), best_scale
