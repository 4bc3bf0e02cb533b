"""Target-decoy q-values of matches that are all at hand."""

import numpy as np

from mixsplit.confidence.tail import wrong_targets
from mixsplit.confidence.tail_curves import from_above
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints

GATES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


def passing_q(fdr: float) -> float:
    """Return the q-value up to which a match counts as found; an FDR of 1 only asks to see the others too."""
    return fdr if fdr < 1 else GATES[0]


def q_values(scores: Floats, is_decoy: Bools, unseen: Floats | float = 1.0) -> Floats:
    """Return each match's q-value; higher scores are better.

    The FDR at a threshold is ``(D + 1) / T`` over the matches that reach it, so tied scores pass or
    fail together. A q-value is the lowest FDR of any threshold that lets the match in. The 1 stands for
    wrong targets that no decoy shows; ``unseen`` replaces it where a bound is known at each match's score.

    >>> q_values(np.array([9.0, 8, 7, 6, 6]), np.array([False, False, False, False, True])).round(2)
    array([0.33, 0.33, 0.33, 0.5 , 0.5 ])
    """
    levels, level = np.unique(scores, return_inverse=True)
    added = np.zeros(len(levels))
    added[level] = unseen
    decoys, targets = (np.bincount(level[kind], minlength=len(levels)) for kind in (is_decoy, ~is_decoy))
    return np.asarray(level_q_values(from_above(decoys) + added, targets)[level])


def fine_q_values(scores: Floats, is_decoy: Bools) -> Floats:
    """Return q-values for which `wrong_targets` replaces ``D + 1``, so that a small search can show 1% too.

    These are the ones to report. Scores must not be clipped or ranked: the distances between them count.
    """
    levels, level = np.unique(scores, return_inverse=True)
    decoys, targets = (np.bincount(level[kind], minlength=len(levels)) for kind in (is_decoy, ~is_decoy))
    return np.asarray(level_q_values(wrong_targets(levels, targets, decoys), targets)[level])


def level_q_values(wrong: Floats, targets: Array) -> Floats:
    """Return the q-values of rising levels, from the wrong targets that reach each and the targets at it."""
    return np.asarray(np.minimum.accumulate(np.minimum(wrong / np.maximum(from_above(targets), 1), 1.0)))


def q_values_for(scores: Floats, is_decoy: Bools, counted: Bools) -> Floats:
    """Return q-values among the ``counted`` matches; any other takes that of the next lower counted score."""
    order = np.argsort(scores[counted], kind="stable")
    steps = np.r_[1.0, q_values(scores[counted], is_decoy[counted])[order]]
    return np.asarray(steps[np.searchsorted(scores[counted][order], scores, "right")])


def group_q_values(scores: Floats, is_decoy: Bools, groups: Ints) -> Floats:
    """Return the q-value of each match's group, such as its peptide; a group's best match stands for it."""
    leaders, group = best_of_groups(scores, groups)
    return np.asarray(fine_q_values(scores[leaders], is_decoy[leaders])[group])


def best_of_groups(scores: Floats, groups: Ints) -> tuple[Ints, Ints]:
    """Return the row of each group's best match, and the place of each match's group among those."""
    order = np.argsort(-scores, kind="stable")
    names, first = np.unique(groups[order], return_index=True)
    return order[first], np.searchsorted(names, groups)
