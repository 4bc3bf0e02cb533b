"""Semi-supervised rescoring: a linear model learns to tell confident targets from decoys.

No component is scored by a model that has seen its peptide, or that peptide's decoy. For a small data set the
split into folds is drawn several times and the scores averaged, which steadies them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mixsplit.confidence.fdr import q_values
from mixsplit.confidence.learner import logistic_weights
from mixsplit.runtime.arrays import Bools, Floats, Ints

FOLDS = 3
DRAWS = 3
ROUNDS = 3
TRAINING_FDR = 0.02
FEWEST_EXAMPLES = 60
"""Confident targets, and decoys, that every fold must have to train on."""
MOST_EXAMPLES = 3000


@dataclass(frozen=True, eq=False)
class Rescored:
    """Scores, higher being better. ``fallback`` says why they are the fixed ones, if they are."""

    scores: Floats
    fallback: str = ""


def rescore(
    features: Floats, fixed: Floats, is_decoy: Bools, groups: Ints, usable: Bools, seed: int
) -> Rescored:
    """Score every row with models trained on the ``usable`` rows of other peptide groups."""
    rng = np.random.default_rng(seed)
    _, group = np.unique(groups, return_inverse=True)
    scores = np.zeros(len(fixed))
    draws = DRAWS if usable.sum() < 4 * MOST_EXAMPLES else 1
    for _ in range(draws):
        fold_of = (rng.permutation(group.max(initial=0) + 1) % FOLDS)[group]
        for fold in range(FOLDS):
            training = np.flatnonzero(usable & (fold_of != fold))
            model = _train(features[training], fixed[training], is_decoy[training], rng)
            if model is None:
                return Rescored(fixed, "too few confident matches or decoys to learn from")
            held_out = fold_of == fold
            scores[held_out] += ((features[held_out] * model[0]).sum(axis=1) + model[1]) / draws
    return Rescored(scores)


def joined(parts: Mapping[bool, Rescored], kind: Bools, fixed: Floats) -> Rescored:
    """Put the scores of high and of low resolution, which are learned apart, on one scale.

    That is the fixed score's, a log-odds in any analyser: each kind's fixed scores are dealt out again in the
    order of its learned ones. No label takes part, so targets and decoys move alike.
    """
    if len(parts) < 2:
        return next(iter(parts.values()), Rescored(fixed))
    scores = np.empty(len(fixed))
    for ours, part in parts.items():
        rank = np.searchsorted(np.sort(part.scores), part.scores)
        scores[kind == ours] = np.sort(fixed[kind == ours])[rank]
    failed = [ours for ours, part in parts.items() if part.fallback]
    where = f" at {'high' if failed[0] else 'low'} resolution" if len(failed) == 1 else ""
    return Rescored(scores, parts[failed[0]].fallback + where if failed else "")


def _train(
    features: Floats, scores: Floats, is_decoy: Bools, rng: np.random.Generator
) -> tuple[Floats, float] | None:
    """Return weights and an offset that put the decoys at mean 0 and spread 1, so that folds compare."""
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
    return weights, float(-(weights * centre).sum() - scores[decoys].mean() / scale)
