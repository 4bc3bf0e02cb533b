"""Error rates for the components of all runs: first and later ones are counted apart.

Scores are learned from a sample and error rates from tallies, so only one run is in memory at a time.
With upstream peptides, the search without them is assessed too, and what passes there still does.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from mixsplit.confidence.fdr import GATES, passing_q
from mixsplit.confidence.tally import Counter, GatedCounter, Tally, later_q_values
from mixsplit.experiment.relatives import SIGNS, WIDE_WINDOW, Relatives, signs_of, window_widths
from mixsplit.experiment.scoring import Scoring
from mixsplit.run.table import RunTable
from mixsplit.run.upstream_findings import match_keys, places_in
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.shelf import Shelf, Shelved

_LEAST_GIVEN_Q = 1e-4
"""Engines write a q-value of 0, which is no certainty."""


@dataclass(frozen=True, eq=False)
class Confidence:
    """One value for each component of a run. ``adjusted`` is the `strength`, where that is not the score."""

    score: Floats
    q_value: Floats
    pep: Floats
    adjusted: Floats | None = None

    @property
    def strength(self) -> Floats:
        """What ranks all components: the score, lowered by relatives and raised by upstream results."""
        return self.score if self.adjusted is None else self.adjusted


@dataclass(frozen=True, eq=False)
class _Scored:
    """A run's components, as far as error rates need them.

    One with a ``given_q`` other than NaN keeps it, and is not counted in any error rate. The precursor
    windows of the rows ``wide`` take in relatives, and ``signs`` has a record for each of them.
    """

    score: Floats
    place: Ints
    is_decoy: Bools
    given_q: Floats
    wide: Ints
    signs: Annotated[Array, SIGNS]

    @classmethod
    def of(cls, number: int, table: RunTable, scoring: Scoring) -> Self:
        is_wide = (window_widths(table) >= WIDE_WINDOW) & scoring.settings.count_relatives
        wide, score = np.flatnonzero(is_wide & np.isnan(table.given_q)), scoring.scores(number, table)
        return cls(score, table.place, table.is_decoy, table.given_q, wide, signs_of(table, wide))

    @property
    def is_ours(self) -> Bools:
        return np.isnan(self.given_q)

    def first_q(self, firsts: Tally) -> Floats:
        """Return the q-value of the first component of each component's spectrum."""
        is_first = self.place == 0
        q = np.where(self.is_ours[is_first], firsts.q_values(self.score[is_first]), self.given_q[is_first])
        return np.asarray(q[is_first.cumsum() - 1])


def assess(tables: Sequence[Shelved[RunTable]], scoring: Scoring) -> Iterator[Confidence]:
    """Yield the confidence of each run's components."""
    shelf, counter, dia, unaided, aided = Shelf(), Counter(), {}, {}, {}
    for number, table in enumerate(map(Shelved.get, tables)):
        if table.elution:
            dia[number] = shelf.put(_among_precursors(scoring.scores(number, table), table.is_decoy))
            continue
        unaided[number] = shelf.put(run := _Scored.of(number, table.unaided or table, scoring))
        counter.add(run.score[run.place == 0], run.is_decoy[run.place == 0])
        if table.unaided:
            aided[number] = shelf.put(_Scored.of(number, table, scoring))
    firsts = counter.tally()
    laters = _later_tallies(unaided.values(), firsts)
    relatives = _relatives(unaided.values(), firsts, laters)
    joined = _later_tallies((unaided | aided).values(), firsts) if aided else []
    for number, stored in enumerate(tables):
        if number in dia:
            yield dia[number].get()
            continue
        run = unaided[number].get()
        found = _conditional(run, _with_relatives(run, _by_decoys(run, firsts, laters), relatives))
        if number in aided:
            run = aided[number].get()
            helped = _with_relatives(run, _by_decoys(run, firsts, joined), relatives)
            found = _conditional(run, _no_worse(stored.get(), helped, found, scoring.settings.fdr))
        yield found


def without_upstream(tables: Sequence[Shelved[RunTable]]) -> list[Shelved[RunTable]]:
    """Return the tables as a search without upstream results gives them. The score is learned from these."""
    shelf = Shelf()
    return [shelf.put(unaided) if (unaided := table.get().unaided) else table for table in tables]


def _among_precursors(score: Floats, is_decoy: Bools) -> Confidence:
    """The precursors of a DIA run are counted among themselves, and none depends on another."""
    tally = Tally.of(score, is_decoy)
    return Confidence(score, tally.q_values(score), tally.peps(score))


def _later_tallies(runs: Iterable[Shelved[_Scored]], firsts: Tally) -> list[Tally]:
    counter = GatedCounter()
    for run in map(Shelved.get, runs):
        rows = (run.place > 0) & run.is_ours
        counter.add(run.score[rows], run.is_decoy[rows], run.first_q(firsts)[rows])
    return counter.tallies()


def _relatives(runs: Iterable[Shelved[_Scored]], firsts: Tally, laters: Sequence[Tally]) -> Relatives:
    confident = [np.empty(0, SIGNS)]
    for run in map(Shelved.get, runs):
        if len(run.wide):
            passes = (_by_decoys(run, firsts, laters).q_value <= GATES[0]) & ~run.is_decoy
            confident.append(run.signs[passes[run.wide]])
    return Relatives.of(np.concatenate(confident))


def _by_decoys(run: _Scored, firsts: Tally, laters: Sequence[Tally]) -> Confidence:
    first_q, is_later = run.first_q(firsts), run.place > 0
    q, pep = first_q.copy(), np.empty(len(first_q))
    q[is_later] = later_q_values(laters, run.score[is_later], first_q[is_later])
    sizes = [tally.targets.sum() + tally.decoys.sum() for tally in laters]
    in_play = laters[0] if sizes[0] >= sizes[-1] / 20 else laters[3]
    pep[~is_later], pep[is_later] = firsts.peps(run.score[~is_later]), in_play.peps(run.score[is_later])
    return Confidence(run.score, np.where(run.is_ours, q, run.given_q), np.where(run.is_ours, pep, np.nan))


def _with_relatives(run: _Scored, found: Confidence, relatives: Relatives) -> Confidence:
    """Add the errors due to relatives. The odds against a match, ``exp(-score)``, rise by as much."""
    if not len(run.wide):
        return found
    rates = np.zeros(len(run.score))
    rates[run.wide] = relatives.error_rates(run.signs)
    with np.errstate(divide="ignore"):
        strength = -np.logaddexp(-run.score, np.log(rates))
    q, pep = np.minimum(found.q_value + rates, 1), np.minimum(found.pep + rates, 1)
    return Confidence(run.score, q, pep, strength)


def _no_worse(table: RunTable, helped: Confidence, unaided: Confidence, fdr: float) -> Confidence:
    """Give each component the better of its two q-values, if the unaided search found it too.

    An upstream peptide that passes the FDR keeps its own.
    """
    assert table.unaided
    kinds = np.arange(max(one.entries.residues.max(initial=0) for one in (table, table.unaided)) + 1)
    keys = (match_keys(one.entries, one.entry, one.spectrum, kinds) for one in (table.unaided, table))
    rows = places_in(*keys)
    q, pep, strength = (
        np.r_[values, np.nan][rows] for values in (unaided.q_value, unaided.pep, unaided.strength)
    )
    strength = np.fmax(np.fmax(helped.strength, strength), -np.log(table.given_q.clip(_LEAST_GIVEN_Q)))
    pep = np.where(np.isnan(table.given_q), np.fmin(helped.pep, pep), np.nan)
    q = np.where(table.given_q <= passing_q(fdr), table.given_q, np.fmin(helped.q_value, q))
    return Confidence(helped.score, q, pep, strength)


def _conditional(run: _Scored, found: Confidence) -> Confidence:
    """Make each component no surer than the one before it."""
    q, pep = found.q_value.copy(), found.pep.copy()
    for depth in range(1, run.place.max(initial=0) + 1):
        rows = np.flatnonzero((run.place == depth) & run.is_ours)
        q[rows], pep[rows] = np.maximum(q[rows], q[rows - 1]), np.fmax(pep[rows], pep[rows - 1])
    return replace(found, q_value=q, pep=pep)
