"""Target-decoy q-values."""

import numpy as np

from mixsplit.arrays import Bools, Floats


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
