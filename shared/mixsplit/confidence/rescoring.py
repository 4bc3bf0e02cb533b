"""Semi-supervised rescoring: a linear model learns to tell confident targets from decoys.

No match is scored by a model that has seen its peptide, or that peptide's decoy. For a small data set the
split into folds is drawn several times and the scores averaged, which steadies them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import q_values
from mixsplit.confidence.learner import logistic_weights
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, scrambled

FOLDS = 3
DRAWS = 3
ROUNDS = 3
TRAINING_FDR = 0.02
FEWEST_EXAMPLES = 60
"""Confident targets, and decoys, that every fold must have to train on."""
MOST_EXAMPLES = 3000


@dataclass(frozen=True, eq=False)
class Examples:
    """Matches to learn from or to score, with a row of ``features`` each. One group shares a fold."""

    features: Floats
    fixed: Floats
    is_decoy: Bools
    groups: Ints

    def take(self, rows: Array) -> Self:
        """Return some of the matches."""
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Scorer:
    """Weights by draw, fold and feature, with an offset last. ``fallback`` says why there are none.

    ``scale`` has rising learned scores, and the fixed ones that they stand for.
    """

    weights: Floats | None = None
    seed: int = 0
    fallback: str = ""
    scale: tuple[Floats, Floats] | None = None

    def scores(self, examples: Examples) -> Floats:
        """Return the score of each match, higher being better."""
        if self.weights is None:
            return examples.fixed
        scores = np.zeros(len(examples.fixed))
        for draw, by_fold in enumerate(self.weights):
            weights = by_fold[_folds(examples.groups, self.seed, draw)]
            scores += np.einsum("ij,ij->i", examples.features, weights[:, :-1]) + weights[:, -1]
        scores /= len(self.weights)
        return scores if self.scale is None else np.interp(scores, *self.scale)

    def on_fixed_scale(self, examples: Examples) -> Self:
        """Return a scorer whose scores compare with those of another that was learned apart.

        The fixed score is a log-odds wherever it is found, so the examples' fixed scores are dealt out again
        in the order of their learned ones. No label takes part, so targets and decoys move alike.
        """
        return replace(self, scale=(np.sort(self.scores(examples)), np.sort(examples.fixed)))


def learn_scorer(examples: Examples, seed: int) -> Scorer:
    """Train a model for each fold, on the examples of the other folds."""
    rng, draws = np.random.default_rng(seed), DRAWS if len(examples.fixed) < 4 * MOST_EXAMPLES else 1
    weights = np.empty((draws, FOLDS, examples.features.shape[1] + 1))
    for draw, fold in np.ndindex(draws, FOLDS):
        model = _train(examples.take(_folds(examples.groups, seed, draw) != fold), rng)
        if model is None:
            return Scorer(fallback="too few confident matches or decoys to learn from")
        weights[draw, fold] = model
    return Scorer(weights, seed)


def _folds(groups: Ints, seed: int, draw: int) -> Ints:
    salt = scrambled(np.array([seed * DRAWS + draw]))
    return (scrambled(groups.astype(np.uint64) ^ salt) % np.uint64(FOLDS)).astype(np.int64)


def _train(examples: Examples, rng: np.random.Generator) -> Floats | None:
    """Return weights and an offset that put the decoys at mean 0 and spread 1, so that folds compare."""
    features, scores, is_decoy = examples.features, examples.fixed, examples.is_decoy
    decoys = np.flatnonzero(is_decoy)
    if len(decoys) < FEWEST_EXAMPLES:
        return None
    centre, spread = features.mean(axis=0), features.std(axis=0).clip(1e-3)
    standard = (features - centre) / spread
    for _ in range(ROUNDS):
        confident = np.flatnonzero((q_values(scores, is_decoy) <= TRAINING_FDR) & ~is_decoy)
        if len(confident) < FEWEST_EXAMPLES:
            return None
        rows = np.concatenate([rng.permutation(kind)[:MOST_EXAMPLES] for kind in (confident, decoys)])
        weights = logistic_weights(standard[rows], ~is_decoy[rows])
        scores = (standard * weights).sum(axis=1)
    scale = max(scores[decoys].std(), 1e-9)
    weights = weights / spread / scale
    return np.asarray(np.r_[weights, -(weights * centre).sum() - scores[decoys].mean() / scale])
