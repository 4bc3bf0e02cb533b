"""Error rates for the components of all runs: first and later ones are scored and counted apart.

Scores are learned from a sample and error rates from tallies, so only one run is in memory at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixsplit.confidence.fdr import GATES
from mixsplit.confidence.tally import Counter, GatedCounter, Tally, later_q_values
from mixsplit.experiment.relatives import WIDE_WINDOW, Relatives, strengths
from mixsplit.experiment.scoring import Scoring
from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.shelf import Shelf, Shelved


@dataclass(frozen=True, eq=False)
class Confidence:
    """One value for each component of a run."""

    score: Floats
    q_value: Floats
    pep: Floats

    @property
    def error(self) -> Floats:
        """The PEP or, for an upstream peptide, its q-value."""
        return np.where(np.isnan(self.pep), self.q_value, self.pep)

    @property
    def strength(self) -> Floats:
        """One ranking of first and later components together: by PEP, then by score."""
        return np.asarray(-np.log(self.error.clip(1e-9)) + 1e-3 * np.arctan(self.score / 10))


@dataclass(frozen=True, eq=False)
class _Scored:
    """A run's components, as far as error rates need them.

    One with a ``given_q`` other than NaN keeps it, and is not counted in any error rate. The precursor
    windows of the rows ``wide`` take in relatives, and ``strengths`` has a row for each of them.
    """

    score: Floats
    place: Ints
    is_decoy: Bools
    given_q: Floats
    wide: Ints
    strengths: Array
    given_pep: Floats | None = None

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
    shelf, first_counter, later_counter, runs = Shelf(), Counter(), GatedCounter(), []
    for number, stored in enumerate(tables):
        runs.append(shelf.put(run := _scored(number, stored.get(), scoring)))
        rows = (run.place == 0) & run.is_ours
        first_counter.add(run.score[rows], run.is_decoy[rows])
    firsts, has_wide = first_counter.tally(), False
    for run in map(Shelved.get, runs):
        rows, has_wide = (run.place > 0) & run.is_ours, has_wide or len(run.wide) > 0
        later_counter.add(run.score[rows], run.is_decoy[rows], run.first_q(firsts)[rows])
    laters = later_counter.tallies()

    confident = [np.empty((0, 2))]
    for run in map(Shelved.get, runs if has_wide else []):
        passes = (_by_decoys(run, firsts, laters).q_value <= GATES[0]) & ~run.is_decoy
        confident.append(run.strengths[passes[run.wide]])
    relatives = Relatives.of(np.concatenate(confident))
    for run in map(Shelved.get, runs):
        yield _conditional(run, _by_decoys(run, firsts, laters), relatives)


def _scored(number: int, table: RunTable, scoring: Scoring) -> _Scored:
    labels = table.labels
    if table.elution:
        # The precursors of a DIA run are counted among themselves, and none depends on another.
        score = scoring.scores(number, table)
        tally, place, none = (
            Tally.of(score, table.is_decoy),
            np.zeros(len(score), np.int64),
            np.empty(0, np.int64),
        )
        q, pep = tally.q_values(score), tally.peps(score)
        return _Scored(score, place, table.is_decoy, q, none, strengths(table.components[none]), pep)
    is_wide = (labels.window_high - labels.window_low >= WIDE_WINDOW)[table.spectrum]
    wide = np.flatnonzero(is_wide & np.isnan(table.given_q) & scoring.settings.count_relatives)
    score = scoring.scores(number, table)
    return _Scored(score, table.place, table.is_decoy, table.given_q, wide, strengths(table.components[wide]))


def _by_decoys(run: _Scored, firsts: Tally, laters: Sequence[Tally]) -> Confidence:
    first_q, is_later = run.first_q(firsts), run.place > 0
    q, pep = first_q.copy(), np.empty(len(first_q))
    q[is_later] = later_q_values(laters, run.score[is_later], first_q[is_later])
    sizes = [tally.targets.sum() + tally.decoys.sum() for tally in laters]
    in_play = laters[0] if sizes[0] >= sizes[-1] / 20 else laters[3]
    pep[~is_later], pep[is_later] = firsts.peps(run.score[~is_later]), in_play.peps(run.score[is_later])
    given_pep = np.nan if run.given_pep is None else run.given_pep
    return Confidence(run.score, np.where(run.is_ours, q, run.given_q), np.where(run.is_ours, pep, given_pep))


def _conditional(run: _Scored, found: Confidence, relatives: Relatives) -> Confidence:
    """Add the errors due to relatives, and make each component no surer than the one before it."""
    rates = np.zeros(len(run.score))
    rates[run.wide] = relatives.error_rates(run.strengths)
    q, pep = np.minimum(found.q_value + rates, 1), np.minimum(found.pep + rates, 1)
    for depth in range(1, run.place.max(initial=0) + 1):
        rows = np.flatnonzero((run.place == depth) & run.is_ours)
        q[rows], pep[rows] = np.maximum(q[rows], q[rows - 1]), np.fmax(pep[rows], pep[rows - 1])
    return replace(found, q_value=q, pep=pep)
