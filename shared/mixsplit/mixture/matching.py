"""Matching by tolerance: each candidate as a vector over a spectrum's peaks.

A library peak takes at most one of the spectrum's peaks, and no two take the same. A library peak that
takes none is a dimension of its own. So entries stay unit vectors with no negative dot product, which is
all that M-SPLIT's bound needs.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats, Ints
from mixsplit.compiled import lean
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Fragments
from mixsplit.queries import Queries, find_peak, query_at

SHADOWED = -2
"""In place of a peak's number: a stronger peak of the same entry took it."""


class Matches(NamedTuple):
    """For each spectrum and slot: an entry (negative if none), its cosine, and its peaks' partners."""

    entry: Ints
    cosine: Floats
    peak: Array


def match_candidates(queries: Queries, fragments: Fragments, candidates: Ints) -> Matches:
    """Match each spectrum's candidates to its peaks."""
    peaks = np.empty((*candidates.shape, MAX_ENTRY_PEAKS), np.int16)
    matches = Matches(np.ascontiguousarray(candidates), np.zeros(candidates.shape), peaks)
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
            cosine = 0.0
            for theirs in range(len(mz)):
                ours = find_peak(query, mz[theirs])
                if ours >= 0:
                    if taken_by[ours] == turn:
                        ours = SHADOWED
                    else:
                        taken_by[ours] = turn
                        cosine += np.float64(query.weight[ours]) * weight[theirs]
                partners[theirs] = ours
            matches.cosine[spectrum, slot] = cosine
