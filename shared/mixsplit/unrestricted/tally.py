"""What is kept of a search of some proteins: a histogram of the scores, and the best hits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.tables import Table, column
from mixsplit.unrestricted.cpc import find_alignments
from mixsplit.unrestricted.ladders import NAT, Ladders
from mixsplit.unrestricted.patterns import C_TERMINAL
from mixsplit.unrestricted.score import evidence_cells, score_alignments

SCORE_BINS = 160
"""Bin ``k`` counts the scores from ``k`` up to ``k + 1``; the last takes all higher ones too."""
BEST_HITS = 16
_HITS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Hits(Table):
    """Scored alignments.

    ``ion_type`` is ``2 * ladder + terminus``. ``site`` is the first cleavage site from that terminus,
    as the number of letters of the text before it, and ``mass`` that of the fragment there in
    microdaltons. ``span`` counts the residues from there to the closed far end, or is 0 if that is open.
    """

    ion_type: Array = column("<i4")
    score: Array = column("<i4")
    site: Ints = column("<i8")
    mass: Ints = column("<i8")
    span: Array = column("u1")

    def distinct(self) -> Self:
        """Keep the best hit of each ion type and site: overlapping clusters tell of one peptide."""
        order = np.lexsort((self.span, self.mass, -self.score, self.site, self.ion_type))
        is_new_type = np.diff(self.ion_type[order], prepend=-1) != 0
        is_new_site = np.diff(self.site[order], prepend=-1) != 0
        return self.take(order[is_new_type | is_new_site])

    def best(self) -> Self:
        """Keep the `BEST_HITS` of each ion type, in order; of equal scores, the earliest in the text."""
        order = np.lexsort((self.site, -self.score, self.ion_type))
        kinds = self.ion_type[order]
        return self.take(order[np.arange(len(kinds)) - np.searchsorted(kinds, kinds) < BEST_HITS])


@dataclass(frozen=True, eq=False)
class Tally:
    """The ``histogram`` of scores by ion type, and the best ``hits``."""

    histogram: Ints
    hits: Hits

    def plus(self, other: Self) -> Self:
        """Return the tally of both sets of proteins, exactly as one search of them gives it."""
        hits = Hits.concatenate([self.hits, other.hits]).best()
        return type(self)(self.histogram.astype(np.int64) + other.histogram, hits)

    def moved(self, letters: int) -> Self:
        """Return the tally as it would be with this many letters before the text."""
        return replace(self, hits=replace(self.hits, site=self.hits.site + letters))


def tally_proteins(patterns: Ints, ladders: Ladders, floors: Ints) -> Tally:
    """Find and score every alignment that reaches its ladder's floor."""
    cells, parts = evidence_cells(ladders), []
    for found in find_alignments(patterns, ladders, floors):
        score, site, mass, end = score_alignments(patterns, ladders, cells, found)
        forward = np.where(found.terminus == C_TERMINAL, patterns.shape[1] - 1 - site, site)
        kind, span = 2 * found.ladder + found.terminus, np.maximum(end - site, 0)
        parts.append(Hits.of(ion_type=kind, score=score, site=forward, mass=mass, span=span))
        if sum(map(len, parts[1:])) > _HITS_AT_ONCE:  # A repeat gives many clusters at every site.
            parts = [Hits.concatenate(parts).distinct()]
    hits = Hits.concatenate(parts).distinct()
    bins = hits.ion_type * SCORE_BINS + np.minimum(hits.score // NAT, SCORE_BINS - 1)
    histogram = np.bincount(bins, minlength=2 * len(ladders) * SCORE_BINS)
    return Tally(histogram.reshape(-1, SCORE_BINS), hits.best())


def choose_floors(patterns: Ints, ladders: Ladders, rate: float) -> Ints:
    """Return for each ladder the highest weight that alignments to random residues reach at this rate.

    ``rate`` is per residue and terminus. Ever longer parts of the patterns raise the floors in turn,
    so that the many light alignments are never listed at length.
    """
    floors, points = np.zeros(len(ladders), np.int64), patterns.shape[1]
    for length in (min(100, points), min(2000, points), points):
        counts = np.zeros((len(ladders), 256), np.int64)
        prefixes = patterns[0, :length]
        for found in find_alignments(np.stack([prefixes, prefixes[-1] - prefixes[::-1]]), ladders, floors):
            np.add.at(counts, (found.ladder, found.weight), 1)
        reaching = counts[:, ::-1].cumsum(axis=1)
        enough = 2 * rate * length if length == points else max(4 * rate * length, 40)
        floors = np.maximum(floors, (reaching >= enough).sum(axis=1) - 1)
    return floors
