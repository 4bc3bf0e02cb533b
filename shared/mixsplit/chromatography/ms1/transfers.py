"""Transfers: finding, by mass and time alone, ions that other runs identified.

Each ion has a decoy transfer, which is sought at the same time but at a mass where it cannot be.
The better of the two stands for both. A transfer is also wrong if the identification was, so the search's
decoys are transferred too, and both kinds of decoy count towards the q-value.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixsplit.chromatography.elution import FWHM_IN_SIGMAS, ElutionPeaks, best_of, durations, find_peaks
from mixsplit.chromatography.measuring import Ions, Sought, transfer_q_values
from mixsplit.chromatography.ms1.joint_fit import amounts
from mixsplit.chromatography.ms1.locating import Conditions, batches
from mixsplit.chromatography.ms1.surveys import Surveys
from mixsplit.chromatography.ms1.traces import Traces, extract
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column

DECOY_SHIFT = 11 * 1.0005
"""In Da. Peptides' masses cluster 1.0005 apart, so a decoy meets as many foreign peaks as its target."""
_REACH_IN_SPREADS = 4.0
_TOLERANCE_IN_PEAK_ERRORS = 8.0
_MISFIT_WEIGHT = 10.0


class Expectation(NamedTuple):
    """What a run's identified ions say about the others.

    ``time_spread`` is that of their apexes about the times that other runs predict. ``claimed`` are the
    MS1 peaks that they explain, in order, and ``explained`` how much of each.
    """

    conditions: Conditions
    time_spread: float
    claimed: Ints
    explained: Floats32


@dataclass(frozen=True, eq=False)
class Transfers(Table):
    """The best peak of some ions. ``top`` is the MS1 peak at its monoisotopic apex, which no two share."""

    ion: Ints = column("<i8")
    score: Floats = column("<f8")
    start: Floats = column("<f8")
    end: Floats = column("<f8")
    top: Ints = column("<i8")


def transfer(surveys: Surveys, ions: Sought, expectation: Expectation) -> tuple[Transfers, Floats]:
    """Return the ions whose peak near their time beats their decoy transfer's, with their q-values."""
    # Decoys lie towards the middle of the m/z range, so that none falls outside the scans.
    shift = np.where(ions.mz < np.median(ions.mz), DECOY_SHIFT, -DECOY_SHIFT) / ions.charge
    both = Ions.concatenate([replace(ions, mz=ions.mz + shift), ions])
    found = _best_peaks(surveys, both, expectation)
    found = found.take(best_of(found.ion % len(ions), found.score))
    found = found.take(best_of(found.top * (1 + both.charge.max()) + both.charge[found.ion], found.score))
    ion, is_shifted = found.ion % len(ions), found.ion < len(ions)
    q = transfer_q_values(found.score, is_shifted | ions.is_decoy[ion], ions.doubt[ion])
    return replace(found, ion=ion).take(np.flatnonzero(~is_shifted)), q[~is_shifted]


def _best_peaks(surveys: Surveys, ions: Ions, expectation: Expectation) -> Transfers:
    accuracy, width = expectation.conditions
    near = _REACH_IN_SPREADS * expectation.time_spread
    reach, parts = near + 3 * width, []
    for rows in batches(len(ions), 2 * reach / surveys.cycle):
        batch = ions.take(rows)
        traces = extract(surveys, batch, (batch.time - reach, batch.time + reach), accuracy)
        traces = _unexplained(traces, expectation)
        peaks = find_peaks(traces.offsets, traces.time, amounts(traces), width)
        peaks = peaks.take(np.flatnonzero(np.abs(peaks.apex - batch.time[peaks.trace]) <= near))
        score = _scores(traces, peaks, batch.time[peaks.trace], expectation)
        best = best_of(peaks.trace, score)
        peaks, score = peaks.take(best), score[best]
        points, peak = peaks.points()
        top = traces.peak[0, points[best_of(peak, (traces.height[0] * traces.is_own[0])[points])]]
        start, end = traces.time[peaks.start], traces.time[peaks.stop - 1]
        found = Transfers.of(ion=rows[peaks.trace], score=score, start=start, end=end, top=top)
        parts.append(found.take(np.flatnonzero(top >= 0)))
    return Transfers.concatenate(parts)


def _unexplained(traces: Traces, expectation: Expectation) -> Traces:
    """Take the identified ions' signal off. A peak that is mostly theirs is no evidence for another ion."""
    claimed, explained = np.r_[expectation.claimed, -2], np.r_[expectation.explained, np.float32(0)]
    place = np.searchsorted(expectation.claimed, traces.peak)
    theirs = explained[place] * (claimed[place] == traces.peak)
    is_free = theirs < traces.height / 2
    return replace(traces, height=traces.height - theirs * is_free, is_own=traces.is_own & is_free)


def _scores(traces: Traces, peaks: ElutionPeaks, expected: Floats, expectation: Expectation) -> Floats:
    """Return how likely each peak is for its ion, as a logarithm that is 0 for a perfect one.

    It adds up the errors of time and of mass, and the angle between the heights and an ideal peak's.
    Mass errors are averaged over the peak, and the heights include the empty isotope below.
    """
    accuracy, width = expectation.conditions
    points, peak = peaks.points()

    def summed(values: Array) -> Floats:
        return np.asarray(np.bincount(peak, np.atleast_2d(values).sum(axis=0), len(peaks)), np.float64)

    is_own, height, share = (m.take(points, axis=1) for m in (traces.is_own, traces.height, traces.share))
    weight = np.sqrt(height * is_own)
    mass_error = summed(weight * np.where(is_own, traces.error.take(points, axis=1), 0)) / summed(weight)

    sigma = width / FWHM_IN_SIGMAS
    ideal = share * np.exp(-0.5 * ((traces.time[points] - peaks.apex[peak]) / sigma) ** 2)
    whole = (
        np.sqrt(2 * np.pi)
        * sigma
        * summed(np.ones(len(peak)))
        / summed(durations(traces.offsets, traces.time)[points])
    )
    observed = summed(weight**2) + summed(traces.below[points])
    misfit = 1 - summed(weight * np.sqrt(ideal)) ** 2 / (observed * whole)
    return np.asarray(
        _log_student((peaks.apex - expected) / expectation.time_spread)
        + _log_student(mass_error / accuracy.tolerance * _TOLERANCE_IN_PEAK_ERRORS)
        - _MISFIT_WEIGHT * misfit
    )


def _log_student(deviation: Floats) -> Floats:
    """Return the log density of Student's t with four degrees of freedom, less that at 0."""
    return -2.5 * np.log1p(deviation**2 / 4)
