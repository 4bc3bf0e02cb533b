"""Transfers: finding, by mass and time alone, ions that other runs identified.

Each ion has a decoy transfer, which is sought at the same time but at a mass where it cannot be.
The better of the two stands for both.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixsplit.chromatography.elution import best_of, find_peaks
from mixsplit.chromatography.measuring import Ions
from mixsplit.chromatography.ms1.joint_fit import amounts
from mixsplit.chromatography.ms1.locating import Conditions, batches, decoys_of
from mixsplit.chromatography.ms1.plausibility import plausibility
from mixsplit.chromatography.ms1.surveys import Surveys
from mixsplit.chromatography.ms1.traces import NO_PEAK, Traces, extract
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column

_REACH_IN_SPREADS = 4.0


class Expectation(NamedTuple):
    """What a run's identified ions say about the others.

    ``time_spread`` is that of apexes about the times that other runs predict. ``explained`` is how much of
    each MS1 peak they account for.
    """

    conditions: Conditions
    time_spread: float
    explained: Floats32


@dataclass(frozen=True, eq=False)
class Transfers(Table):
    """The best peak of some ions. ``top`` is the MS1 peak at its monoisotopic apex, which no two share."""

    ion: Ints = column("<i8")
    score: Floats = column("<f8")
    start: Floats = column("<f8")
    end: Floats = column("<f8")
    top: Ints = column("<i8")


def transfer(surveys: Surveys, ions: Ions, expectation: Expectation) -> tuple[Transfers, Bools]:
    """Return the best peak near each ion's time, and whether it is that of the ion's decoy transfer."""
    both = Ions.concatenate([decoys_of(ions), ions])
    found = _best_peaks(surveys, both, expectation)
    found = found.take(best_of(found.ion % len(ions), found.score))
    found = found.take(best_of(found.top * (1 + both.charge.max()) + both.charge[found.ion], found.score))
    return replace(found, ion=found.ion % len(ions)), found.ion < len(ions)


def _best_peaks(surveys: Surveys, ions: Ions, expectation: Expectation) -> Transfers:
    accuracy, width, _ = expectation.conditions
    near = _REACH_IN_SPREADS * expectation.time_spread
    reach, parts = near + 3 * width, []
    for rows in batches(len(ions), 2 * reach / surveys.cycle):
        batch = ions.take(rows)
        traces = extract(surveys, batch, (batch.time - reach, batch.time + reach), accuracy)
        traces = _unexplained(traces, expectation)
        peaks = find_peaks(traces.offsets, traces.time, amounts(traces), width)
        peaks = peaks.take(np.flatnonzero(np.abs(peaks.apex - batch.time[peaks.trace]) <= near))
        lateness = (peaks.apex - batch.time[peaks.trace]) / expectation.time_spread
        score = plausibility(traces, peaks, lateness, expectation.conditions)
        best = best_of(peaks.trace, score)
        peaks, score = peaks.take(best), score[best]
        points, peak = peaks.points()
        top = traces.peak[0, points[best_of(peak, (traces.height[0] * traces.is_own[0])[points])]]
        start, end = traces.time[peaks.start], traces.time[peaks.stop - 1]
        found = Transfers.of(ion=rows[peaks.trace], score=score, start=start, end=end, top=top)
        parts.append(found.take(np.flatnonzero(top != NO_PEAK)))
    return Transfers.concatenate(parts)


def _unexplained(traces: Traces, expectation: Expectation) -> Traces:
    """Take the identified ions' signal off. A peak that is mostly theirs is no evidence for another ion."""
    theirs = expectation.explained[traces.peak] * (traces.peak != NO_PEAK)
    is_free = theirs < traces.height / 2
    return replace(traces, height=traces.height - theirs * is_free, is_own=traces.is_own & is_free)
