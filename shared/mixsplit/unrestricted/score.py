"""The score of an alignment, which is our own design: the log odds of the peptide that it suggests.

From the aligned terminus on, each point of the pattern is a cleavage site, which gains the odds of the
peak that it meets or pays for meeting none. Either end of the peptide may carry any mass:

- The *near* end is exact if the shift puts the empty fragment, b0 or y0, on a point. That earns a bonus.
- The *far* end stays open, or is closed at the point where the opposite series gains most. That
  series counts half, since it repeats the cleavages that the first one shows.

Only whole numbers are added, so a score is the same on every machine.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.unrestricted.cpc import Alignments
from mixsplit.unrestricted.ladders import HEAVIEST_FRAGMENT, NAT, Ladders
from mixsplit.unrestricted.patterns import MICRO

EXACT_END, CLOSED_END = 5 * NAT, -2 * NAT
MISSING_OWN, MISSING_OPPOSITE = round(-0.7 * NAT), round(-0.4 * NAT)
ACCURACY = round(2.5 * NAT)
"""A match gains a third of this with no error, and loses two thirds at the edge of the tolerance."""
GIVE_UP = 7 * NAT
"""The walk along the pattern ends once its sum has fallen this far."""
WATER_MASS = round(WATER * MICRO)
LIGHTEST_SITE = 40 * MICRO
"""The least that the residues before the first site weigh: glycine, less ammonia."""
_HEAVIEST = round(HEAVIEST_FRAGMENT * MICRO)
_CELL_BITS = 18
_SCORE, _SITE, _MASS, _END = range(4)


class _Readings(NamedTuple):
    """The evidence of one ladder or of all, with its `evidence_cells` and widest tolerance."""

    mass: Ints
    tolerance: Array
    odds: Array
    cells: Array
    widest: Array


def evidence_cells(ladders: Ladders) -> Array:
    """Return, by ladder and cell of mass, the first reading that a mass in that cell may match."""
    reach = ladders.reading_mass + ladders.reading_tolerance
    borders = np.arange((reach.max(initial=0) >> _CELL_BITS) + 1) << _CELL_BITS
    cells = np.empty((len(ladders), len(borders)), np.uint16)
    for row, part in enumerate(np.split(reach, ladders.readings[1:-1])[: len(ladders)]):
        cells[row] = np.searchsorted(np.maximum.accumulate(part), borders)
    return cells


def score_alignments(patterns: Ints, ladders: Ladders, cells: Array, alignments: Alignments) -> Ints:
    """Return four rows: each alignment's score, first site, fragment mass there, and closed end or 0.

    Sites and ends are points of the alignment's own pattern.
    """
    scored = np.empty((4, len(alignments.shift)), np.int64)
    widest = np.maximum.reduceat(ladders.reading_tolerance, ladders.readings[:-1])
    readings = _Readings(ladders.reading_mass, ladders.reading_tolerance, ladders.reading_odds, cells, widest)
    _score_all(patterns, alignments, ladders.readings, readings, scored)
    return scored


@lean
def _score_all(patterns: Ints, alignments: Alignments, cuts: Ints, readings: _Readings, scored: Ints) -> None:
    masses, tolerances, odds, cells, widest = readings
    for row in range(len(alignments.shift)):
        ladder, terminus = alignments.ladder[row], alignments.terminus[row]
        a, b = cuts[ladder], cuts[ladder + 1]
        evidence = _Readings(masses[a:b], tolerances[a:b], odds[a:b], cells[ladder], widest[ladder])
        pattern, water = patterns[terminus], terminus * WATER_MASS
        origin, site = alignments.shift[row] + water, alignments.point[row]
        while site > 0 and pattern[site - 1] - origin >= LIGHTEST_SITE:
            site -= 1
        score, end = _walk(pattern, site, origin, water, evidence)
        if site > 0 and abs(pattern[site - 1] - origin) <= tolerances[(a + b) // 2]:
            exact_score, exact_end = _walk(pattern, site, pattern[site - 1], water, evidence)
            if exact_score + EXACT_END >= score:
                score, end, origin = exact_score + EXACT_END, exact_end, pattern[site - 1]
        scored[_SCORE, row], scored[_SITE, row] = score, site
        scored[_MASS, row], scored[_END, row] = pattern[site] - origin + water, end


@lean
def _walk(pattern: Ints, first: int, origin: int, water: int, evidence: _Readings) -> tuple[int, int]:
    """Return the best score of a peptide that begins at ``origin``, and its closed end or 0."""
    own = best_own = best = end = 0
    for site in range(first, len(pattern)):
        if pattern[site] - origin > _HEAVIEST or own < best_own - GIVE_UP:
            break
        opposites = 0
        for earlier in range(first, site):
            opposite = pattern[site] - pattern[np.uint64(earlier)] + WATER_MASS - water
            opposites += _match(opposite, evidence, MISSING_OPPOSITE)
        closed = own + CLOSED_END + opposites // 2
        if closed > best:
            best, end = closed, site
        own += _match(pattern[site] - origin + water, evidence, MISSING_OWN)
        best_own = max(best_own, own)
        if own > best:
            best, end = own, 0
    return best, end


@lean
def _match(fragment: int, evidence: _Readings, missing: int) -> int:
    """Return the best odds of the readings that a fragment mass matches, and at least ``missing``."""
    mass, tolerance, odds, cells, widest = evidence
    best, cell = missing, np.uint64(fragment >> _CELL_BITS)
    if cell < np.uint64(len(cells)):
        for reading in range(np.uint64(cells[cell]), np.uint64(len(mass))):
            error, limit = fragment - mass[reading], tolerance[reading]
            if error < -widest:
                break
            if abs(error) <= limit:
                best = max(best, odds[reading] + ACCURACY // 3 - ACCURACY * error * error // (limit * limit))
    return best
