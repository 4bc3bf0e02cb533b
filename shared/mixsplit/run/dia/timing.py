"""When a precursor is expected: the curve from a run's time to the library's, or to predicted retention."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from mixsplit.chromatography.retention_model import Peptides, predict, prior
from mixsplit.confidence.curves import Curve, fit_curve, robust_spread
from mixsplit.engine.coelution.scans import T3_WIDTH
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Floats

REACH = 5.0
"""A precursor is sought within this many spreads of its expected time."""
_STRAYS = 0.02
"""The part of true precursors whose time says nothing."""
_FEWEST = 8


@dataclass(frozen=True, eq=False)
class Timing:
    """Retention, on the library's scale or else ``is_predicted``, as a ``curve`` of time; None if unknown.

    ``span`` is the width of the range over which the retention of all candidates is spread.
    """

    curve: Curve | None = field(default=None)
    span: float = 1.0
    is_predicted: bool = False

    @classmethod
    def learned(cls, sure: Entries, apex: Floats, others: Entries, letters: Array, sigma: float) -> Self:
        """Fit the times of precursors that are ``sure``; the ``others`` were found without regard to time.

        In a short slice of a gradient the curve is flat, and still tells which precursors can elute there.
        However well the times fit, a scan is no nearer to its apex than half a peak's ``sigma``.
        """
        is_predicted = bool((np.isnan(sure.retention_time) | (sure.replicates == 0)).mean() > 0.5)
        ours, theirs = (cls(is_predicted=is_predicted).retention(some, letters) for some in (sure, others))
        ours, apex, theirs = ours[np.isfinite(ours)], apex[np.isfinite(ours)], theirs[np.isfinite(theirs)]
        if min(len(ours), len(theirs)) < _FEWEST:
            return cls()
        middle, span = float(np.median(ours)), float(np.ptp(np.quantile(np.r_[ours, theirs], [0.02, 0.98])))
        flat = Curve(np.array([0.0, 1.0]), np.full(2, middle), robust_spread(ours - middle))
        curve = fit_curve(apex, ours)
        curve = curve if curve and curve.spread < 0.9 * flat.spread else flat
        slope = np.ptp(curve.y) / np.ptp(curve.x)
        spread = max(curve.spread * (1 + 2 / np.sqrt(len(ours))), slope * sigma / 2, 5e-3 * span)
        return cls(Curve(curve.x, curve.y, spread), span, is_predicted) if span > 3 * spread else cls()

    def retention(self, entries: Entries, letters: Array) -> Floats:
        """Return each entry's retention; ``letters`` are those of the library's alphabet."""
        if not self.is_predicted:
            return entries.retention_time.astype(np.float64)
        plain = Alphabet()
        codes = (letters[:, None] == plain.letters).argmax(axis=1).astype(np.uint16)
        return predict(prior(), Peptides(entries.residue_offsets, codes[entries.residues]), plain)

    def bounds(self, time: Floats) -> tuple[Floats, Floats]:
        """Return the least and the most retention that is sought at each time."""
        centre, reach = (self.curve(time), REACH * self.curve.spread) if self.curve else (0 * time, np.inf)
        return centre - reach, centre + reach

    def odds(self, retention: Floats, time: Floats) -> Floats:
        """Return the log-odds of precursors at these times, over any other precursor; 0 if unknown."""
        if not self.curve:
            return np.zeros(len(time))
        spread = 0.88 * self.curve.spread
        density = 9 / (3 + ((retention - self.curve(time)) / spread) ** 2) ** 2 / (T3_WIDTH * spread)
        return np.asarray(np.nan_to_num(np.log(_STRAYS + (1 - _STRAYS) * density * self.span)))
