"""Spectra made ready for matching: square-root weights, and a quick way to find the peak at an m/z."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import commonness
from mixsplit.runtime.arrays import Array, Floats32, Ints
from mixsplit.runtime.compiled import inlined, lean
from mixsplit.runtime.vectors import quick_log

NO_PEAK = -1
_BITS_PER_MZ, _WORDS = np.float32(32), 1024
"""A map with a bit for each 1/32 m/z, which wraps round, rules out most matches at a glance."""
CELL_WIDTH, _CELLS = np.float32(4), 512
"""Each cell names the first peak that does not end below it."""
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
    peptide's fragment meets there, and ``spread`` the expected size of a true match's error. ``order``
    lists each spectrum's peaks from the strongest down.
    """

    offsets: Ints
    mz: Floats32
    low: Floats32
    high: Floats32
    weight: Floats32
    level: Floats32
    crowding: Floats32
    spread: Floats32
    order: Array
    occupied: Array
    cells: Array


def prepare_queries(offsets: Ints, mz: Floats32, intensity: Floats32, accuracy: Accuracy) -> Queries:
    """Return the matching form of spectra whose peaks are in rising m/z and above 0."""
    count = len(offsets) - 1
    spread = (accuracy.spread_da + accuracy.spread_ppm * 1e-6 * mz).astype(np.float32)
    reach = (accuracy.tolerance_da + accuracy.tolerance_ppm * 1e-6 * mz).astype(np.float32)
    step, common = commonness(accuracy.spread_da, accuracy.spread_ppm)
    crowding = common.take((mz / step + 0.5).astype(np.int64), mode="clip")
    weight, level, order = intensity.copy(), np.empty_like(mz), np.empty(len(mz), np.uint16)
    lookup = np.zeros(count * _WORDS, np.uint64), np.zeros(count * _CELLS, np.uint16)
    queries = Queries(offsets, mz, mz - reach, mz + reach, weight, level, crowding, spread, order, *lookup)
    _prepare(queries)
    return queries


@inlined
def query_at(queries: Queries, spectrum: int) -> Queries:
    """Return views of one spectrum's peaks."""
    a, b = queries.offsets[spectrum], queries.offsets[spectrum + 1]
    return Queries(
        queries.offsets,
        queries.mz[a:b],
        queries.low[a:b],
        queries.high[a:b],
        queries.weight[a:b],
        queries.level[a:b],
        queries.crowding[a:b],
        queries.spread[a:b],
        queries.order[a:b],
        queries.occupied[spectrum * _WORDS :],
        queries.cells[spectrum * _CELLS :],
    )


@lean
def bit_of(mz: np.float32) -> np.uint16:
    """Return the place of an m/z in the map."""
    return np.uint16(np.int32(mz * _BITS_PER_MZ))


@lean
def is_occupied(occupied: Array, bit: np.uint16) -> bool:
    """Tell whether some peak's tolerance reaches this place in the map."""
    return bool(occupied[bit >> np.uint16(6)] >> np.uint64(bit & np.uint16(63)) & np.uint64(1))


@lean
def may_match(occupied: Array, mz: np.float32) -> bool:
    """Return False for most m/z that match no peak, and for none that does."""
    return is_occupied(occupied, bit_of(mz))


@lean
def peak_at(query: Queries, mz: np.float32) -> int:
    """Return what `find_peak` does, without a glance at the map."""
    peak = np.uint64(query.cells[np.uint64(min(max(int(mz / CELL_WIDTH), 0), _CELLS - 1))])
    while peak < np.uint64(len(query.mz)):
        if mz < query.high[peak]:
            return int(np.int64(peak)) if mz >= query.low[peak] else NO_PEAK
        peak += np.uint64(1)
    return NO_PEAK


@lean
def find_peak(query: Queries, mz: float) -> int:
    """Return the peak of one spectrum that matches ``mz``, or `NO_PEAK`."""
    return peak_at(query, np.float32(mz)) if may_match(query.occupied, np.float32(mz)) else NO_PEAK


@lean
def _fill_order(level: Floats32, order: Array) -> None:
    """Sort by counting each peak's betters, which vectorises; equal peaks take the next free places."""
    for free in range(len(order)):
        order[free] = len(order)
    for peak, ours in enumerate(level):
        place = np.int32(0)
        for other in range(len(level)):
            place = np.int32(place + (level[other] > ours))
        while order[place] < len(order):
            place = np.int32(place + 1)
        order[place] = peak


@lean
def _scale_by_density(mz: Floats32, values: Floats32) -> None:
    """Multiply each peak's value by the number of peaks per m/z around it."""
    left, right, one, count = np.uint64(0), np.uint64(0), np.uint64(1), np.uint64(len(mz))
    for peak, here in enumerate(mz):
        while mz[left] < here - DENSITY_REACH:
            left += one
        while right < count and mz[right] <= here + DENSITY_REACH:
            right += one
        span = min(here - mz[0], DENSITY_REACH) + min(mz[count - one] - here, DENSITY_REACH)
        values[peak] *= np.int64(right - left + one) / max(span, DENSITY_REACH)


@lean
def _prepare(queries: Queries) -> None:
    for spectrum in range(len(queries.offsets) - 1):
        query = query_at(queries, spectrum)
        mz, weight, count = query.mz, query.weight, len(query.mz)
        total = 0.0
        for peak in range(count):
            total += weight[peak]
        for peak in range(count):
            share = np.float32(max(weight[peak] / total, 1e-30))
            weight[peak], query.level[peak] = np.sqrt(share), quick_log(share)
        _scale_by_density(mz, query.crowding)
        _fill_order(query.level, query.order)
        for peak in range(1, count):
            # Where two tolerance intervals overlap, the stronger peak takes more of the overlap.
            if query.low[peak] < query.high[peak - 1]:
                lead = weight[peak - 1] / (weight[peak - 1] + weight[peak])
                border = mz[peak - 1] + lead * (mz[peak] - mz[peak - 1])
                border = min(max(border, query.low[peak]), query.high[peak - 1])
                query.high[peak - 1] = query.low[peak] = border
        for peak in range(count):
            bit, last = max(int(query.low[peak] * _BITS_PER_MZ), 0), int(query.high[peak] * _BITS_PER_MZ)
            while bit <= last:
                # The bits from `bit` on that lie in its word, 32 at most.
                width = min(last + 1 - bit, 64 - (bit & 63), 32)
                query.occupied[np.uint64(bit >> 6 & _WORDS - 1)] |= np.uint64((1 << width) - 1 << (bit & 63))
                bit += width
            beyond = int(query.high[peak] / CELL_WIDTH) + 1
            if beyond < _CELLS:
                query.cells[beyond] = peak + 1
        carried = query.cells[0]
        for cell in range(_CELLS):
            query.cells[cell] = carried = max(carried, query.cells[cell])


@lean
def rank_peaks(query: Queries, level: Floats32, rank: Array) -> int:
    """Set each peak's rank, 0 for the strongest, and count the peaks; a level of -inf hides a peak."""
    count, tied, previous = 0, 0, np.float32(np.inf)
    for peak in query.order:
        rank[peak] = tied = tied if query.level[peak] == previous else count
        count, previous = count + (level[peak] > -np.inf), query.level[peak]
    return count
