"""The error rate of transfers, over all runs: one run has too few of them for a steady estimate.

A transfer is wrong if its peak is another ion's, which decoy transfers count, or if the identification was
wrong, which the transfers of the search's decoys count. It is ranked by the sum of the two probabilities.
The second is not the match's own PEP: few runs agree on a wrong ion, so it needs the more transfers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import level_q_values
from mixsplit.confidence.tail_curves import from_above
from mixsplit.confidence.tally import DECIMALS, Counter, Tally
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.runtime.shelf import Shelved
from mixsplit.runtime.tables import Table, column


@dataclass(frozen=True, eq=False)
class Candidates(Table):
    """The transfers of one run, each the winner between an ion and its decoy transfer.

    ``row`` is its place among the ions sought. ``strength`` is that of the ion's best match in any run.
    """

    row: Ints = column("<i8")
    score: Floats = column("<f8")
    strength: Floats = column("<f8")
    is_decoy_transfer: Bools = column("?")
    is_decoy: Bools = column("?")


@dataclass(frozen=True, eq=False)
class _Ranking:
    """Decoy transfers, tallied by the ``scores`` of peaks, and decoys by the ``strengths`` of matches."""

    scores: Tally
    strengths: Tally

    def __call__(self, run: Candidates) -> Floats:
        """Return higher values for better transfers. The score orders those with equal PEPs."""
        error = self.scores.peps(run.score.round(DECIMALS)) + self.strengths.peps(
            run.strength.round(DECIMALS)
        )
        return np.asarray((-np.log(error.clip(1e-9)) + 0.1 * np.arctan(run.score / 10)).round(DECIMALS))


@dataclass(frozen=True, eq=False)
class TransferErrors:
    """How the transfers of an experiment are ranked, and the tally of both kinds of decoy by rank."""

    ranking: _Ranking
    ranks: Tally

    @classmethod
    def of(cls, runs: Sequence[Shelved[Candidates]]) -> Self:
        """Count the transfers of one run after another."""
        by_score, by_strength, by_rank = Counter(), Counter(), Counter()
        for run in map(Shelved.get, runs):
            by_score.add(run.score.round(DECIMALS), run.is_decoy_transfer)
            has_won = ~run.is_decoy_transfer
            by_strength.add(run.strength[has_won].round(DECIMALS), run.is_decoy[has_won])
        ranking = _Ranking(by_score.tally(), by_strength.tally())
        for run in map(Shelved.get, runs):
            by_rank.add(ranking(run), run.is_decoy_transfer | run.is_decoy)
        return cls(ranking, by_rank.tally())

    def q_values(self, run: Candidates) -> Floats:
        """Return the q-values of a run's transfers, by ``(D + 1) / T``; 1 for one that lost to its decoy."""
        steps = np.r_[1.0, level_q_values(from_above(self.ranks.decoys) + 1, self.ranks.targets)]
        q = steps[np.searchsorted(self.ranks.levels, self.ranking(run), "right")]
        return np.where(run.is_decoy_transfer, 1.0, q)
