"""Spectra made ready for matching: square-root weights, and a quick way to find the peak at an m/z."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats32, Ints
from mixsplit.compiled import inlined, lean
from mixsplit.fragments import commonness

NO_PEAK = -1
CELLS_PER_MZ = 2
CELL_COUNT = 4096
DENSITY_REACH = 60.0
"""Peaks within this m/z of a peak give the density of chance matches there."""


class Accuracy(NamedTuple):
    """The fragment tolerance and the spread of true errors, each as ``da + ppm * mz / 1e6``."""

    tolerance_da: float
    tolerance_ppm: float
    spread_da: float
    spread_ppm: float


class Queries(NamedTuple):
    """The peaks of a batch of spectra or, after `query_at`, of one.

    ``low`` and ``high`` bound the m/z that a peak matches; these intervals never overlap. ``weight`` is
    the square root of the intensity at unit norm, so its square is the share of the ion current, and
    ``level`` is that share's logarithm. ``crowding`` is the number of peaks per m/z that a random
    peptide's fragment meets there, and ``spread`` the expected size of a true match's error.
    """

    offsets: Ints
    mz: Floats32
    low: Floats32
    high: Floats32
    weight: Floats32
    level: Floats32
    crowding: Floats32
    spread: Floats32
    cells: Array


def prepare_queries(offsets: Ints, mz: Floats32, intensity: Floats32, accuracy: Accuracy) -> Queries:
    """Return the matching form of spectra whose peaks are in rising m/z and above 0."""
    count = len(offsets) - 1
    spread = (accuracy.spread_da + accuracy.spread_ppm * 1e-6 * mz).astype(np.float32)
    reach = (accuracy.tolerance_da + accuracy.tolerance_ppm * 1e-6 * mz).astype(np.float32)
    queries = Queries(
        offsets, mz, mz - reach, mz + reach, intensity.copy(), np.empty_like(mz),
        _commonness_at(mz, accuracy), spread, np.empty(count * CELL_COUNT, np.int16),
    )  # fmt: skip
    _prepare(queries)
    return queries


def _commonness_at(mz: Floats32, accuracy: Accuracy) -> Floats32:
    step, table = _commonness_table(accuracy.spread_da, accuracy.spread_ppm)
    return table.take((mz / step + 0.5).astype(np.int64), mode="clip")


_commonness_table = lru_cache(4)(commonness)


@inlined
def query_at(queries: Queries, spectrum: int) -> Queries:
    """Return views of one spectrum's peaks."""
    a, b = queries.offsets[spectrum], queries.offsets[spectrum + 1]
    return Queries(
        queries.offsets, queries.mz[a:b], queries.low[a:b], queries.high[a:b], queries.weight[a:b],
        queries.level[a:b], queries.crowding[a:b], queries.spread[a:b],
        queries.cells[spectrum * CELL_COUNT : (spectrum + 1) * CELL_COUNT],
    )  # fmt: skip


@lean
def find_peak(query: Queries, mz: float) -> int:
    """Return the peak of one spectrum that matches ``mz``, or `NO_PEAK`."""
    peak: int = query.cells[np.uint64(min(max(int(mz * CELLS_PER_MZ), 0), CELL_COUNT - 1))]
    while peak < len(query.mz):
        if mz < query.high[np.uint64(peak)]:
            return peak if mz >= query.low[np.uint64(peak)] else NO_PEAK
        peak += 1
    return NO_PEAK


@lean
def _prepare(queries: Queries) -> None:
    for spectrum in range(len(queries.offsets) - 1):
        query = query_at(queries, spectrum)
        mz, weight, count = query.mz, query.weight, len(query.mz)
        total = 0.0
        for peak in range(count):
            total += weight[peak]
        left = right = cell = 0
        for peak in range(count):
            share = max(weight[peak] / total, 1e-30)
            weight[peak], query.level[peak] = np.sqrt(share), np.log(share)
            while mz[left] < mz[peak] - DENSITY_REACH:
                left += 1
            while right < count and mz[right] <= mz[peak] + DENSITY_REACH:
                right += 1
            span = min(mz[peak] - mz[0], DENSITY_REACH) + min(mz[-1] - mz[peak], DENSITY_REACH)
            query.crowding[peak] *= (right - left + 1) / max(span, DENSITY_REACH)
        for peak in range(1, count):
            # Where two tolerance intervals overlap, the stronger peak takes more of the overlap.
            if query.low[peak] < query.high[peak - 1]:
                lead = weight[peak - 1] / (weight[peak - 1] + weight[peak])
                border = mz[peak - 1] + lead * (mz[peak] - mz[peak - 1])
                border = min(max(border, query.low[peak]), query.high[peak - 1])
                query.high[peak - 1] = query.low[peak] = border
        for peak in range(count + 1):
            last = min(int(query.high[peak] * CELLS_PER_MZ) + 1, CELL_COUNT) if peak < count else CELL_COUNT
            for filled in range(cell, last):
                query.cells[np.uint64(filled)] = peak
            cell = max(cell, last)


@lean
def rank_peaks(level: Floats32, rank: Array) -> int:
    """Set each peak's rank, 0 for the strongest, and count the peaks; a level of -inf hides a peak."""
    count = 0
    for peak in range(len(level)):
        stronger, ours = np.int32(0), level[peak]
        for other in range(len(level)):
            stronger = np.int32(stronger + (level[other] > ours))
        rank[peak] = stronger
        count += level[peak] > -np.inf
    return count
