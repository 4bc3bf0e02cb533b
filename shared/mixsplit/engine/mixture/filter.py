"""The filter: each spectrum's best library entries, found through a fragment index.

M-SPLIT keeps the top K by projected cosine. That alone loses a faint peptide that shares one strong peak
with the main one, so as many again are kept by surprise, which weighs a peak by its rank only. Both
take each entry's `INDEXED_PEAKS` strongest peaks, at unit norm.

The library is indexed a block at a time, as it is needed: a block's index fits in the processor's cache,
serves every spectrum of the batch, and is never stored. Scores do not depend on where blocks begin.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mixsplit.engine.mixture.evidence import fill_surprise
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Fragments
from mixsplit.library.shards import SpectrumShard, row_blocks, window_rows
from mixsplit.runtime.arrays import Array, Floats32, Ints
from mixsplit.runtime.compiled import inlined, lean
from mixsplit.runtime.vectors import ROWS, add_to_row, prefetch, rows_to_columns
from mixsplit.spectra.queries import Queries, query_at
from mixsplit.spectra.table import MAX_QUERY_PEAKS, Spectra

BLOCK = 2048
INDEXED_PEAKS = 24
"""A block has fewer than 2 ** 16 of them."""
EMPTY = -1
BY_PROJECTED_COSINE, BY_SURPRISE = 0, 1
_INDEXED_MZ = 2048
_NO_SCORE, _HIGH_SCORE = np.float32(-np.inf), np.float32(16)
_BISECTIONS = 12
_STRETCH = 64
POSTING = np.dtype([("mz", "f4"), ("weight", "u2"), ("entry", "u2")])
"""One peak in a fragment index, with the place of its entry in the block."""
_RANGE = np.dtype([("peak", "u4"), ("start", "u4"), ("stop", "u4")])
_FULL_WEIGHT = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Shortlists:
    """Library rows and their scores, shaped (spectrum, list, place), in no order; `EMPTY` pads them.

    ``searched`` counts the entries in each spectrum's window.
    """

    rows: Ints
    scores: Floats32
    searched: Ints


class Heaps(NamedTuple):
    """`Shortlists` as kernels fill them: each list is a heap with its worst member first."""

    rows: Ints
    scores: Floats32


class Windows(NamedTuple):
    """Each spectrum's range of the entries of a block, which begins at the library's ``first_row``."""

    first_row: int
    lows: Ints
    highs: Ints


class _Index(NamedTuple):
    """A block's peaks sorted by m/z bin, and room for one spectrum's sums over its entries."""

    bins_per_mz: np.float32
    starts: Array
    postings: Array
    weight_sum: Floats32
    ranges: Array
    sums: Floats32
    scores: Floats32


def filter_shard(
    spectra: Spectra, queries: Queries, shard: SpectrumShard, parameters: Parameters, own_rows_only: bool
) -> Shortlists:
    """Return the best entries of each spectrum's window. Of equal scores, the earlier row wins."""
    starts, stops = window_rows(shard, spectra.window_low, spectra.window_high, own_rows_only)
    heaps = empty_heaps(len(spectra), parameters.candidates)
    surprise, usual = np.empty_like(queries.mz), np.empty(len(spectra), np.float32)
    _fill_surprises(queries, np.empty(spectra.most_peaks, np.int32), surprise, usual)
    index = _empty_index(parameters.accuracy.tolerance_da + 700e-6 * parameters.accuracy.tolerance_ppm)
    for position, end, lows, highs in row_blocks(starts, stops, BLOCK):
        _fill_index(shard.fragments(position, end), index)
        windows = Windows(shard.info.first + position, lows, highs)
        _search_block(queries, surprise, usual, index, windows, heaps)
    return Shortlists(heaps.rows, heaps.scores, stops - starts)


def empty_heaps(spectra: int, size: int) -> Heaps:
    """Return heaps that any entry can enter."""
    return Heaps(np.full((spectra, 2, size), EMPTY), np.full((spectra, 2, size), -np.inf, np.float32))


def merge_shortlists(parts: list[Shortlists]) -> Shortlists:
    """Return what one shard holding the rows of all the parts would have returned."""
    rows = np.concatenate([part.rows for part in parts], axis=2)
    scores = np.concatenate([part.scores for part in parts], axis=2)
    best = np.lexsort((rows, -scores))[..., : parts[0].rows.shape[2]]
    searched = np.sum([part.searched for part in parts], axis=0)
    return Shortlists(np.take_along_axis(rows, best, 2), np.take_along_axis(scores, best, 2), searched)


def candidate_rows(shortlists: Shortlists) -> tuple[Ints, Ints]:
    """Return the distinct rows of a batch, and each spectrum's candidates as rising places among them."""
    rows = np.sort(shortlists.rows.reshape(len(shortlists.rows), -1), axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = EMPTY
    is_row = rows != EMPTY
    distinct, rows[is_row] = np.unique(rows[is_row], return_inverse=True)
    return distinct, rows


def empty_starts(bins_per_mz: Any, kind: type) -> Array:
    """Return room for the start of each bin, and for the two more that a counting sort takes."""
    return np.empty(int(_INDEXED_MZ * bins_per_mz) + 3, kind)


def _empty_index(tolerance: float) -> _Index:
    bins_per_mz = np.float32(min(1 / tolerance, 32.0))
    starts, postings = empty_starts(bins_per_mz, np.uint16), np.empty(BLOCK * INDEXED_PEAKS + 1, POSTING)
    ranges, sums = np.empty(MAX_QUERY_PEAKS, _RANGE), np.zeros(4 * (BLOCK + ROWS), np.float32)
    weight_sum, scores = np.empty(BLOCK, np.float32), np.empty((3, BLOCK), np.float32)
    return _Index(bins_per_mz, starts, postings, weight_sum, ranges, sums, scores)


@lean
def _fill_surprises(queries: Queries, rank: Array, surprise: Floats32, usual: Floats32) -> None:
    for spectrum in range(len(usual)):
        query = query_at(queries, spectrum)
        ours = surprise[queries.offsets[spectrum] : queries.offsets[spectrum + 1]]
        usual[spectrum] = fill_surprise(query, query.level, rank, ours)


@inlined
def bin_of(index: Any, mz: float) -> np.uint64:
    """Return the bin of an m/z in any index that has ``bins_per_mz`` and ``starts``."""
    return np.uint64(min(max(int(mz * index.bins_per_mz), 0), len(index.starts) - 3))


@inlined
def _indexed_peaks(fragments: Fragments, entry: int) -> tuple[Floats32, Floats32]:
    first = fragments.offsets[entry]
    stop = min(fragments.offsets[entry + 1], first + INDEXED_PEAKS)
    return fragments.mz[first:stop], fragments.weight[first:stop]


@lean
def _fill_index(fragments: Fragments, index: _Index) -> None:
    """Sort a block's peaks by bin, by counting; then ``starts[b]:starts[b + 1]`` are those of bin b."""
    starts, one, two, total = index.starts, np.uint64(1), np.uint64(2), 0
    for place in range(len(starts)):
        starts[place] = 0
    for entry in range(len(fragments.offsets) - 1):
        for mz in _indexed_peaks(fragments, entry)[0]:
            starts[bin_of(index, mz) + two] += 1
    for place in range(len(starts)):
        total += starts[place]
        starts[place] = total
    for entry in range(len(fragments.offsets) - 1):
        mzs, weights = _indexed_peaks(fragments, entry)
        squares, weight_sum = np.float32(1e-30), np.float32(0)
        for weight in weights:
            squares, weight_sum = squares + weight * weight, weight_sum + weight
        scale = np.float32(1) / np.sqrt(squares)
        index.weight_sum[entry] = weight_sum * scale
        for peak in range(len(mzs)):
            cursor = bin_of(index, mzs[peak]) + one
            posting = index.postings[starts[cursor]]
            starts[cursor] += 1
            posting["mz"], posting["entry"] = mzs[peak], entry
            posting["weight"] = max(np.int32(weights[peak] * scale * np.float32(_FULL_WEIGHT)), np.int32(1))


@lean
def _add_matches(query: Queries, surprises: Floats32, index: _Index) -> None:
    """Add up each entry's dot product with a spectrum, the squares of the peaks matched, and its surprise.

    They are rows of four in ``index.sums``. A first loop lists the peaks with postings, and prefetches those.
    """
    ranges, count = index.ranges, np.uint64(0)
    for peak in range(len(query.mz)):
        start = index.starts[bin_of(index, query.low[peak])]
        stop = index.starts[bin_of(index, query.high[peak]) + np.uint64(1)]
        prefetch(index.postings, start)
        ranges[count]["peak"], ranges[count]["start"], ranges[count]["stop"] = peak, start, stop
        count += np.uint64(stop > start)
    unit = np.float32(1 / _FULL_WEIGHT)
    for place in range(count):
        peak = ranges[place]["peak"]
        low, high, weight = query.low[peak], query.high[peak], query.weight[peak]
        to_dot, square, to_surprise = weight * unit, weight * weight, surprises[peak] * unit
        for slot in range(np.uint64(ranges[place]["start"]), np.uint64(ranges[place]["stop"])):
            posting = index.postings[slot]
            hit = np.float32((posting["mz"] >= low) & (posting["mz"] < high))
            theirs = np.float32(posting["weight"]) * hit
            dot, surprise = to_dot * theirs, to_surprise * theirs
            add_to_row(index.sums, posting["entry"], dot, square * hit, surprise)


@lean
def _search_block(
    queries: Queries, surprises: Floats32, usual: Floats32, index: _Index, windows: Windows, heaps: Heaps
) -> None:
    """Add a block's entries to the shortlists, by projected cosine (eq. 2) and by surprise."""
    for spectrum in range(len(usual)):
        start, stop = windows.lows[spectrum], windows.highs[spectrum]
        if start >= stop:
            continue
        window = index.sums[4 * start : 4 * stop]
        for place in range(len(window)):
            window[place] = 0
        _add_matches(query_at(queries, spectrum), surprises[queries.offsets[spectrum] :], index)
        _fill_scores(window, index.weight_sum[start:stop], usual[spectrum], index.scores)
        for kind in range(2):
            scores, rows = heaps.scores[spectrum, kind], heaps.rows[spectrum, kind]
            _keep_best(index.scores[kind, : stop - start], windows.first_row + start, scores, rows)


@lean
def _fill_scores(sums: Floats32, weight_sums: Floats32, usual: np.float32, columns: Floats32) -> None:
    """Turn the sums into the two kinds of score, in the first two ``columns``."""
    for row in range(0, len(weight_sums), ROWS):
        rows_to_columns(sums, row, columns)
    by_cosine, by_surprise, surprises = columns[BY_PROJECTED_COSINE], columns[BY_SURPRISE], columns[2]
    for entry in range(len(weight_sums)):
        dot, squares = by_cosine[entry], by_surprise[entry]
        penalty = np.float32(0) if dot > 0 else _NO_SCORE
        by_cosine[entry] = dot / np.sqrt(squares + np.float32(1e-30)) + penalty
        by_surprise[entry] = surprises[entry] - usual * weight_sums[entry] + penalty


@lean
def _count_above(scores: Floats32, bar: np.float32) -> int:
    count = np.int32(0)
    for place in range(len(scores)):
        count = np.int32(count + (scores[place] > bar))
    return int(count)


@lean
def _keep_best(found: Floats32, first_row: int, scores: Floats32, rows: Ints) -> None:
    """Offer a range of rows to a shortlist. A bar, found by bisection, spares it most of the losers."""
    bar, count = scores[0], _count_above(found, scores[0])
    low, high = max(bar, np.float32(0)), _HIGH_SCORE
    for _ in range(_BISECTIONS):
        if 4 * count <= 5 * len(scores):
            break
        trial = (low + high) * np.float32(0.5)
        above = _count_above(found, trial)
        if above >= len(scores):
            bar, low, count = trial, trial, above
        else:
            high = trial
    for start in range(0, len(found) if count else 0, _STRETCH):
        stretch = found[start : start + _STRETCH]
        for place in range(len(stretch) if _count_above(stretch, bar) else 0):
            if stretch[place] > bar and stretch[place] > scores[0]:
                replace_worst(scores, rows, stretch[place], first_row + start + place)


@lean
def replace_worst(scores: Floats32, rows: Ints, score: float, row: int) -> None:
    """Put a new, later row in place of the root of a heap whose root is its worst member."""
    parent, child = 0, 1
    while child < len(scores):
        if child + 1 < len(scores):
            left, right = scores[child], scores[child + 1]
            child += (right < left) | ((right == left) & (rows[child + 1] > rows[child]))
        if scores[child] >= score:
            break
        scores[parent], rows[parent] = scores[child], rows[child]
        parent, child = child, 2 * child + 1
    scores[parent], rows[parent] = score, row
