"""The error rate of transfers, over all runs: one run has too few of them for a steady estimate.

A transfer is wrong if its peak is another ion's, which decoy transfers count, or if the identification was
wrong, which the transfers of the search's decoys count. It is ranked by the sum of the two probabilities.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.tally import DECIMALS, Counter, Tally
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.runtime.shelf import Shelved
from mixsplit.runtime.tables import Table, column


@dataclass(frozen=True, eq=False)
class Candidates(Table):
    """The transfers of one run, each the winner between an ion and its decoy transfer.

    ``row`` is its place among the ions sought. ``doubt`` is the PEP of the ion's best match in any run.
    """

    row: Ints = column("<i8")
    score: Floats = column("<f8")
    doubt: Floats = column("<f8")
    is_decoy_transfer: Bools = column("?")
    is_decoy: Bools = column("?")


@dataclass(frozen=True, eq=False)
class TransferErrors:
    """The tallies of all transfers: by the ``scores`` of their peaks, and by their final ``ranks``."""

    scores: Tally
    ranks: Tally

    @classmethod
    def of(cls, runs: Sequence[Shelved[Candidates]]) -> Self:
        """Count the transfers of one run after another."""
        by_score, by_rank = Counter(), Counter()
        for run in map(Shelved.get, runs):
            by_score.add(run.score.round(DECIMALS), run.is_decoy_transfer)
        scores = by_score.tally()
        for run in map(Shelved.get, runs):
            by_rank.add(_ranks(run, scores), run.is_decoy_transfer | run.is_decoy)
        return cls(scores, by_rank.tally())

    def q_values(self, run: Candidates) -> Floats:
        """Return the q-values of a run's transfers; 1 for one that lost to its decoy transfer."""
        return np.where(run.is_decoy_transfer, 1.0, self.ranks.q_values(_ranks(run, self.scores)))


def _ranks(run: Candidates, scores: Tally) -> Floats:
    """The score orders the transfers that share a step of the PEP."""
    error = scores.peps(run.score.round(DECIMALS)) + run.doubt
    return np.asarray((-np.log(error.clip(1e-9)) + 0.1 * np.arctan(run.score / 10)).round(DECIMALS))
