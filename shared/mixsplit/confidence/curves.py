"""A rising curve through points of which many may be wrong: what joins one time scale to another.

The curve is straight between knots at quantiles of x. It starts from medians, and is refined by least
squares with Tukey's biweight and a penalty on bends.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[np.float64]

FEWEST_POINTS = 6
MOST_POINTS = 4000  # more are thinned evenly along x
POINTS_TO_BEND = 40  # fewer start from a straight line
ROUNDS = 6
BIWEIGHT = 4.685  # residuals beyond this many spreads have no weight
STIFFNESS = 0.5  # a bend costs as much as this many points that miss by its depth
LEAST_SLOPE = 1e-3  # as a share of the mean slope, so that the curve has an inverse
SIGNIFICANT = 3.0  # standard errors by which ranks must correlate
TIGHT = 0.2  # or else the spread must be under this share of that of y, which few points can show


@dataclass(frozen=True, eq=False)
class Curve:
    """y as a strictly rising function of x. Beyond its knots it goes on at its mean slope; NaN stays NaN."""

    x: Values
    y: Values
    spread: float  # the robust standard deviation of the residuals, in units of y; above zero

    def __call__(self, x: ArrayLike) -> Values:
        """y at each x."""
        return _along(np.asarray(x, np.float64), self.x, self.y)

    def inverse(self, y: ArrayLike) -> Values:
        """The x at which the curve reaches each y."""
        return _along(np.asarray(y, np.float64), self.y, self.x)


def fit_curve(x: ArrayLike, y: ArrayLike) -> Curve | None:
    """The curve of y on x, or None where y does not rise with x. Pairs that are not finite are left out.

    Noise in x flattens the curve, so give the better known quantity as x if the inverse is wanted.
    """
    x, y = _ordered(np.asarray(x, np.float64), np.asarray(y, np.float64))
    if len(x) < FEWEST_POINTS or np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    knots = np.unique(np.quantile(x, np.linspace(0, 1, max(2, round(0.4 * np.sqrt(len(x)))))))
    heights = _line(x, y, knots) if len(x) < POINTS_TO_BEND else _medians(x, y, knots)
    least_spread = 1e-6 * float(np.ptp(y))
    for _ in range(ROUNDS):
        residuals = y - np.interp(x, knots, heights)
        scaled = residuals / (BIWEIGHT * max(robust_spread(residuals), least_spread))
        heights = heights + _correction(x, residuals, np.maximum(1 - scaled**2, 0) ** 2, knots, heights)
    heights = _rising(heights)
    spread = robust_spread(y - np.interp(x, knots, heights)) * np.sqrt(len(x) / (len(x) - len(knots)))
    correlated = np.corrcoef(_ranks(x), _ranks(y))[0, 1] * np.sqrt(len(x) - 1) > SIGNIFICANT
    if heights[-1] <= heights[0] or not (correlated or spread < TIGHT * robust_spread(y - np.median(y))):
        return None
    heights += LEAST_SLOPE * np.ptp(heights) * _lift(knots, heights)
    return Curve(knots, heights, max(float(spread), least_spread))


def robust_spread(residuals: Values) -> float:
    """The standard deviation of normal residuals about zero, from their median size."""
    return 1.4826 * float(np.median(np.abs(residuals)))


def _along(at: Values, x: Values, y: Values) -> Values:
    beyond = at - np.clip(at, x[0], x[-1])
    return np.asarray(np.interp(at, x, y) + beyond * (y[-1] - y[0]) / (x[-1] - x[0]))


def _ordered(x: Values, y: Values) -> tuple[Values, Values]:
    """The finite pairs in the order of x, and no more than MOST_POINTS of them."""
    rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
    rows = rows[np.argsort(x[rows], kind="stable")]
    if len(rows) > MOST_POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, MOST_POINTS).astype(np.int64)]
    return x[rows], y[rows]


def _line(x: Values, y: Values, knots: Values) -> Values:
    """Siegel's line of repeated medians, at the knots."""
    slope = np.median([np.median((y - b)[x != a] / (x - a)[x != a]) for a, b in zip(x, y, strict=True)])
    return np.asarray(np.median(y - slope * x) + slope * knots)


def _medians(x: Values, y: Values, knots: Values) -> Values:
    """The path through the medians of equal groups of points, at the knots."""
    groups = np.linspace(0, len(x) - 1, len(x) - len(x) % (2 * len(knots))).round().astype(np.int64)
    groups = groups.reshape(2 * len(knots), -1)
    middles, first = np.unique(np.median(x[groups], axis=1), return_index=True)
    heights = np.median(y[groups], axis=1)[first]
    return _along(knots, middles, _rising(heights)) if len(middles) > 1 else np.full(len(knots), heights[0])


def _correction(x: Values, residuals: Values, weights: Values, knots: Values, heights: Values) -> Values:
    """The change of heights that minimises the weighted squares of the residuals plus those of the bends."""
    count, widths = len(knots), np.diff(knots)
    left = np.minimum(np.searchsorted(knots, x, side="right") - 1, count - 2)
    share = (x - knots[left]) / widths[left]

    def summed(to_left: Values, to_right: Values) -> Values:
        lefts = np.bincount(left, weights * to_left, count)
        return np.asarray(lefts + np.bincount(left + 1, weights * to_right, count), np.float64)

    beside = np.bincount(left, weights * share * (1 - share), count - 1)
    normal = np.diag(summed((1 - share) ** 2, share**2) + 1e-9) + np.diag(beside, 1) + np.diag(beside, -1)
    slopes = np.diff(np.eye(count), axis=0) / widths[:, None]
    bends = np.diff(slopes, axis=0) * np.minimum(widths[:-1], widths[1:])[:, None]
    penalty = STIFFNESS * bends.T @ bends
    pull = summed((1 - share) * residuals, share * residuals) - penalty @ heights
    return np.asarray(np.linalg.solve(normal + penalty, pull), np.float64)


def _rising(heights: Values) -> Values:
    """Heights that never fall: midway between the lowest such path above them and the highest below."""
    return np.asarray((np.maximum.accumulate(heights) + np.minimum.accumulate(heights[::-1])[::-1]) / 2)


def _lift(knots: Values, heights: Values) -> Values:
    """What makes each level stretch rise, as a share of the whole width."""
    return np.asarray(np.r_[0.0, np.cumsum(np.diff(knots) * (np.diff(heights) <= 0))] / np.ptp(knots))


def _ranks(values: Values) -> Values:
    """Ranks, with ties sharing their mean."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[group])
