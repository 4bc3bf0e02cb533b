"""The evidence for a candidate, on the peaks that earlier components leave.

Evidence is a log-likelihood ratio. If the peptide is there at some scale, each of its library peaks is
found, near its m/z and near its scaled intensity, unless it falls below the spectrum's weakest peaks. If
it is not, peaks fall there by chance. A strong peak that is missing counts against the candidate; a weak
one costs nothing, which is what lets a faint peptide through.
"""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import ion_parts
from mixsplit.library.entries import MAX_ENTRY_PEAKS
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.compiled import as_bool, as_int, inlined, lean
from mixsplit.runtime.vectors import quick_log
from mixsplit.spectra.queries import NO_PEAK, Queries, rank_peaks

DETECTED = 0.95
"""The chance of finding an entry's strongest peak, where it is expected far above the noise."""
PREDICTED_DETECTED = 0.85
PREDICTED_SPREAD = 0.95
"""The same, and the spread of log intensity, for a peak that is predicted and was never measured."""
_WEAK_PEAK_LOSS = 0.37
"""That chance falls by up to this part for the entry's weakest peaks, which replicates often lack."""
_ISOTOPE_ECHO, _LOSS_ECHO = 4.0, 1.5
"""An isotope or a neutral loss follows its ion, also where that matched by chance, and so earns less."""
_RELATIVE_DETECTED, _RELATIVE_LOOSENESS = 0.5, 1.6
_MOST_ODDS = 2e4
_STEEPNESS = 1.6
"""The logistic curve of this steepness is close to the normal distribution function."""
_TERM = np.dtype([("height", "f8"), ("detected", "f8"), ("ratio", "f8"), ("odds", "f8"), ("ion", "i8")])
ION_SITES = 256
"""An ion's code has room for this many places in a peptide."""
_LEVEL_REACH = 0.6
_SCALE_STEPS = (0.0, -0.5, -1.1, -1.9)
_T3_WIDTH = np.pi * np.sqrt(3) / 2
"""The area under ``(1 + x^2 / 3)^-2``, the shape of Student's t with 3 degrees of freedom."""


class Residual(NamedTuple):
    """The peaks of one spectrum that no component explains yet, and room to score a candidate on them.

    ``level`` is -inf for an explained peak. ``surprise`` ends in two zeros, which unmatched library peaks
    index.
    """

    level: Floats32
    rank: Array
    surprise: Floats32
    terms: Array


class Candidate(NamedTuple):
    """An entry's peaks with their ions and partners, and the ``spread`` and `DETECTED` that suit it."""

    mz: Floats32
    weight: Floats32
    ions: Array
    partners: Array
    spread: float
    detected: float


def empty_residual(most_peaks: int) -> Residual:
    """Return room for any spectrum up to this size."""
    level, surprise = np.zeros((2, most_peaks + 2), np.float32)
    return Residual(level, np.empty(most_peaks, np.int32), surprise, np.empty(MAX_ENTRY_PEAKS, _TERM))


@lean
def _meetings(query: Queries, peak: int) -> np.float32:
    return np.float32(query.crowding[peak] * max(query.high[peak] - query.low[peak], np.float32(1e-6)))


@lean
def fill_surprise(query: Queries, level: Floats32, rank: Array, surprise: Floats32) -> float:
    """Set each peak's surprise, and return what a random fragment earns on average.

    Surprise is about ``-log`` of the chance that a random fragment there meets a peak at least as strong.
    """
    count = rank_peaks(query, level, rank)
    size, usual, one, two = np.float32(len(level) + 2), np.float32(0), np.float32(1), np.float32(2)
    for peak in range(len(level)):
        found = quick_log(one + size / (_meetings(query, peak) * (np.float32(rank[peak]) + two)))
        surprise[peak] = found if level[peak] > -np.inf else np.float32(0)
    for peak in range(len(level)):
        usual += surprise[peak] * _meetings(query, peak) / (one + _meetings(query, peak))
    return float(usual / len(level)) if count else 0.0


@lean
def _chance(query: Queries, level: Floats32, peak: int) -> float:
    """Return the density, over log intensity, with which a random fragment meets a peak like this one."""
    alike, ours = np.int32(0), level[peak]
    for other in range(len(query.mz)):
        alike = np.int32(alike + (abs(level[other] - ours) < np.float32(_LEVEL_REACH)))
    meetings: float = query.crowding[peak] * _T3_WIDTH * query.spread[peak]
    return meetings * (int(alike) + 1) / ((1 + meetings) * 2 * _LEVEL_REACH * (len(query.mz) + 2))


@lean
def detection_floor(query: Queries) -> float:
    """Return the level below which peaks are seldom seen: that of the weakest sixth."""
    floor: float = query.level[query.order[5 * len(query.order) // 6]]
    return floor


@lean
def _t3(deviation: float) -> float:
    return 9 / (3 + deviation * deviation) ** 2


@lean
def _gather_terms(query: Queries, residual: Residual, candidate: Candidate) -> tuple[int, float]:
    """Fill one term for each library peak that counts; return their number and a first guess of the scale.

    Peaks outside the scan's range, or on peaks already explained, count neither way.
    """
    mz, weight, ions, partners, spread, detected = candidate
    count, ratio_sum, pull_sum = 0, 0.0, 0.0
    for theirs in range(len(mz)):
        ours = partners[theirs]
        is_match = ours >= 0 and residual.level[ours] > -np.inf
        if is_match or (ours == NO_PEAK and query.mz[0] < mz[theirs] < query.mz[-1]):
            term, expected = residual.terms[count], np.float32(2) * quick_log(weight[theirs])
            term["height"] = np.exp(np.float32(_STEEPNESS / spread) * expected)
            term["detected"] = detected * (1 - _WEAK_PEAK_LOSS * max(1 - weight[theirs] / weight[0], 0))
            term["ratio"], term["odds"], term["ion"] = 0.0, 0.0, ions[theirs]
            if is_match:
                _, _, loss, _, isotope = ion_parts(as_int(ions[theirs]))
                chance = _chance(query, residual.level, as_int(ours))
                chance *= _ISOTOPE_ECHO if isotope else _LOSS_ECHO if loss else 1.0
                error = (query.mz[ours] - mz[theirs]) / query.spread[ours]
                term["ratio"] = residual.level[ours] - expected
                term["odds"] = _t3(error) / (_T3_WIDTH * spread * chance)
                pull = weight[theirs] * residual.surprise[ours]
                ratio_sum, pull_sum = ratio_sum + pull * term["ratio"], pull_sum + pull
            count += 1
    return count, ratio_sum / pull_sum if pull_sum > 0 else np.nan


@inlined
def _factor(term: Any, scale: float, lift: float, spread: float, is_relative: bool) -> float:
    """Return one peak's likelihood ratio: P(missed) + P(found) * odds * t3(deviation)."""
    narrowness = 1 / _RELATIVE_LOOSENESS if is_relative else 1.0
    detected, height = _RELATIVE_DETECTED if is_relative else term["detected"], term["height"] * lift
    tail = (3 + ((term["ratio"] - scale) * (narrowness / spread)) ** 2) ** 2
    found = 9 * narrowness * detected * term["odds"] * (1 + height)
    factor: float = ((1 + height - detected * height) * tail + found) / ((1 + height) * tail)
    return min(factor, _MOST_ODDS)


@inlined
def _lift(scale: float, floor: float, spread: float) -> float:
    return float(np.exp(min(_STEEPNESS / spread * (scale - floor), 200.0)))


@lean
def _likelihood(
    terms: Array, scale: float, floor: float, spread: float, is_relative: bool
) -> tuple[float, float]:
    """Return the likelihood ratio against chance at one scale, and the product of its factors below 1."""
    lift = _lift(scale, floor, spread)
    likelihood = against = 1.0
    for term in terms:
        factor = _factor(term, scale, lift, spread, is_relative)
        likelihood *= factor
        against *= min(factor, 1.0)
    return likelihood, against


@lean
def weigh(query: Queries, residual: Residual, floor: float, candidate: Candidate) -> tuple[float, ...]:
    """Return a candidate's evidence, the part of it that is against, its log scale, and its fit.

    Fit is the evidence less that of a mere relative of the candidate, which has half of its peaks at
    looser intensities. The peaks that are seen are the lucky ones, so lower scales are tried too.
    """
    (count, guess), spread = _gather_terms(query, residual, candidate), candidate.spread
    if np.isnan(guess):
        return -np.inf, 0.0, 0.0, 0.0
    terms, best, best_against, best_scale = residual.terms[:count], 0.0, 1.0, guess
    for step in _SCALE_STEPS:
        likelihood, against = _likelihood(terms, guess + step, floor, spread, as_bool(False))
        if likelihood < best:
            break
        best, best_against, best_scale = likelihood, against, guess + step
    relative, _ = _likelihood(terms, guess + _SCALE_STEPS[1] / 2, floor, spread, as_bool(True))
    evidence = np.log(best)
    return evidence, -np.log(best_against), best_scale, evidence - np.log(relative)


@lean
def weigh_without_parts(
    query: Queries, residual: Residual, floor: float, candidate: Candidate, steps: Floats
) -> tuple[float, float]:
    """Return the most evidence without the ions that hold one residue, and without multiply charged ones.

    ``steps`` is room for `ION_SITES` values: by how much each residue's evidence exceeds the last one's.
    """
    (count, guess), spread = _gather_terms(query, residual, candidate), candidate.spread
    without_residue = without_charged = -np.inf
    for step in _SCALE_STEPS[:3]:
        lift, total, charged, length = _lift(guess + step, floor, spread), 0.0, 0.0, 0
        for term in residual.terms[:count]:
            start, stop, _, charge, _ = ion_parts(term["ion"])
            while length <= max(start, stop):
                steps[length], length = 0.0, length + 1
            factor = _factor(term, guess + step, lift, spread, as_bool(False))
            earned = float(quick_log(np.float32(factor)))
            steps[start] += earned
            steps[stop] -= earned
            total, charged = total + earned, charged + earned * (charge > 1)
        held, weakest = 0.0, np.inf if length > 1 else 0.0
        for residue in range(length - 1):
            held += steps[residue]
            weakest = min(weakest, held)
        without_residue = max(without_residue, total - weakest)
        without_charged = max(without_charged, total - charged)
    return without_residue, without_charged
