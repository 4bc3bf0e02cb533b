"""Nominating peaks: the engine's filter, on scans that are cleaned by their neighbours in time.

A peak that the scans before and after lack is noise or, between staggered windows, belongs to the other half
of the window. A precursor is nominated wherever its score, smoothed over time, has a maximum.
"""

from dataclasses import replace

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.coelution.scans import MASS_PER_HEAVY_ATOM, Scans, fragment_at
from mixsplit.engine.mixture.fasta_filter import filter_peptides
from mixsplit.engine.mixture.filter import EMPTY, filter_shard
from mixsplit.engine.parameters import Parameters
from mixsplit.library.peptide_shard import PeptideShard
from mixsplit.library.shards import Shard, SpectrumShard
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints, ragged_take
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import Queries
from mixsplit.spectra.table import Spectra

MOST_PEAKS = 3
"""Of one precursor, among the scans that are filtered together."""
_ABSENT = 0.2
"""A neighbour that lacks a peak counts as this part of its floor."""
_DISCOUNT, _FEWEST_KEPT = 0.5, 200


def cleaned(scans: Scans, points: Ints, wanted: Bools, is_strict: bool) -> Spectra:
    """Return the ``wanted`` ones of some scans that follow one another, without isotopes.

    Each peak has the geometric mean of its intensity and that on both sides. A side is the next scan or, at a
    discount, the one after: a precursor at the edge of a staggered window shows in every other scan.
    If the filter ``is_strict``, a crowded scan loses the peaks that neither side has.
    """
    places = np.flatnonzero(wanted)
    near = np.pad(points, 2, constant_values=-1)[places[:, None] + np.array([2, 1, 0, 3, 4])]
    offsets, peaks = ragged_take(scans.fragments.offsets, points[places])
    intensity = np.zeros(len(peaks), np.float32)
    _clean(scans, near, _FEWEST_KEPT if is_strict else len(peaks), offsets, intensity)
    kept = np.flatnonzero(intensity > 0)
    return Spectra.of(
        precursor_mz=np.full(len(places), np.nan),
        peak_offsets=np.searchsorted(kept, offsets),
        mz=scans.fragments.mz[peaks[kept]],
        intensity=intensity[kept],
    )


@lean
def _clean(scans: Scans, near: Ints, fewest: int, offsets: Ints, cleaned: Floats32) -> None:
    """Each row of ``near`` has a scan, the two before it and the two after it; -1 is beyond the run."""
    peaks, lookup = scans.fragments, scans.lookup
    for place in range(len(near)):
        scan, ours = near[place, 0], cleaned[offsets[place] : offsets[place + 1]]
        for peak in range(len(ours)):
            mz, height = (
                np.float64(peaks.mz[peaks.offsets[scan] + peak]),
                peaks.intensity[peaks.offsets[scan] + peak],
            )
            product, is_lone = np.float64(height), len(ours) > fewest
            for side in (1, 3):
                beside = float(height) if near[place, side] < 0 else 0.0
                for step in range(2):
                    if beside == 0 and near[place, side + step] >= 0:
                        found = fragment_at(lookup, near[place, side + step], mz)
                        beside = peaks.intensity[found] * _DISCOUNT**step if found >= 0 else 0.0
                product, is_lone = product * max(beside, _ABSENT * peaks.floor[scan]), is_lone and beside == 0
            lighter = fragment_at(lookup, scan, mz - ISOTOPE_STEP)
            is_isotope = lighter >= 0 and height < peaks.intensity[lighter] * 1.5 * mz / MASS_PER_HEAVY_ATOM
            is_dropped = (is_lone or is_isotope) and 0 < peak < len(ours) - 1
            ours[peak] = 0 if is_dropped else max(product ** (1 / 3), 1e-30)


def shortlist(
    spectra: Spectra, queries: Queries, mz_range: Floats, shard: Shard, parameters: Parameters
) -> tuple[Ints, Floats, int]:
    """Filter cleaned scans against a range of precursor m/z, with its upper end left out.

    Return each scan's rows of the shard by surprise, padded with -1, their scores, and the number searched.
    """
    low, high = (np.full(len(spectra), mz) for mz in (mz_range[0], np.nextafter(mz_range[1], 0)))
    spectra = replace(spectra, window_low=low, window_high=high)
    if isinstance(shard, SpectrumShard):
        found = filter_shard(spectra, queries, shard, parameters, False)
    else:
        assert isinstance(shard, PeptideShard)
        found = filter_peptides(spectra, queries, shard, parameters, False)
    rows = np.where(found.rows[:, -1] == EMPTY, EMPTY, found.rows[:, -1] - shard.info.first)
    return rows, found.scores[:, -1].astype(np.float64), int(found.searched[0])


def maxima(rows: Ints, points: Ints, scores: Floats, least: float) -> tuple[Ints, Ints]:
    """Return where scores, summed with half of each neighbouring point's, peak above ``least``."""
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
    peaks = np.flatnonzero((summed > before.clip(least)) & (summed >= after))
    peaks = peaks[np.lexsort((-summed[peaks], rows[peaks]))]
    peaks = peaks[np.arange(len(peaks)) - np.searchsorted(rows[peaks], rows[peaks]) < MOST_PEAKS]
    return rows[peaks], points[peaks]
