"""Target-decoy q-values of matches that are all at hand."""

import numpy as np

from mixsplit.runtime.arrays import Bools, Floats, Ints

GATES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


def q_values(scores: Floats, is_decoy: Bools) -> Floats:
    """Return each match's q-value; higher scores are better.

    The FDR at a threshold is ``(D + 1) / T`` over the matches that reach it, so tied scores pass or
    fail together. A q-value is the lowest FDR of any threshold that lets the match in.

    >>> q_values(np.array([9.0, 8, 7, 6, 6]), np.array([False, False, False, False, True])).round(2)
    array([0.33, 0.33, 0.33, 0.5 , 0.5 ])
    """
    levels, level = np.unique(-scores, return_inverse=True)
    decoys = np.bincount(level[is_decoy], minlength=len(levels)).cumsum()
    targets = np.bincount(level[~is_decoy], minlength=len(levels)).cumsum()
    fdr = np.minimum((decoys + 1) / np.maximum(targets, 1), 1.0)
    return np.asarray(np.minimum.accumulate(fdr[::-1])[::-1][level])


def q_values_for(scores: Floats, is_decoy: Bools, counted: Bools) -> Floats:
    """Return q-values among the ``counted`` matches; any other takes that of the next lower counted score."""
    order = np.argsort(scores[counted], kind="stable")
    steps = np.r_[1.0, q_values(scores[counted], is_decoy[counted])[order]]
    return np.asarray(steps[np.searchsorted(scores[counted][order], scores, "right")])


def group_q_values(scores: Floats, is_decoy: Bools, groups: Ints) -> Floats:
    """Return the q-value of each match's group, such as its peptide; a group's best match stands for it."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    best = np.full(len(first), -np.inf)
    np.maximum.at(best, group, scores)
    return np.asarray(q_values(best, is_decoy[first])[group])
