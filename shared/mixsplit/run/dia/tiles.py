"""Cutting a run into tiles of precursor m/z and time, which the run alone decides."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.library.manifest import SHARD_MARGIN
from mixsplit.run.dia.widths import first_sigma
from mixsplit.run.loading import Labels, Run
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.settings import DEFAULT_HALF_WINDOW

TILE_WINDOWS, TILE_CYCLES = 6, 96
WIDEST_RANGE = 2 * SHARD_MARGIN - 0.5
"""Any range of precursor m/z up to this width lies within one shard."""
_NARROW_WINDOW = 4.0


@dataclass(frozen=True, eq=False)
class Tile:
    """The precursors of some ``ranges`` of m/z, whose apex lies from ``start`` up to ``stop``.

    No window's edge lies inside a range. ``band`` is a number that the tiles of these ranges share, and
    ``rows`` are all the scans that see them or the isotopes of those just below, in order of time.
    """

    band: int
    ranges: Floats
    start: float
    stop: float
    rows: Ints
    times: Floats

    def scans(self, margin: float) -> Ints:
        """Return the rows of its scans, with those of ``margin`` seconds on each side."""
        return self.rows[slice(*np.searchsorted(self.times, [self.start - margin, self.stop + margin]))]

    def holds(self, mz: Floats, time: Floats) -> Bools:
        """Tell which peaks are its own."""
        is_in_range = (mz >= self.ranges[0, 0]) & (mz < self.ranges[-1, 1])
        return np.asarray(is_in_range & (time >= self.start) & (time < self.stop))


@dataclass(frozen=True, eq=False)
class Scheme:
    """The precursor m/z that each scan lets through, from ``low`` up to ``high``, and the tiles.

    ``sigma`` is a first measure of the standard deviation of an elution peak, in seconds.
    """

    low: Floats
    high: Floats
    tiles: list[Tile]
    sigma: float

    @classmethod
    def of(cls, run: Run, half_width: float | None) -> Self | None:
        """Cut up a run, or return None if it has no windows in which peaks can be followed.

        Scans of another FAIMS voltage or range of mobility see other ions, and stay apart.
        """
        labels, sigma = run.contents.labels, None if half_width == np.inf else first_sigma(run)
        if sigma is None:
            return None
        (low, high), time, channel = isolation(labels, half_width), labels.retention_time, channels(labels)
        order, span = np.argsort(time, kind="stable"), TILE_CYCLES * labels.cycles().seconds
        order, tiles, band = order[np.isfinite((time + low)[order])], [], 0
        for number in np.unique(channel[order]):
            ours = order[channel[order] == number]
            for ranges in _bands(np.unique(np.column_stack([low[ours], high[ours]]), axis=0)):
                rows = ours[(high[ours] > ranges[0, 0] - ISOTOPE_STEP) & (low[ours] < ranges[-1, 1])]
                times, band = time[rows], band + 1
                borders = np.linspace(times[0], times[-1] + 1e-3, max(round(np.ptp(times) / span), 1) + 1)
                tiles += [Tile(band, ranges, start, stop, rows, times) for start, stop in pairwise(borders)]
        return cls(low, high, [tile for tile in tiles if len(tile.scans(0))], sigma)


def channels(labels: Labels) -> Ints:
    """Return a number that the scans of one FAIMS voltage and one range of mobility share."""
    traits = np.column_stack([labels.faims_voltage, labels.mobility_low, labels.mobility_high])
    return np.unique(np.nan_to_num(traits, nan=-1e9).round(3), axis=0, return_inverse=True)[1].ravel()


def isolation(labels: Labels, half_width: float | None) -> tuple[Floats, Floats]:
    """Return each scan's window. Where the file gives only evenly spaced centres, windows meet between them.

    A narrow window with none just below it, as in PRM, may have been set on its precursor's second isotope.
    """
    centre = labels.precursor_mz
    steps = np.diff(np.unique(centre[np.isfinite(centre)].round(3)))
    is_even = len(steps) > 1 and np.ptp(steps) < 0.05 * np.median(steps)
    reach = half_width or (float(np.median(steps)) / 2 if is_even else DEFAULT_HALF_WINDOW)
    is_stated = (labels.isolation_high > labels.isolation_low) & (half_width is None)
    low = np.where(is_stated, labels.isolation_low, centre - reach).round(3)
    high = np.where(is_stated, labels.isolation_high, centre + reach).round(3)
    windows, window = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)
    covered = np.r_[-np.inf, np.fmax.accumulate(windows[:-1, 1])]
    is_lone = (windows[:, 0] - covered > ISOTOPE_STEP) & (np.diff(windows).ravel() <= _NARROW_WINDOW)
    return low - is_lone[window.ravel()] * ISOTOPE_STEP / 2, high


def _bands(windows: Floats) -> Iterator[Floats]:
    """Cut the m/z that some windows cover at their edges, and yield the ranges of a few windows at a time."""
    ranges: list[tuple[float, float]] = []
    seen = np.zeros(len(windows), np.bool_)
    for low, high in pairwise(np.unique(windows)):
        covering = (windows[:, 0] <= low) & (windows[:, 1] >= high)
        if not covering.any():
            continue
        if ranges and (seen | covering).sum() > max(TILE_WINDOWS, seen.sum()):
            yield np.array(ranges)
            ranges, seen = [], np.zeros_like(seen)
        ranges += pairwise(np.linspace(low, high, int(np.ceil((high - low) / WIDEST_RANGE)) + 1))
        seen |= covering
    yield np.array(ranges)
