"""The filter: each spectrum's best library entries, found through a fragment index.

M-SPLIT keeps the top K by projected cosine. That alone loses a faint peptide that shares one strong peak
with the main one, so as many again are kept by surprise, which weighs a peak by its rank only.

The library is indexed a block at a time, as it is needed: a block's index fits in the processor's cache,
serves every spectrum of the batch, and is never stored. Scores do not depend on where blocks begin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats32, Ints
from mixsplit.batch import Parameters, Spectra
from mixsplit.compiled import lean
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Fragments
from mixsplit.library.shards import SpectrumShard, row_blocks, window_rows
from mixsplit.mixture.evidence import fill_surprise
from mixsplit.queries import Queries, query_at
from mixsplit.vectors import add_to_row

BLOCK = 2048
EMPTY = -1
BY_PROJECTED_COSINE, BY_SURPRISE = 0, 1
_INDEXED_MZ = 2048
_NO_SCORE, _HIGH_SCORE = np.float32(-np.inf), np.float32(16)
_BISECTIONS = 12


@dataclass(frozen=True, eq=False)
class Shortlists:
    """Library rows and their scores, shaped (spectrum, score kind, K), in no order; `EMPTY` pads them.

    ``searched`` counts the entries in each spectrum's window.
    """

    rows: Ints
    scores: Floats32
    searched: Ints


class _Index(NamedTuple):
    """A block's peaks sorted by m/z bin, and room for one spectrum's sums over its entries."""

    bins_per_mz: float
    starts: Array
    mz: Floats32
    weight: Floats32
    entry: Array
    weight_sum: Floats32
    sums: Floats32
    scores: Floats32


def filter_shard(
    spectra: Spectra, queries: Queries, shard: SpectrumShard, parameters: Parameters, own_rows_only: bool
) -> Shortlists:
    """Return the best entries of each spectrum's window. Of equal scores, the earlier row wins."""
    starts, stops = window_rows(shard, spectra.window_low, spectra.window_high, own_rows_only)
    shape = (len(spectra), 2, parameters.candidates)
    rows, scores = np.full(shape, EMPTY), np.full(shape, -np.inf, np.float32)
    surprise, usual = np.empty_like(queries.mz), np.empty(len(spectra), np.float32)
    _fill_surprises(queries, np.empty(spectra.most_peaks, np.int32), surprise, usual)
    index = _empty_index(parameters.accuracy.tolerance_da + 700e-6 * parameters.accuracy.tolerance_ppm)
    for position, end, lows, highs in row_blocks(starts, stops, BLOCK):
        _fill_index(shard.fragments(position, end, parameters.ion_model), index)
        first_row = shard.info.first + position
        _search_block(queries, surprise, usual, index, lows, highs, first_row, rows, scores)
    return Shortlists(rows, scores, stops - starts)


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
    listed = rows[is_row]
    first = listed.min(initial=rows.max())
    is_listed = np.zeros(rows.max() + 1 - first, np.bool_)
    is_listed[listed - first] = True
    distinct = np.flatnonzero(is_listed)
    places = np.empty(len(is_listed), np.int32)
    places[distinct] = np.arange(len(distinct))
    rows[is_row] = places[listed - first]
    return distinct + first, rows


def _empty_index(tolerance: float) -> _Index:
    bins_per_mz = min(1 / tolerance, 32.0)
    peaks = BLOCK * MAX_ENTRY_PEAKS
    return _Index(
        bins_per_mz, np.empty(int(_INDEXED_MZ * bins_per_mz) + 3, np.uint32), np.empty(peaks, np.float32),
        np.empty(peaks, np.float32), np.empty(peaks, np.uint16), np.empty(BLOCK, np.float32),
        np.zeros((BLOCK, 4), np.float32), np.empty((2, BLOCK), np.float32),
    )  # fmt: skip


@lean
def _fill_surprises(queries: Queries, rank: Array, surprise: Floats32, usual: Floats32) -> None:
    for spectrum in range(len(usual)):
        query = query_at(queries, spectrum)
        ours = surprise[queries.offsets[spectrum] : queries.offsets[spectrum + 1]]
        usual[spectrum] = fill_surprise(query, query.level, rank, ours)


@lean
def _bin(index: _Index, mz: float) -> np.uint64:
    return np.uint64(min(max(int(mz * index.bins_per_mz), 0), len(index.starts) - 3))


@lean
def _fill_index(fragments: Fragments, index: _Index) -> None:
    """Sort a block's peaks by bin, by counting; then ``starts[b]:starts[b + 1]`` are those of bin b."""
    starts, one, two = index.starts, np.uint64(1), np.uint64(2)
    for place in range(len(starts)):
        starts[place] = 0
    for mz in fragments.mz[fragments.offsets[0] : fragments.offsets[-1]]:
        starts[_bin(index, mz) + two] += 1
    total = 0
    for place in range(len(starts)):
        total += starts[place]
        starts[place] = total
    for entry in range(len(fragments.offsets) - 1):
        weight_sum = np.float32(0)
        for peak in range(np.uint64(fragments.offsets[entry]), np.uint64(fragments.offsets[entry + 1])):
            cursor = _bin(index, fragments.mz[peak]) + one
            slot = starts[cursor]
            starts[cursor] += 1
            index.mz[slot], index.weight[slot], index.entry[slot] = (
                fragments.mz[peak],
                fragments.weight[peak],
                entry,
            )
            weight_sum += fragments.weight[peak]
        index.weight_sum[entry] = weight_sum


@lean
def _search_block(
    queries: Queries, surprises: Floats32, usual: Floats32, index: _Index, lows: Ints, highs: Ints,
    first_row: int, rows: Ints, scores: Floats32,
) -> None:  # fmt: skip
    """Add a block's entries to the shortlists, by projected cosine (eq. 2) and by surprise."""
    sums = index.sums
    for spectrum in range(len(lows)):
        if lows[spectrum] >= highs[spectrum]:
            continue
        window = sums[lows[spectrum] : highs[spectrum]]
        for entry in range(len(window)):
            window[entry, 0] = window[entry, 1] = window[entry, 2] = window[entry, 3] = 0
        for peak in range(np.uint64(queries.offsets[spectrum]), np.uint64(queries.offsets[spectrum + 1])):
            low, high, weight, surprise = (
                queries.low[peak],
                queries.high[peak],
                queries.weight[peak],
                surprises[peak],
            )
            start, stop = index.starts[_bin(index, low)], index.starts[_bin(index, high) + np.uint64(1)]
            for slot in range(np.uint64(start), np.uint64(stop)):
                hit = np.float32((index.mz[slot] >= low) & (index.mz[slot] < high))
                theirs = index.weight[slot] * hit
                add_to_row(sums, index.entry[slot], weight * theirs, weight * weight * hit, surprise * theirs)
        weight_sums, scale = index.weight_sum[lows[spectrum] :], usual[spectrum]
        by_cosine, by_surprise = index.scores[BY_PROJECTED_COSINE], index.scores[BY_SURPRISE]
        for entry in range(len(window)):
            projected = window[entry, 0] / np.sqrt(window[entry, 1] + np.float32(1e-30))
            by_cosine[entry] = projected if projected > 0 else _NO_SCORE
            by_surprise[entry] = window[entry, 2] - scale * weight_sums[entry] if projected > 0 else _NO_SCORE
        for kind in range(2):
            found = index.scores[kind, : len(window)]
            _keep_best(found, first_row + lows[spectrum], scores[spectrum, kind], rows[spectrum, kind])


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
    for place in range(len(found) if count else 0):
        if found[place] > bar and found[place] > scores[0]:
            replace_worst(scores, rows, found[place], first_row + place)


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
