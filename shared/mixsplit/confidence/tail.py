"""The number of wrong targets above a score, where decoys are too few to count it.

The plain estimate is ``D + 1``: it takes 100 targets to show 1%, and it jumps with every decoy. But decoys
below a score tell of the tail above it. Wrong targets are taken to be of two kinds:

- a smooth tail, the generalised Pareto distribution that the best decoys follow. Its scale and its shape are
  uncertain, so its count ``m`` is the mean over all of them, each weighed by how well it fits;
- strays, which follow no curve. Their count has a gamma prior of shape `STRAYS`, and any decoy that the
  smooth tail explains badly is likely to be one.

With no smooth tail and a shape of 1, this is ``D + 1``. It gives way to that count as decoys become many.
"""

import numpy as np

from mixsplit.runtime.arrays import Array, Floats

STRAYS = 0.2
"""The wrong targets that are allowed for above any score, however high. So 1% takes twenty targets."""
FEWEST_DECOYS = 20
"""No tail is fitted to fewer."""
MANY_DECOYS = 25
"""Above a score that this many decoys reach, the estimate is the plain count."""
_FITTED_SHARE, _FEWEST_FITTED, _MOST_FITTED = 0.25, 15, 200
"""The tail is fitted to this share of the decoys, within these numbers."""
_SHAPES = np.linspace(-0.35, 1.25, 17)
"""0 is an exponential tail, as a log-odds has; 0.33 is that of Student's t with 3 degrees of freedom."""
_SHAPE_WIDTH = 0.1
"""The prior of the shape is Cauchy's, of this width about 0, so that decoys can easily show a heavy tail."""
_SCALES = np.exp(np.linspace(-1.2, 1.2, 25))
"""In units of the median excess."""
_KNOTS = np.expm1(np.linspace(0, 7, 50))
"""The excesses, in that unit, at which the tail is computed."""


def from_above(counts: Array) -> Array:
    """Return how many reach each of some rising levels, given how many are at it."""
    return np.asarray(counts[::-1].cumsum()[::-1])


def wrong_targets(levels: Floats, decoys: Array) -> Floats:
    """Return the expected number of wrong targets that reach each of some rising levels of score.

    ``decoys`` is their number at each level.
    """
    reached = from_above(decoys)
    wrong, total = reached + 1.0, decoys.sum()
    if total < FEWEST_DECOYS:
        return np.asarray(wrong)
    base = np.flatnonzero(reached > np.clip(_FITTED_SHARE * total, _FEWEST_FITTED, _MOST_FITTED))[-1]
    fitted = np.flatnonzero(decoys[base + 1 :]) + base + 1
    if len(fitted) < _FEWEST_FITTED // 2 or not np.isfinite(levels[base:]).all():
        return np.asarray(wrong)
    rows = np.flatnonzero(reached[base + 1 :] < MANY_DECOYS) + base + 1
    smooth = _smooth_tail(levels[fitted] - levels[base], decoys[fitted], levels[rows] - levels[base])
    modelled, counted = smooth + _strays(reached[rows], smooth), reached[rows] / MANY_DECOYS
    wrong[rows] = counted * wrong[rows] + (1 - counted) * modelled
    return np.asarray(wrong)


def _smooth_tail(excess: Floats, counts: Array, at: Floats) -> Floats:
    """Return the posterior mean of ``(n + 1) (1 + shape x / scale)^(-1 / shape)`` at each excess x."""
    unit = np.median(np.repeat(excess, counts.astype(np.int64)))
    shape, scale = (values.reshape(-1, 1) for values in np.meshgrid(_SHAPES, unit * _SCALES))

    def log_base(x: Floats) -> Floats:
        return np.asarray(np.log((1 + shape * x / scale).clip(1e-30)))

    log_density = -np.log(scale) - (1 + 1 / shape) * log_base(excess)
    log_prior = -np.log1p((shape / _SHAPE_WIDTH) ** 2)
    log_weight = (log_density * counts).sum(axis=1) + log_prior.ravel()
    weight = np.exp(log_weight - log_weight.max())
    knots = unit * _KNOTS
    share = (weight[:, None] * np.exp(-log_base(knots) / shape)).sum(axis=0) / weight.sum()
    return np.asarray((counts.sum() + 1) * np.exp(np.interp(at, knots, np.log(share.clip(1e-12)))))


def _strays(decoys: Floats, smooth: Floats) -> Floats:
    """Return the posterior mean of the strays' count, where the smooth tail expects some of the decoys.

    That j of D decoys are strays has the weight ``Gamma(j + STRAYS) / j! * m^(D - j) / (D - j)!``.
    """
    weight, total, moment = np.ones(len(decoys)), np.ones(len(decoys)), np.zeros(len(decoys))
    for j in range(1, MANY_DECOYS):
        weight = weight * (j - 1 + STRAYS) / j * (decoys - j + 1).clip(0) / smooth.clip(1e-6)
        total, moment = total + weight, moment + j * weight
    return STRAYS + moment / total
