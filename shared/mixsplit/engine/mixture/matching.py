"""Matching by tolerance: each candidate as a vector over a spectrum's peaks.

A library peak takes at most one of the spectrum's peaks, and no two take the same. A library peak that
takes none is a dimension of its own. So entries stay unit vectors with no negative dot product, which is
all that M-SPLIT's bound needs.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.library.entries import MAX_ENTRY_PEAKS, Fragments
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import NO_PEAK, Queries, may_match, peak_at, query_at

SHADOWED = -2
"""In place of a peak's number: a stronger peak of the same entry took it."""


class Matches(NamedTuple):
    """For each spectrum and slot: an entry (negative if none), its cosine, and its peaks' partners.

    ``hit`` lists the ``hit_count`` peaks that have a partner, which at high resolution are few.
    """

    entry: Ints
    cosine: Floats
    peak: Array
    weight_sum: Floats32
    hit_count: Ints
    hit: Array


def match_candidates(queries: Queries, fragments: Fragments, candidates: Ints) -> Matches:
    """Match each spectrum's candidates to its peaks."""
    entry, shape = np.ascontiguousarray(candidates), candidates.shape
    peak, hit = (np.empty((*shape, MAX_ENTRY_PEAKS), kind) for kind in (np.int16, np.uint8))
    cosine, weight_sum, hit_count = (np.zeros(shape, kind) for kind in (np.float64, np.float32, np.int64))
    matches = Matches(entry, cosine, peak, weight_sum, hit_count, hit)
    _match(queries, fragments, matches, np.full(np.diff(queries.offsets).max(initial=0), -1))
    return matches


@lean
def _match(queries: Queries, fragments: Fragments, matches: Matches, taken_by: Ints) -> None:
    turn = 0
    for spectrum in range(len(matches.entry)):
        query = query_at(queries, spectrum)
        for slot, entry in enumerate(matches.entry[spectrum]):
            if entry < 0:
                continue
            turn += 1
            a, b = fragments.offsets[entry], fragments.offsets[entry + 1]
            mz, weight, partners = fragments.mz[a:b], fragments.weight[a:b], matches.peak[spectrum, slot]
            hits, found, weight_sum = matches.hit[spectrum, slot], 0, np.float32(0)
            for theirs in range(len(mz)):
                partners[theirs], hits[np.uint64(found)] = NO_PEAK, theirs
                found, weight_sum = found + may_match(query.occupied, mz[theirs]), weight_sum + weight[theirs]
            cosine, count = 0.0, 0
            for theirs in hits[:found]:
                ours = peak_at(query, mz[theirs])
                if ours == NO_PEAK:
                    continue
                if taken_by[ours] == turn:
                    partners[theirs] = SHADOWED
                else:
                    partners[theirs], taken_by[ours], hits[count], count = ours, turn, theirs, count + 1
                    cosine += np.float64(query.weight[ours]) * weight[theirs]
            matches.cosine[spectrum, slot], matches.hit_count[spectrum, slot] = cosine, count
            matches.weight_sum[spectrum, slot] = weight_sum
