"""Telling data-independent acquisition by its isolation windows, which repeat in cycles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Ints

FEWEST_CYCLES = 3
LONGEST_CYCLE = 30.0
"""In seconds. No elution peak can be followed with scans that lie further apart."""
_MOSTLY = 0.8


@dataclass(frozen=True, eq=False)
class Cycles:
    """Each scan's ``window``, by number, and the seconds since that was last scanned; NaN the first time."""

    window: Ints
    wait: Floats

    @classmethod
    def of(cls, time: Floats, traits: Array) -> Self:
        """Number the windows. ``traits`` has a row for each scan, of all that tells one from another."""
        _, window = np.unique(np.nan_to_num(traits, nan=-1e9).round(3), axis=0, return_inverse=True)
        order, wait = np.lexsort((time, window := window.ravel())), np.full(len(time), np.nan)
        wait[order[1:]] = np.where(np.diff(window[order]) == 0, np.diff(time[order]), np.nan)
        return cls(window, wait)

    @property
    def seconds(self) -> float:
        """The typical time from one scan of a window to its next, or NaN if that cannot show a peak."""
        waits = self.wait[self.wait > 0]
        is_enough = len(waits) >= len(self.wait) / 2 and np.median(waits) <= LONGEST_CYCLE
        return float(np.median(waits)) if len(waits) and is_enough else np.nan

    @property
    def are_regular(self) -> bool:
        """Whether most scans are of windows that come back again and again, at an even pace.

        A data-dependent method may come back to an ion too, but only to a few, and at no set time.
        """
        if np.isnan(self.seconds):
            return False
        recurs = np.bincount(self.window)[self.window] >= FEWEST_CYCLES
        waits = self.wait[np.argsort(self.window, kind="stable")]
        steps = (waits[1:] / waits[:-1].clip(1e-9))[np.isfinite(waits[1:] + waits[:-1])]
        is_even = (steps > 0.6) & (steps < 1 / 0.6)
        return bool(recurs.mean() >= _MOSTLY and is_even.sum() >= _MOSTLY * max(len(steps), 1))
