"""Nominating peaks: the engine's filter, on scans that are cleaned by their neighbours in time.

A peak that the scans before and after lack is noise or, between staggered windows, belongs to the other half
of the window. A precursor is nominated wherever its score, smoothed over time, has a maximum.
"""

from dataclasses import replace

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.coelution.scans import MASS_PER_HEAVY_ATOM, Scans, fragment_at
from mixsplit.engine.mixture.fasta_filter import filter_peptides
from mixsplit.engine.mixture.filter import EMPTY, Shortlists, filter_shard
from mixsplit.engine.parameters import Parameters
from mixsplit.library.peptide_shard import PeptideShard
from mixsplit.library.shards import Shard, SpectrumShard
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints, ragged_take
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import prepare_queries
from mixsplit.spectra.table import Spectra

MOST_PEAKS = 3
"""Of one precursor, among the scans that are filtered together."""
_ABSENT = 0.2
"""A neighbour that lacks a peak counts as this part of its floor."""
_FEWEST_KEPT = 200


def cleaned(scans: Scans, points: Ints, wanted: Bools) -> Spectra:
    """Return the ``wanted`` ones of some scans that follow one another, without isotopes.

    Each peak has the geometric mean of its intensity and that in the scans on both sides. In a crowded scan,
    it is left out if both lack it.
    """
    places = np.flatnonzero(wanted)
    before, after = points[np.abs(places - 1).clip(max=len(points) - 1)], points[(places + 1) % len(points)]
    after = np.where(places == len(points) - 1, before, after)
    offsets, peaks = ragged_take(scans.fragments.offsets, points[places])
    intensity = np.zeros(len(peaks), np.float32)
    _clean(scans, np.column_stack([points[places], before, after]), offsets, intensity)
    kept = np.flatnonzero(intensity > 0)
    return Spectra.of(
        precursor_mz=np.full(len(places), np.nan),
        peak_offsets=np.searchsorted(kept, offsets),
        mz=scans.fragments.mz[peaks[kept]],
        intensity=intensity[kept],
    )


@lean
def _clean(scans: Scans, triples: Ints, offsets: Ints, cleaned: Floats32) -> None:
    peaks, lookup = scans.fragments, scans.lookup
    for place in range(len(triples)):
        scan, ours = triples[place, 0], cleaned[offsets[place] : offsets[place + 1]]
        for peak in range(len(ours)):
            mz, height = (
                np.float64(peaks.mz[peaks.offsets[scan] + peak]),
                peaks.intensity[peaks.offsets[scan] + peak],
            )
            product, is_lone = np.float64(height), len(ours) > _FEWEST_KEPT
            for neighbour in triples[place, 1:]:
                found = fragment_at(lookup, neighbour, mz)
                product *= peaks.intensity[found] if found >= 0 else _ABSENT * peaks.floor[neighbour]
                is_lone &= found < 0
            lighter = fragment_at(lookup, scan, mz - ISOTOPE_STEP)
            is_isotope = lighter >= 0 and height < peaks.intensity[lighter] * 1.5 * mz / MASS_PER_HEAVY_ATOM
            is_dropped = (is_lone or is_isotope) and 0 < peak < len(ours) - 1
            ours[peak] = 0 if is_dropped else max(product ** (1 / 3), 1e-30)


def shortlist(
    spectra: Spectra, mz_range: tuple[float, float], shard: Shard, parameters: Parameters
) -> Shortlists:
    """Filter cleaned scans against the rows in a range of precursor m/z, with its upper end left out."""
    low, high = (np.full(len(spectra), mz) for mz in (mz_range[0], np.nextafter(mz_range[1], 0)))
    spectra = replace(spectra, window_low=low, window_high=high)
    queries = prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, parameters.accuracy)
    if isinstance(shard, PeptideShard):
        return filter_peptides(spectra, queries, shard, parameters, False)
    assert isinstance(shard, SpectrumShard)
    return filter_shard(spectra, queries, shard, parameters, False)


def maxima(rows: Ints, points: Ints, scores: Floats) -> tuple[Ints, Ints]:
    """Return the rows and points at which the listed scores, summed with half of each neighbour's, peak."""
    listed = np.flatnonzero((rows != EMPTY) & (scores > 0))
    order = listed[np.lexsort((points[listed], rows[listed]))]
    rows, points, scores = rows[order], points[order], scores[order]
    follows = (np.diff(rows) == 0) & (np.diff(points) == 1)

    def beside(values: Floats) -> tuple[Floats, Floats]:
        before, after = np.zeros((2, len(values)))
        before[1:], after[:-1] = values[:-1] * follows, values[1:] * follows
        return before, after

    summed = scores + 0.5 * np.add(*beside(scores))
    before, after = beside(summed)
    peaks = np.flatnonzero((summed > before) & (summed >= after))
    peaks = peaks[np.lexsort((-summed[peaks], rows[peaks]))]
    peaks = peaks[np.arange(len(peaks)) - np.searchsorted(rows[peaks], rows[peaks]) < MOST_PEAKS]
    return rows[peaks], points[peaks]
