"""Error rates from counts of targets and decoys at each score, which add up run by run in bounded memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import GATES, level_q_values
from mixsplit.confidence.learner import falling_fit
from mixsplit.confidence.tail import wrong_targets
from mixsplit.runtime.arrays import Array, Bools, Floats

DECIMALS = 3
"""Scores are rounded to these, which bounds the number of levels."""


@dataclass(frozen=True, eq=False)
class Tally:
    """The targets and decoys at each of some rising ``levels`` of score; higher scores are better."""

    levels: Floats
    targets: Array
    decoys: Array

    @classmethod
    def of(cls, scores: Floats, is_decoy: Bools) -> Self:
        """Count some matches."""
        return cls.total([cls(scores, 1.0 - is_decoy, 1.0 * is_decoy)])

    @classmethod
    def total(cls, tallies: Sequence[Self]) -> Self:
        """Add some tallies up."""
        scores, targets, decoys = (
            np.concatenate([np.empty(0), *(getattr(tally, name) for tally in tallies)])
            for name in ("levels", "targets", "decoys")
        )
        levels, level = np.unique(scores, return_inverse=True)
        return cls(levels, np.bincount(level, targets), np.bincount(level, decoys))

    def q_values(self, scores: Floats) -> Floats:
        """Return the lowest share of `wrong_targets` at any threshold that lets each score in."""
        return np.asarray(self._q_steps[np.searchsorted(self.levels, scores, "right")])

    def wrong(self, scores: Floats) -> Floats:
        """Return the `wrong_targets` that reach each of some scores that were counted."""
        return np.asarray(self._wrong[np.searchsorted(self.levels, scores)])

    def peps(self, scores: Floats) -> Floats:
        """Return the share of wrong targets near each score, fitted by isotonic regression."""
        return np.asarray(self._pep_steps[np.searchsorted(self.levels, scores, "right")])

    @cached_property
    def _wrong(self) -> Floats:
        return wrong_targets(self.levels, self.targets, self.decoys)

    @cached_property
    def _q_steps(self) -> Floats:
        return np.asarray(np.r_[1.0, level_q_values(self._wrong, self.targets)])

    @cached_property
    def _pep_steps(self) -> Floats:
        if not len(self.levels):
            return np.ones(1)
        wrong = np.diff(np.maximum.accumulate(self._wrong[::-1]), prepend=0)[::-1]
        matches = (wrong + self.targets).clip(1e-9)
        share = falling_fit(wrong / matches, matches).clip(max=0.5)
        return np.asarray(np.r_[1.0, share / (1 - share)])


class Counter:
    """Gathers a `Tally` from the matches of one run after another."""

    _MOST_WAITING = 100_000

    def __init__(self) -> None:
        self._parts: list[Tally] = []

    def add(self, scores: Floats, is_decoy: Bools) -> None:
        """Count more matches."""
        self._parts.append(Tally(scores, 1.0 - is_decoy, 1.0 * is_decoy))
        if sum(len(part.levels) for part in self._parts[1:]) > self._MOST_WAITING:
            self._parts = [self.tally()]

    def tally(self) -> Tally:
        """Return the counts so far."""
        return Tally.total(self._parts)


class GatedCounter:
    """Gathers the tallies of later components, given the q-value of each one's first component.

    At an FDR of t, only spectra whose first component passes t are in play, so only their later components
    are counted. That is done for each of `GATES`.
    """

    def __init__(self) -> None:
        self._counters = [Counter() for _ in GATES]

    def add(self, scores: Floats, is_decoy: Bools, first_q: Floats) -> None:
        """Count more components."""
        gate = np.searchsorted(GATES, first_q)
        for number, counter in enumerate(self._counters):
            counter.add(scores[gate == number], is_decoy[gate == number])

    def tallies(self) -> list[Tally]:
        """Return the tally of the components that are in play at each gate."""
        own = [counter.tally() for counter in self._counters]
        return [Tally.total(own[: number + 1]) for number in range(len(GATES))]


def later_q_values(tallies: Sequence[Tally], scores: Floats, first_q: Floats) -> Floats:
    """Return the q-values of later components; a gate serves the levels from the one before it."""
    best, floor = np.ones(len(scores)), 0.0
    for gate, tally in zip(GATES, tallies, strict=True):
        rows = np.flatnonzero((first_q <= gate) & (best > floor))
        q = np.maximum(tally.q_values(scores[rows]), first_q[rows])
        best[rows] = np.minimum(best[rows], np.where(q <= gate, np.maximum(q, floor), 1.0))
        floor = gate * 1.0001
    return best
