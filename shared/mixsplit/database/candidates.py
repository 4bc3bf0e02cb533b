"""The filter of a FASTA search: each spectrum's best peptide ions, found through a fragment index.

A window holds tens of thousands of ions. Their main fragments are predicted and indexed a block at a time, as
they are needed: a block's index fits in the processor's cache, serves every spectrum of the batch, follows
the intensities that were learned, and is never stored. Scores do not depend on where blocks begin.

An ion scores the surprise of the peaks that it matches, above what a random one would. One shortlist adds all
precursor evidence to that, and so favours the selected ion. The other is for the peptides isolated with it:
it adds only the MS1 envelope, and gives the strongest peaks, which are seldom theirs, no more than the rest.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats, Floats32, Ints
from mixsplit.batch import Parameters, Spectra
from mixsplit.compiled import as_int, inlined, lean
from mixsplit.database.shard import PeptideShard
from mixsplit.library.entries import Sequences
from mixsplit.library.intensities import MOST_IONS, SERIES, Ladder, empty_ladder, fill_ladder
from mixsplit.library.predict import fill_weights
from mixsplit.library.shards import Shard
from mixsplit.mixture.filter import EMPTY, Shortlists, replace_worst
from mixsplit.mixture.precursors import envelope_cosine, envelope_odds, selected_ion_match, survey_reach
from mixsplit.queries import Queries, query_at, rank_peaks

BLOCK = 4096
SELECTED, CO_ISOLATED = 0, 1
MAIN_WEIGHT = 0.2
"""An ion is indexed if its weight is at least this part of the strongest one's."""
PRIOR_WEIGHT = 0.35
"""What one nat of precursor evidence is worth in surprise at unit norm."""
LEADING_SHARE = 0.2
"""For the co-isolated peptides, this part of the peaks, the strongest, all rank as the last of them."""
_INDEXED_MZ = 2048
_MOST_BINS_PER_MZ = 32.0


class _Block(NamedTuple):
    """Consecutive ions, with room for their main fragments in the order of prediction."""

    first_row: int
    sequences: Sequences
    precursor_mz: Floats
    charge: Array
    fragments: Array
    weight_sum: Floats32


class _Index(NamedTuple):
    """A block's fragments sorted by m/z: ``starts[b]:starts[b + 1]`` are those of bin b."""

    bins_per_mz: float
    starts: Array
    fragments: Array


class _Clues(NamedTuple):
    """What the filter knows of the spectra. ``surprise`` and ``usual`` have a column for each shortlist."""

    surprise: Floats32
    usual: Floats32
    selected: Floats
    charges: Ints
    survey_offsets: Ints
    survey_mz: Floats32
    survey_intensity: Floats32
    precursor_spread: float


_FRAGMENT = np.dtype([("mz", "f4"), ("weight", "f4"), ("ion", "u4")])


def filter_peptides(
    spectra: Spectra, queries: Queries, shard: Shard, parameters: Parameters, own_rows_only: bool
) -> Shortlists:
    """Return the best ions of each spectrum's window. Of equal scores, the earlier row wins."""
    assert isinstance(shard, PeptideShard)
    info, ions = shard.info, shard.ions
    first, stop = (info.first_own, info.stop_own) if own_rows_only else (info.first, info.stop)
    starts = np.searchsorted(ions.precursor_mz, spectra.window_low).clip(
        first - info.first, stop - info.first
    )
    stops = np.searchsorted(ions.precursor_mz, spectra.window_high, "right").clip(starts, stop - info.first)

    shape = (len(spectra), 2, parameters.candidates)
    rows, scores = np.full(shape, EMPTY), np.full(shape, -np.inf, np.float32)
    clues = _Clues(
        np.empty((len(queries.mz), 2), np.float32), np.zeros((len(spectra), 2), np.float32),
        spectra.precursor_mz, spectra.charges, spectra.survey_offsets, spectra.survey_mz,
        spectra.survey_intensity, parameters.precursor_spread,
    )  # fmt: skip
    _fill_surprises(queries, np.empty(spectra.most_peaks, np.int32), clues)
    tolerance = parameters.accuracy.tolerance_da + 700e-6 * parameters.accuracy.tolerance_ppm
    bins_per_mz = min(2 / tolerance, _MOST_BINS_PER_MZ)
    bin_starts, sums = (
        np.empty(int(_INDEXED_MZ * bins_per_mz) + 3, np.uint32),
        np.empty((BLOCK, 2), np.float32),
    )
    ladder, weights, fragments = empty_ladder(), np.empty(MOST_IONS), np.empty((2, 0), _FRAGMENT)

    position = 0
    while (pending := (stops > position) & (stops > starts)).any():
        position = max(position, int(starts[pending].min()))
        end = int(stops[pending & (starts < position + BLOCK)].max().clip(max=position + BLOCK))
        ours = slice(position, end)
        sequences = shard.sequences(ions.peptide[ours])
        if (most := len(SERIES) * len(sequences.residues)) > fragments.shape[1]:
            fragments = np.empty((2, 2 * most), _FRAGMENT)
        block = _Block(
            info.first + position, sequences, ions.precursor_mz[ours], ions.charge[ours], fragments[0],
            np.empty(end - position, np.float32),
        )  # fmt: skip
        index = _Index(bins_per_mz, bin_starts, fragments[1])
        count = _predict_block(block, shard.letters, parameters.intensity_model, ladder, weights)
        _fill_index(block.fragments[:count], index)
        lows, highs = starts.clip(position, end) - position, stops.clip(position, end) - position
        _search_block(queries, clues, block, index, lows, highs, sums, rows, scores)
        position = end
    return Shortlists(rows, scores, stops - starts)


@lean
def _fill_surprises(queries: Queries, rank: Array, clues: _Clues) -> None:
    """Set ``-log`` of the chance that a random fragment meets a peak as strong as each, and its mean."""
    for spectrum in range(len(clues.usual)):
        query = query_at(queries, spectrum)
        count = rank_peaks(query, query.level, rank)
        for peak in range(count):
            meetings = query.crowding[peak] * max(query.high[peak] - query.low[peak], 1e-6)
            for kind in range(2):
                place = max(rank[peak], kind * LEADING_SHARE * count)
                surprise = np.log1p((count + 2) / (meetings * (place + 2)))
                clues.surprise[queries.offsets[spectrum] + peak, kind] = surprise
                clues.usual[spectrum, kind] += surprise * meetings / (1 + meetings) / count


@lean
def _predict_block(block: _Block, letters: Array, model: Floats, ladder: Ladder, weights: Floats) -> int:
    """List the main fragments of each ion at unit norm, and count them."""
    count = 0
    for ion, charge in enumerate(block.charge):
        listed = fill_ladder(block.sequences, letters, ion, as_int(charge), ladder, as_int(0))
        least, first, squares, total = (
            MAIN_WEIGHT * fill_weights(ladder, listed, model, weights),
            count,
            0.0,
            0.0,
        )
        for place in range(listed):
            fragment, is_main = block.fragments[np.uint64(count)], weights[place] >= least
            fragment["mz"], fragment["weight"], fragment["ion"] = ladder.mz[place], weights[place], ion
            squares, total = squares + is_main * weights[place] ** 2, total + is_main * weights[place]
            count += is_main
        scale = np.float32(1 / np.sqrt(max(squares, 1e-60)))
        for place in range(first, count):
            block.fragments[np.uint64(place)]["weight"] *= scale
        block.weight_sum[ion] = total * scale
    return count


@inlined
def _bin(index: _Index, mz: float) -> np.uint64:
    return np.uint64(min(max(int(mz * index.bins_per_mz), 0), len(index.starts) - 3))


@lean
def _fill_index(fragments: Array, index: _Index) -> None:
    """Sort fragments by bin, by counting."""
    starts, total = index.starts, 0
    for place in range(len(starts)):
        starts[place] = 0
    for fragment in fragments:
        starts[_bin(index, fragment["mz"]) + np.uint64(2)] += 1
    for place in range(len(starts)):
        total += starts[place]
        starts[place] = total
    for fragment in fragments:
        cursor = _bin(index, fragment["mz"]) + np.uint64(1)
        index.fragments[starts[cursor]] = fragment
        starts[cursor] += 1


@lean
def _search_block(
    queries: Queries, clues: _Clues, block: _Block, index: _Index, lows: Ints, highs: Ints, sums: Floats32,
    rows: Ints, scores: Floats32,
) -> None:  # fmt: skip
    """Add a block's ions to the shortlists of the spectra whose windows hold them."""
    for spectrum in range(len(lows)):
        if lows[spectrum] >= highs[spectrum]:
            continue
        for ion in range(len(block.charge)):
            sums[ion, SELECTED] = sums[ion, CO_ISOLATED] = 0
        for peak in range(queries.offsets[spectrum], queries.offsets[spectrum + 1]):
            low, high = queries.low[peak], queries.high[peak]
            plain, flattened = clues.surprise[peak, SELECTED], clues.surprise[peak, CO_ISOLATED]
            for slot in range(index.starts[_bin(index, low)], index.starts[_bin(index, high) + np.uint64(1)]):
                fragment = index.fragments[np.uint64(slot)]
                weight = fragment["weight"] * np.float32((fragment["mz"] >= low) & (fragment["mz"] < high))
                sums[fragment["ion"], SELECTED] += plain * weight
                sums[fragment["ion"], CO_ISOLATED] += flattened * weight
        _shortlist(
            clues, spectrum, block, lows[spectrum], highs[spectrum], sums, rows[spectrum], scores[spectrum]
        )


@lean
def _shortlist(
    clues: _Clues, spectrum: int, block: _Block, low: int, high: int, sums: Floats32, rows: Ints,
    scores: Floats32,
) -> None:  # fmt: skip
    """Offer ions to one spectrum's lists. Precursors are looked at only where they could decide."""
    selected, charges, spread = clues.selected[spectrum], clues.charges[spectrum], clues.precursor_spread
    survey = slice(clues.survey_offsets[spectrum], clues.survey_offsets[spectrum + 1])
    survey_mz, survey_intensity = clues.survey_mz[survey], clues.survey_intensity[survey]
    has_survey, has_selected = spread > 0 and len(survey_mz) > 0, spread > 0 and selected > 0
    # Each bound has a margin, so that rounding never decides whether an ion is looked at.
    envelope_bound = PRIOR_WEIGHT * envelope_odds(1.001) * has_survey + 1e-3
    selected_bound = (
        PRIOR_WEIGHT * selected_ion_match(selected, selected, as_int(1), spread)[2] if has_selected else 0.0
    )
    for ion in range(low, high):
        first = sums[ion, SELECTED] - np.float64(clues.usual[spectrum, SELECTED] * block.weight_sum[ion])
        later = sums[ion, CO_ISOLATED] - np.float64(
            clues.usual[spectrum, CO_ISOLATED] * block.weight_sum[ion]
        )
        first_gap, later_gap = scores[SELECTED, 0] - envelope_bound, scores[CO_ISOLATED, 0] - envelope_bound
        if (first + selected_bound + 0.1 < first_gap and later < later_gap) or sums[ion, SELECTED] <= 0:
            continue
        mz, charge = block.precursor_mz[ion], as_int(block.charge[ion])
        if has_selected and (charges == 0 or charges >> charge & 1):
            first += PRIOR_WEIGHT * selected_ion_match(selected, mz, charge, spread)[2]
        if has_survey and (first >= first_gap or later >= later_gap):
            cosine = envelope_cosine(survey_mz, survey_intensity, mz, charge, survey_reach(mz, spread))
            first, later = (
                first + PRIOR_WEIGHT * envelope_odds(cosine),
                later + PRIOR_WEIGHT * envelope_odds(cosine),
            )
        for kind, score in enumerate((np.float32(first), np.float32(later))):
            if score > scores[kind, 0]:
                replace_worst(scores[kind], rows[kind], score, block.first_row + ion)
