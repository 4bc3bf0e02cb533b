"""Two ways to carry the best decoys' count on to scores that few of them reach.

One follows the decoys' own decline, and does well where right matches stand clear of them. The other follows
their share among the targets, and does well where the two overlap. Both allow for a heavy tail, and return
the posterior mean of the number of wrong targets that reach each level.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array, Floats

_SHAPES = np.linspace(-0.35, 1.25, 17)
"""0 is an exponential tail; 0.33 is that of Student's t with 3 degrees of freedom."""
_SHAPE_WIDTH = 0.1
"""The prior of the shape is Cauchy's, of this width about 0, so that decoys can easily show a heavy tail."""
_SCALES = np.exp(np.linspace(-1.2, 1.2, 25))
_KNOTS = np.expm1(np.linspace(0, 7, 50))

_BENDS = np.array([1e-3, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6])[:, None]
_BEND_PRIOR = np.array([0.3, 0.2, 0.2, 0.15, 0.08, 0.05, 0.02])
_BEND_FROM = 10
"""The line of log-odds may bend from the score that this many decoys reach."""
_LINE_PRIOR, _LINE_PRECISION = np.array([0.0, 1.0]), np.array([1 / 25, 1 / 4])
_STEPS, _BINS_PER_UNIT = 12, 20


class Counts(NamedTuple):
    """The targets and decoys at each rising ``excess`` of score over some base."""

    excess: Floats
    targets: Array
    decoys: Array

    @property
    def decoy_scores(self) -> Floats:
        """The excess of each decoy, rising. Their median is the unit of both curves."""
        return np.repeat(self.excess, self.decoys.astype(np.int64))


def from_above(counts: Array) -> Array:
    """Return how many reach each of some rising levels, given how many are at it."""
    return np.asarray(counts[::-1].cumsum()[::-1])


def pareto_tail(counts: Counts) -> Floats:
    """Fit the generalised Pareto tail ``(D + 1) (1 + shape x / scale)^(-1 / shape)`` to the D decoys."""
    unit = np.median(decoys := counts.decoy_scores)
    shape, scale = (values.reshape(-1, 1) for values in np.meshgrid(_SHAPES, _SCALES))

    def log_base(x: Floats) -> Floats:
        return np.asarray(np.log((1 + shape * x / scale).clip(1e-30)))

    log_density = -np.log(scale) - (1 + 1 / shape) * log_base(decoys / unit)
    weight = _normalised(log_density.sum(axis=1) - np.log1p((shape.ravel() / _SHAPE_WIDTH) ** 2))
    share = (weight[:, None] * np.exp(-log_base(_KNOTS) / shape)).sum(axis=0).clip(1e-12)
    return np.asarray((len(decoys) + 1) * np.exp(np.interp(counts.excess / unit, _KNOTS, np.log(share))))


def odds_tail(counts: Counts) -> Floats:
    """Fit the log-odds ``s = a + b ln(1 + bend x) / bend`` of a right target, and sum ``1 / (1 + exp(s))``.

    A match is a decoy with probability ``1 / (2 + exp(s))``. For each bend, a and b are taken to be normal
    about their best values.
    """
    scores = counts.decoy_scores
    x, matches = (counts.excess - scores[-_BEND_FROM:][0]) / np.median(scores), counts.targets + counts.decoys
    _, bin_of = np.unique(np.rint(np.arcsinh(x) * _BINS_PER_UNIT), return_inverse=True)
    decoys, size = np.bincount(bin_of, counts.decoys), np.bincount(bin_of, matches)
    centres = np.bincount(bin_of, x * matches) / size
    bent = np.where(centres > 0, np.log1p(_BENDS * centres.clip(0)) / _BENDS, centres)
    mean, spread, log_evidence = _fit_lines(np.stack([np.ones_like(bent), bent], axis=-1), decoys, size)

    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    peps = 1 / (1 + np.exp((mean[..., None] + spread[..., None] * nodes).clip(-40, 40)))
    by_bend = _normalised(log_evidence + np.log(_BEND_PRIOR))
    pep = np.einsum("k,knj,j->n", by_bend, peps, weights / weights.sum())
    return from_above(counts.targets * np.exp(np.interp(x, centres, np.log(pep))))


def _fit_lines(terms: Floats, decoys: Array, size: Array) -> tuple[Floats, Floats, Floats]:
    """Return, by bend and bin, the log-odds and their standard error; and each bend's log evidence."""
    lines = np.tile(_LINE_PRIOR, (len(terms), 1))
    for _ in range(_STEPS):
        odds = np.exp(np.einsum("kni,ki->kn", terms, lines).clip(-30, 30))
        chance, right = 1 / (2 + odds), odds / (1 + odds)
        information = np.einsum("kn,kni,knj->kij", size * chance * (1 - chance) * right**2, terms, terms)
        covariance = np.linalg.inv(information + np.diag(_LINE_PRECISION))
        slope = np.einsum("kn,kni->ki", (size * chance - decoys) * right, terms)
        step = np.einsum("kij,kj->ki", covariance, slope - (lines - _LINE_PRIOR) * _LINE_PRECISION)
        lines = lines + step.clip(-2, 2)
    log_likelihood = (decoys * np.log(chance) + (size - decoys) * np.log1p(-chance)).sum(axis=1)
    penalty = ((lines - _LINE_PRIOR) ** 2 * _LINE_PRECISION).sum(axis=1) - np.log(np.linalg.det(covariance))
    spread = np.sqrt(np.einsum("kni,kij,knj->kn", terms, covariance, terms))
    return np.einsum("kni,ki->kn", terms, lines), spread, log_likelihood - penalty / 2


def _normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())
