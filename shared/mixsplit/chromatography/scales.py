"""How a value that is expected of a peptide follows what a run measures, for right and for wrong matches.

The value is a library's time or mobility, or a predicted time, on any scale. It is fitted as a function of
the measurement, and not the reverse: in a slice of a run, the measurement is what selects the matches.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.confidence.curves import Curve, fit_curve, robust_spread
from mixsplit.runtime.arrays import Array, Floats

FEWEST_MATCHES = 10
FREEDOM = 5
"""Deviations follow Student's t with this many degrees of freedom."""
STRAY = 4.0
"""A confident match this many spreads off is a stray: a peak's tail, say, or on another library's scale."""
LEAST_SHARPNESS = 1.25
MOST_SHARPNESS = 100.0
"""Wrong matches deviate at least, and are taken to deviate at most, this many times as far as right ones."""
LEAST_LEVEL_SHARPNESS = 2.0
"""With no curve it takes more: peptides that are seen at all are a little alike, whenever they are seen."""
WIDEST_SLICE = 0.25
"""Measurements that span more than this share of their middle must show a curve, or they say nothing."""
_SPREAD_ERROR = 1.17
"""The standard error of the log of a robust spread, times the root of the number of points."""


class Points(NamedTuple):
    """The measurement and the expected value of some matches."""

    measured: Floats
    expected: Floats

    def where(self, chosen: Array) -> "Points":
        """Return the chosen points."""
        return Points(self.measured[chosen], self.expected[chosen])

    def known(self) -> "Points":
        """Return the points that lack nothing."""
        return self.where(np.isfinite(self.measured) & np.isfinite(self.expected))


@dataclass(frozen=True, eq=False)
class Course:
    """The value that right matches have at each measurement.

    A slice of a run can be too short to show a ``curve``. Its right matches still lie about one ``level``,
    which is reached at the measurement ``middle``.
    """

    curve: Curve | None
    level: float
    middle: float

    @classmethod
    def of(cls, points: Points) -> "Course":
        """Fit the course of some known points."""
        return cls(fit_curve(*points), float(np.median(points.expected)), float(np.median(points.measured)))

    def __call__(self, measured: Floats) -> Floats:
        return self.curve(measured) if self.curve else self.level + 0 * measured


class Scatter(NamedTuple):
    """Values that lie about ``offset + slope * course``."""

    offset: float
    slope: float
    spread: float


@dataclass(frozen=True, eq=False)
class Scale:
    """Right matches lie within ``spread`` of their course, but for a share of ``strays``.

    Wrong ones follow it part of the way, since time and mobility go with the precursor's mass.
    """

    course: Course
    spread: float
    strays: float
    wrong: Scatter

    @property
    def sharpness(self) -> float:
        """How many times as far wrong matches deviate as right ones."""
        return self.wrong.spread / self.spread

    def odds(self, points: Points, doubt: Floats | float = 0.0, otherwise: Floats | float = 1.0) -> Floats:
        """Return how much likelier each point is if its match is right than if it is wrong.

        That is ``(1 - strays) * right density / wrong density + strays * otherwise``, or ``otherwise`` alone
        for a point that lacks a value. A ``doubt`` of 1 doubles the variance of a right match.
        """
        centre, wrong = self.course(points.measured), self.wrong
        spread = np.minimum(self.spread * np.sqrt(1 + doubt), wrong.spread)
        if_wrong = _density(points.expected - wrong.offset - wrong.slope * centre, wrong.spread)
        ratio = _density(points.expected - centre, spread) / if_wrong
        return np.where(np.isfinite(ratio), (1 - self.strays) * ratio + self.strays * otherwise, otherwise)

    def convert(self, values: Floats, other: "Scale") -> Floats:
        """Return values on another scale of the same slice; the same wrong matches give both their units."""
        return other.course.level + (values - self.course.level) * other.wrong.spread / self.wrong.spread


def fit_scale(right: Points, wrong: Points) -> Scale | None:
    """Return the scale of one run, or None if it does not tell right matches from wrong ones."""
    right, wrong = right.known(), wrong.known()
    count = len(right.measured)
    if count < FEWEST_MATCHES or not np.ptp(right.measured) or not np.ptp(right.expected):
        return None
    course = Course.of(right)
    if not course.curve and np.ptp(right.measured) > WIDEST_SLICE * course.middle:
        return None
    deviation = right.expected - course(right.measured)
    if len(wrong.measured) >= FEWEST_MATCHES:
        scatter = _scatter(course(wrong.measured), wrong.expected)
    else:  # The right matches' own range is the least that wrong ones cover.
        scatter = Scatter(course.level, 0.0, robust_spread(right.expected - course.level))
    spread = course.curve.spread if course.curve else robust_spread(deviation)
    least = LEAST_SHARPNESS
    if not course.curve:  # A level has passed no test yet, so it must stand two standard errors clear.
        error = _SPREAD_ERROR * np.sqrt(1 / count + 1 / max(len(wrong.measured), 1))
        least = max(LEAST_SHARPNESS * np.exp(2 * error), LEAST_LEVEL_SHARPNESS)
    if scatter.spread <= least * spread:
        return None
    spread = max(spread, scatter.spread / MOST_SHARPNESS)
    strays = (np.count_nonzero(np.abs(deviation) > STRAY * spread) + 1) / (count + 2)
    return Scale(course, spread, float(strays), scatter)


def _scatter(course: Floats, values: Floats) -> Scatter:
    """Fit the line through the medians of the lower and the upper half of the points."""
    lower, upper = np.array_split(np.argsort(course, kind="stable"), 2)
    run, rise = (float(np.median(axis[upper]) - np.median(axis[lower])) for axis in (course, values))
    slope = min(max(rise / run, 0.0), 1.0) if run else 0.0
    offset = float(np.median(values - slope * course))
    return Scatter(offset, slope, robust_spread(values - offset - slope * course))


def _density(deviation: Floats, spread: Floats | float) -> Floats:
    return np.asarray(1 / (spread * (1 + (deviation / spread) ** 2 / FREEDOM) ** ((FREEDOM + 1) // 2)))
