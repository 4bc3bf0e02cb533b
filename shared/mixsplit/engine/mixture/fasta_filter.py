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

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.mixture.filter import (
    POSTING,
    Heaps,
    Shortlists,
    Windows,
    bin_of,
    empty_heaps,
    empty_starts,
    replace_worst,
)
from mixsplit.engine.mixture.precursors import (
    Observed,
    envelope_cosine,
    envelope_odds,
    observed_in,
    survey_reach,
)
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Sequences
from mixsplit.library.intensities import B2, MOST_IONS, Y2, Ladder, empty_ladder, fill_ladder
from mixsplit.library.peptide_shard import Ions, PeptideShard
from mixsplit.library.shards import row_blocks, window_rows
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.spectra.queries import Queries, query_at, rank_peaks
from mixsplit.spectra.table import Spectra

BLOCK = 2048
SELECTED, CO_ISOLATED = 0, 1
MAIN_WEIGHT = 0.2
"""A fragment is indexed if its weight is at least this part of the strongest one's."""
SELECTED_ION_WORTH, ISOTOPE_WORTH, ENVELOPE_WORTH = 2.0, 1.0, 0.35
"""The scores for being the selected ion, for having it as an isotope, and for each nat of an MS1 envelope."""
LEADING_SHARE = 0.2
"""For the co-isolated peptides, this part of the peaks, the strongest, all rank as the last of them."""
_MOST_BINS_PER_MZ = 16.0
# Weights and surprises are whole numbers of these parts. Sums are then exact, and two fit in one word.
_WEIGHT_PARTS, _SURPRISE_PARTS, _MOST_SURPRISE = 4096, 256, 30.0


class _Index(NamedTuple):
    """A block's fragments as predicted, and sorted by m/z: ``starts[b]:starts[b + 1]`` are those of bin b."""

    bins_per_mz: float
    starts: Array
    predicted: Array
    fragments: Array
    weight_sum: Floats32
    sums: Ints


class _Clues(NamedTuple):
    """What the filter knows of the spectra. Each half of a peak's ``surprise`` serves one shortlist."""

    surprise: Array
    usual: Floats
    observed: Observed


def filter_peptides(
    spectra: Spectra, queries: Queries, shard: PeptideShard, parameters: Parameters, own_rows_only: bool
) -> Shortlists:
    """Return the best ions of each spectrum's window. Of equal scores, the earlier row wins."""
    starts, stops = window_rows(shard, spectra.window_low, spectra.window_high, own_rows_only)
    heaps = empty_heaps(len(spectra), parameters.candidates)
    observed = observed_in(spectra, parameters.precursor_spread)
    clues = _Clues(np.zeros(len(queries.mz), np.int64), np.zeros((len(spectra), 2)), observed)
    _fill_surprises(queries, np.empty(spectra.most_peaks, np.int32), clues)
    index = _empty_index(parameters.accuracy.tolerance_da + 700e-6 * parameters.accuracy.tolerance_ppm)
    sequences = Sequences(shard.peptides.residue_offsets, shard.peptides.residues, shard.residue_masses)
    ladder = empty_ladder(shard.letters, parameters.intensity_model)
    for position, end, lows, highs in row_blocks(starts, stops, BLOCK):
        block = Ions(*(values[position:end] for values in shard.ions))
        _sort_fragments(index, _predict_block(block, sequences, ladder, index))
        _search_block(queries, clues, block, index, Windows(shard.info.first + position, lows, highs), heaps)
    return Shortlists(heaps.rows, heaps.scores, stops - starts)


def _empty_index(tolerance: float) -> _Index:
    bins_per_mz = min(2 / tolerance, _MOST_BINS_PER_MZ)
    starts = empty_starts(bins_per_mz, np.uint32)
    predicted, fragments = np.empty((2, BLOCK * MOST_IONS), POSTING)
    weight_sum, sums = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.int64)
    return _Index(bins_per_mz, starts, predicted, fragments, weight_sum, sums)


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
                surprise = min(np.log1p((count + 2) / (meetings * (place + 2))), _MOST_SURPRISE)
                clues.surprise[queries.offsets[spectrum] + peak] += (
                    int(surprise * _SURPRISE_PARTS) << 32 * kind
                )
                clues.usual[spectrum, kind] += surprise * meetings / (1 + meetings) / count


@lean
def _predict_block(block: Ions, sequences: Sequences, ladder: Ladder, index: _Index) -> int:
    """List each ion's main fragments at unit norm, and count them. Only 3+ and higher ions get y2+."""
    count = 0
    for ion, peptide in enumerate(block.peptide):
        residues = sequences.residues[sequences.offsets[peptide] : sequences.offsets[peptide + 1]]
        charge = as_int(block.charge[ion])
        listed, strongest = fill_ladder(residues, sequences.masses, charge, B2 if charge > 2 else Y2, ladder)
        least, kept, squares, total = np.float32(MAIN_WEIGHT * strongest), 0, 0.0, 0.0
        for place in range(np.uint64(listed)):
            weight = ladder.weight[place]
            ladder.mz[np.uint64(kept)], ladder.weight[np.uint64(kept)] = ladder.mz[place], weight
            kept += weight >= least
        for weight in ladder.weight[:kept]:
            squares, total = squares + np.float64(weight) ** 2, total + weight
        scale = 1 / np.sqrt(max(squares, 1e-60))
        for place in range(np.uint64(kept)):
            fragment = index.predicted[np.uint64(count) + place]
            fragment["mz"], fragment["entry"] = ladder.mz[place], ion
            fragment["weight"] = int(ladder.weight[place] * (scale * _WEIGHT_PARTS))
        index.weight_sum[ion], count = total * scale, count + kept
    return count


@lean
def _sort_fragments(index: _Index, count: int) -> None:
    """Sort the predicted fragments by bin, by counting."""
    starts, total = index.starts, 0
    for place in range(len(starts)):
        starts[place] = 0
    for fragment in index.predicted[:count]:
        starts[bin_of(index, fragment["mz"]) + np.uint64(2)] += 1
    for place in range(len(starts)):
        total += starts[place]
        starts[place] = total
    for fragment in index.predicted[:count]:
        cursor = bin_of(index, fragment["mz"]) + np.uint64(1)
        index.fragments[starts[cursor]] = fragment
        starts[cursor] += 1


@lean
def _search_block(
    queries: Queries, clues: _Clues, block: Ions, index: _Index, windows: Windows, heaps: Heaps
) -> None:
    """Add a block's ions to the shortlists of the spectra whose windows hold them."""
    sums = index.sums
    for spectrum in range(len(windows.lows)):
        if windows.lows[spectrum] >= windows.highs[spectrum]:
            continue
        for ion in range(len(block.charge)):
            sums[ion] = 0
        for peak in range(queries.offsets[spectrum], queries.offsets[spectrum + 1]):
            low, high, surprise = queries.low[peak], queries.high[peak], clues.surprise[peak]
            first_bin, last_bin = bin_of(index, low), bin_of(index, high)
            for slot in range(index.starts[first_bin], index.starts[last_bin + np.uint64(1)]):
                fragment = index.fragments[np.uint64(slot)]
                is_hit = (fragment["mz"] >= low) & (fragment["mz"] < high)
                sums[fragment["entry"]] += surprise * as_int(fragment["weight"]) * is_hit
        _shortlist(clues, spectrum, block, index, windows, heaps)


@inlined
def _selected_ion_worth(selected: float, mz: float, charge: int, reach: float) -> float:
    isotopes = (selected - mz) * (charge / ISOTOPE_STEP)
    isotope = np.floor(isotopes + 0.5)
    is_near = (abs(isotopes - isotope) <= reach * charge) & (isotope >= 0) & (isotope <= 2)
    return float(is_near * (ISOTOPE_WORTH if isotope else SELECTED_ION_WORTH))


@lean
def _shortlist(
    clues: _Clues, spectrum: int, block: Ions, index: _Index, windows: Windows, heaps: Heaps
) -> None:
    """Offer ions to one spectrum's lists. An envelope is looked for only where it could decide."""
    observed, rows, scores = clues.observed, heaps.rows[spectrum], heaps.scores[spectrum]
    selected, charges, spread = observed.precursor_mz[spectrum], observed.charges[spectrum], observed.spread
    survey = slice(observed.survey_offsets[spectrum], observed.survey_offsets[spectrum + 1])
    survey_mz, survey_intensity = observed.survey_mz[survey], observed.survey_intensity[survey]
    start, stop = windows.lows[spectrum], windows.highs[spectrum]
    sums, weight_sum, first_row = index.sums[start:stop], index.weight_sum[start:], windows.first_row + start
    has_survey, has_selected = spread > 0 and len(survey_mz) > 0, spread > 0 and selected > 0
    # The margin keeps rounding from ever deciding whether an ion is looked at.
    most_bonus, reach = ENVELOPE_WORTH * envelope_odds(1.0) * has_survey + 0.01, 5e-6 * spread * selected
    usual, part = clues.usual[spectrum], 1 / (_WEIGHT_PARTS * _SURPRISE_PARTS)
    for ion in range(len(sums)):
        first = (sums[ion] & 0xFFFFFFFF) * part - usual[SELECTED] * weight_sum[ion]
        later = (sums[ion] >> 32) * part - usual[CO_ISOLATED] * weight_sum[ion]
        first_gap, later_gap = scores[SELECTED, 0] - most_bonus, scores[CO_ISOLATED, 0] - most_bonus
        if (first + SELECTED_ION_WORTH < first_gap) & (later < later_gap) | (sums[ion] == 0):
            continue
        mz, charge = block.precursor_mz[start + ion], as_int(block.charge[start + ion])
        if has_selected and (charges == 0 or charges >> charge & 1):
            first += _selected_ion_worth(selected, mz, charge, reach)
        if has_survey and (first >= first_gap or later >= later_gap):
            cosine = envelope_cosine(survey_mz, survey_intensity, mz, charge, survey_reach(mz, spread))
            bonus = ENVELOPE_WORTH * envelope_odds(cosine)
            first, later = first + bonus, later + bonus
        for kind, score in enumerate((first, later)):
            if np.float32(score) > scores[kind, 0]:
                replace_worst(scores[kind], rows[kind], np.float32(score), first_row + ion)  # type: ignore[arg-type]
