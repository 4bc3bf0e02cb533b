"""Rescoring: the log-odds that a match is right, learned from targets and decoys.

    score = slope * damped(fixed score) + offset + further log-odds + corrections @ features

The corrections are shrunk towards zero, so a few decoys move the ranking a little and many move it far.
First and later components share them, but for a part that is shrunk harder. No match is corrected by a model
that has seen its peptide, or that peptide's decoy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.learner import information, odds_weights
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, scrambled

FOLDS = 10
"""A full sample makes do with half as many."""
MOST_EXAMPLES = 8000
USUAL_SLOPE = 3.0
SLOPE_PENALTY, OFFSET_PENALTY, SHARED_PENALTY, FIRST_PENALTY = 1.0, 0.1, 4.0, 16.0
"""One over each kind of weight's variance before any match is seen; features have a spread of 1."""
LEAST_SPREAD = 0.02
"""A feature that varies less than this among doubtful matches is not magnified further."""
_LEAST_PRIORITY = 0.002


@dataclass(frozen=True, eq=False)
class Examples:
    """Matches to learn from or to score, with a row of ``features`` each. One group shares a fold.

    ``log_odds`` is evidence that the ``fixed`` score lacks, such as that of retention time.
    """

    features: Floats
    fixed: Floats
    log_odds: Floats
    is_later: Bools
    is_decoy: Bools
    groups: Ints

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the matches of all the parts, in order."""
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))

    def take(self, rows: Array) -> Self:
        """Return some of the matches."""
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Scorer:
    """For first and for later components: the ``line``'s slope and offset, and each fold's ``corrections``.

    Those are a weight for each feature, and a constant.
    """

    line: Floats
    corrections: Floats
    seed: int

    def scores(self, examples: Examples) -> Floats:
        """Return the score of each match, higher being better."""
        kind = examples.is_later.astype(np.int64)
        fold = _folds(examples.groups, len(self.corrections), self.seed)
        (slope, offset), weights = self.line.take(kind, axis=0).T, self.corrections[fold, kind]
        corrections = np.einsum("ij,ij->i", examples.features, weights[:, :-1]) + weights[:, -1]
        return np.asarray(slope * damped(examples.fixed) + offset + examples.log_odds + corrections)


def damped(evidence: Floats) -> Floats:
    """Return ``asinh(evidence / 8)``, which turns logarithmic: the terms of a sum are not independent."""
    size = np.abs(evidence) / 8  # spelled out, as np.arcsinh is slow
    return np.asarray(np.copysign(np.log(size + np.sqrt(size * size + 1)), evidence))


def learn_scorer(examples: Examples, seed: int) -> Scorer:
    """Train a model for each fold, on the examples of the other folds.

    All use the mean of their lines: a line keeps the fixed order, which noise between folds would disturb.
    """
    examples = examples.take(_most_telling(examples, seed))
    folds = FOLDS if len(examples.fixed) < MOST_EXAMPLES else FOLDS // 2
    fold = _folds(examples.groups, folds, seed)
    lines, corrections = zip(*(_train(examples.take(fold != one)) for one in range(folds)), strict=True)
    return Scorer(np.mean(lines, axis=0), np.array(corrections), seed)


def _train(examples: Examples) -> tuple[Floats, Floats]:
    """Fit the line, and then the corrections for what it misses."""
    is_first, is_decoy, ones = ~examples.is_later[:, None], examples.is_decoy, np.ones(len(examples.fixed))
    line = np.column_stack([damped(examples.fixed), ones])
    terms, start = np.hstack([line * is_first, line * ~is_first]), _unlearned(examples)
    changes = odds_weights(terms, start, is_decoy, np.tile([SLOPE_PENALTY, OFFSET_PENALTY], 2))
    start = start + terms @ changes

    share = information(start) / information(start).sum()
    centre = share @ examples.features
    spread = np.sqrt(share @ (examples.features - centre) ** 2).clip(LEAST_SPREAD)
    standard = np.column_stack([(examples.features - centre) / spread, ones])
    penalties = np.repeat([SHARED_PENALTY, FIRST_PENALTY], standard.shape[1])
    terms = np.hstack([standard, standard * is_first])
    shared, of_firsts = odds_weights(terms, start, is_decoy, penalties).reshape(2, -1)

    corrections = np.array([shared + of_firsts, shared]) / np.r_[spread, 1.0]
    corrections[:, -1] -= corrections[:, :-1] @ centre
    return changes.reshape(2, 2) + np.array([USUAL_SLOPE, 0.0]), corrections


def _unlearned(examples: Examples) -> Floats:
    return USUAL_SLOPE * damped(examples.fixed) + examples.log_odds


def _most_telling(examples: Examples, seed: int) -> Ints:
    """Draw up to `MOST_EXAMPLES` rows, mostly doubtful ones. No label takes part, so no bias comes in."""
    luck = 1 / (1 - np.random.default_rng(seed).random(len(examples.fixed)))
    priority = luck * (_LEAST_PRIORITY + information(_unlearned(examples) / 2))
    return np.sort(np.argsort(-priority)[:MOST_EXAMPLES])


def _folds(groups: Ints, count: int, seed: int) -> Ints:
    salt = scrambled(np.array([seed]))
    return (scrambled(groups.astype(np.uint64) ^ salt) % np.uint64(count)).astype(np.int64)
