"""The number of wrong targets above a score, where decoys are too few to count it.

The plain estimate is ``D + 1``: it takes 100 targets to show 1%, and it jumps with every decoy. But decoys
below a score tell of the tail above it. Wrong targets are taken to be of two kinds:

- a smooth tail. Its count ``m`` is the lesser of the two that `tail_curves` predicts. Each is a mean over all
  that is uncertain in it, so the one that these matches say less about comes out larger;
- strays, which follow no curve. Their count has a gamma prior of shape `STRAYS`, and any decoy that the
  smooth tail explains badly is likely to be one.

With no smooth tail and a shape of 1, this is ``D + 1``. It gives way to that count as decoys become many.
"""

import numpy as np

from mixsplit.confidence.tail_curves import Counts, from_above, odds_tail, pareto_tail
from mixsplit.runtime.arrays import Array, Floats

STRAYS = 0.2
"""The wrong targets that are allowed for above any score, however high. So 1% takes twenty targets."""
FEWEST_DECOYS = 20
"""No tail is fitted to fewer."""
MANY_DECOYS = 25
"""At a score that this many decoys reach, the estimate is the plain count."""
_CURVES = ((pareto_tail, 0.25), (odds_tail, 0.5))
"""Each curve is fitted to this share of the decoys, within the numbers below."""
_FEWEST_FITTED, _MOST_FITTED = 15, 200
_FEWEST_LEVELS = 7


def wrong_targets(levels: Floats, targets: Array, decoys: Array) -> Floats:
    """Return the expected number of wrong targets that reach each of some rising levels of score.

    ``targets`` and ``decoys`` are their numbers at each level.
    """
    reached, smooth = from_above(decoys), np.full(len(levels), np.inf)
    wrong: Floats = reached + 1.0
    for curve, share in _CURVES if decoys.sum() >= FEWEST_DECOYS else ():
        base = np.flatnonzero(reached > np.clip(share * reached[0], _FEWEST_FITTED, _MOST_FITTED))[-1]
        above = slice(base + 1, None)
        if np.count_nonzero(decoys[above]) >= _FEWEST_LEVELS and np.isfinite(levels[base:]).all():
            counts = Counts(levels[above] - levels[base], targets[above], decoys[above])
            smooth[above] = np.minimum(smooth[above], curve(counts))
    rows = np.flatnonzero(np.isfinite(smooth) & (reached < MANY_DECOYS))
    modelled, counted = smooth[rows] + _strays(reached[rows], smooth[rows]), reached[rows] / MANY_DECOYS
    wrong[rows] = counted * wrong[rows] + (1 - counted) * modelled
    return wrong


def _strays(decoys: Array, smooth: Floats) -> Floats:
    """Return the posterior mean of the strays' count, where the smooth tail expects some of the decoys.

    That j of D decoys are strays has the weight ``Gamma(j + STRAYS) / j! * m^(D - j) / (D - j)!``.
    """
    weight, total, moment = np.ones(len(decoys)), np.ones(len(decoys)), np.zeros(len(decoys))
    for j in range(1, MANY_DECOYS):
        weight = weight * (j - 1 + STRAYS) / j * (decoys - j + 1).clip(0) / smooth.clip(1e-6)
        total, moment = total + weight, moment + j * weight
    return STRAYS + moment / total
