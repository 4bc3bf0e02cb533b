"""CPC: every maximal cluster of peak-to-pattern differences, without listing the differences.

A peak of mass ``m`` and tolerance ``t`` meets the pattern point ``P`` at any shift within ``t`` of
``P - m``. An alignment is a maximal set of such intervals that share a shift; with equal tolerances,
that is a maximal cluster at most ``2 t`` wide. Its weight is the sum of its peaks' weights.

Each alignment has one *anchor*: the member whose interval ends first. Whether another peak joins an
anchor depends only on the mass of the stretch of residues between their points. So the stretches
are sorted by mass once for a whole batch of spectra, and each pair of peaks adds a weight to just
the points where a fitting stretch starts or stops. These sums can only overstate a weight. The few
that reach the floor are then worked out exactly, so nothing at or above the floor is missed.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.unrestricted.ladders import MAX_WEIGHT, Ladders
from mixsplit.unrestricted.patterns import C_TERMINAL, LIGHTEST_RESIDUE, N_TERMINAL

_BLOCK = 2**14  # Points whose sums, a byte each, stay in the processor's nearest cache.
_CHUNK = 128
_MAX_BINS = 2**18
_FAR = 2**62


class Alignments(NamedTuple):
    """Maximal clusters. A peak of the ladder lies at its mass plus ``shift``, the cluster's midpoint.

    ``point`` is that of the anchor, in the pattern of the terminus.
    """

    ladder: Ints
    terminus: Ints
    shift: Ints
    weight: Ints
    point: Ints


class _Stretches(NamedTuple):
    """A block's stretches of residues by mass, each as ``start | stop << 16``.

    Those of the bin ``mass >> bits`` are ``ends[bins[bin]:bins[bin + 1]]``.
    """

    bits: int
    bins: Array
    ends: Array


class _Block(NamedTuple):
    """The points ``first:last`` of the patterns. ``stretches`` and ``sums`` count points from ``base``."""

    base: int
    first: int
    last: int
    stretches: _Stretches
    sums: Array


class _Peaks(NamedTuple):
    """The peaks of all ladders, each with its ladder among ``owners``, and each ladder's floor."""

    owners: Ints
    offsets: Ints
    mass: Ints
    tolerance: Ints
    weight: Array
    floors: Ints


def find_alignments(
    patterns: Ints, ladders: Ladders, floors: Ints, block: int = _BLOCK
) -> Iterator[Alignments]:
    """Yield, in parts, all alignments of each ladder to both `mass_patterns` that reach its floor."""
    if not len(ladders.mass):
        return
    reach = int(np.ptp(ladders.mass) + 2 * ladders.tolerance.max())
    bits = max(int(np.median(ladders.tolerance) / 16), reach // _MAX_BINS).bit_length()
    margin = reach // LIGHTEST_RESIDUE + 1
    ends = np.empty((block + 2 * margin) * margin, np.uint32)
    stretches = _Stretches(bits, np.empty((reach >> bits) + 3, np.uint32), ends)
    sums = np.zeros((2, block + 2 * margin + _CHUNK), np.uint8)
    found = Alignments(*np.empty((len(Alignments._fields), 8 * block), np.int64))
    owners = np.repeat(np.arange(len(ladders)), np.diff(ladders.peaks))
    peaks = _Peaks(owners, ladders.peaks, ladders.mass, ladders.tolerance, ladders.weight, floors)
    for first in range(0, patterns.shape[1], block):
        base, last = max(first - margin, 0), min(first + block, patterns.shape[1])
        _sort_stretches(patterns[N_TERMINAL, base : last + margin], reach, stretches)
        anchor = 0
        while anchor < len(owners):
            anchor, count = _align_block(
                patterns, _Block(base, first, last, stretches, sums), peaks, anchor, found
            )
            yield Alignments._make(values[:count].copy() for values in found)


@lean
def _sort_stretches(pattern: Ints, reach: int, stretches: _Stretches) -> None:
    """Counting sort of all the stretches that weigh up to ``reach``."""
    bits, bins, ends = stretches
    for each in range(len(bins)):
        bins[each] = 0
    for is_filling in range(2):
        for start in range(len(pattern)):
            for stop in range(start + 1, len(pattern)):
                mass = pattern[np.uint64(stop)] - pattern[start]
                if mass > reach:
                    break
                place = np.uint64((mass >> bits) + 2 - is_filling)
                if is_filling:
                    ends[bins[place]] = start | stop << 16
                bins[place] += 1
        if not is_filling:
            for each in range(1, len(bins)):
                bins[each] += bins[each - 1]


@lean
def _align_block(
    patterns: Ints, block: _Block, peaks: _Peaks, anchor: int, found: Alignments
) -> tuple[int, int]:
    """Anchor one peak after another while ``found`` has room. Return the next peak, and the number found."""
    base, first, last, stretches, sums = block
    owners, offsets, masses, tolerances, weights, floors = peaks
    count = 0
    while anchor < len(owners) and count + 2 * (last - first) <= len(found.shift):
        ladder = owners[anchor]
        a, b = offsets[ladder], offsets[ladder + 1]
        mass, tolerance, weight = masses[a:b], tolerances[a:b], weights[a:b]
        needed = floors[ladder] - _add_partners(mass, tolerance, weight, anchor - a, stretches, sums)
        for terminus in range(2):
            pattern, row = patterns[terminus], sums[terminus]
            place = _next_reaching(row, first - base, last - base, needed)
            while place < last - base:
                point = base + place if terminus == N_TERMINAL else len(pattern) - 1 - base - place
                total, shift = _cluster(pattern, point, mass, tolerance, weight, anchor - a)
                if total and total >= floors[ladder]:
                    found.ladder[count], found.terminus[count] = ladder, terminus
                    found.shift[count], found.weight[count], found.point[count] = shift, total, point
                    count += 1
                place = _next_reaching(row, place + 1, last - base, needed)
            for place in range(len(row)):
                row[place] = 0
        anchor += 1
    return anchor, count


@lean
def _add_partners(
    mass: Ints, tolerance: Ints, weight: Array, anchor: int, stretches: _Stretches, sums: Array
) -> int:
    """Add each peak's weight to the points where it may join the anchor; return what all points get."""
    bits, bins, ends = stretches
    everywhere = 0
    for peak in range(len(mass)):
        gap = mass[peak] - mass[anchor] + tolerance[anchor]
        low, high = abs(gap) - tolerance[peak], abs(gap) + tolerance[peak]
        if low <= 0:
            everywhere += weight[peak]
            continue
        # A heavier partner lies further from the terminus: after the anchor for N, before it for C.
        at_start, at_stop = sums[N_TERMINAL], sums[C_TERMINAL]
        if gap < 0:
            at_start, at_stop = at_stop, at_start
        added = weight[peak]
        for stretch in range(np.uint64(bins[low >> bits]), np.uint64(bins[(high >> bits) + 1])):
            both = np.uint64(ends[stretch])
            at_start[both & np.uint64(0xFFFF)] += added
            at_stop[both >> np.uint64(16)] += added
    return everywhere


@lean
def _next_reaching(row: Array, start: int, stop: int, needed: int) -> int:
    """Return the first place from ``start`` whose sum reaches ``needed``, or one from ``stop`` on."""
    limit = np.uint8(min(max(needed, 0), MAX_WEIGHT))
    for chunk in range(start, stop, _CHUNK):
        highest = np.uint8(0)
        for step in range(_CHUNK):
            highest = max(highest, row[np.uint64(chunk + step)])
        if highest >= limit:
            while row[np.uint64(chunk)] < limit:
                chunk += 1
            return chunk
    return stop


@lean
def _cluster(
    pattern: Ints, point: int, mass: Ints, tolerance: Ints, weight: Array, anchor: int
) -> tuple[int, int]:
    """Return the weight and midpoint shift of the maximal cluster with this anchor; weight 0 if none."""
    shift = pattern[point] - mass[anchor] + tolerance[anchor]
    total, last_start, last_end = 0, -_FAR, -_FAR
    for peak in range(len(mass)):
        lowest = shift + mass[peak] - tolerance[peak]
        while point > 0 and pattern[np.uint64(point - 1)] >= lowest:
            point -= 1
        while point < len(pattern) and pattern[np.uint64(point)] < lowest:
            point += 1
        if point > 0:
            last_end = max(last_end, pattern[np.uint64(point - 1)] - lowest)
        if point < len(pattern):
            end = pattern[np.uint64(point)] - lowest
            if end == 0 and peak < anchor:
                return 0, 0
            if end <= 2 * tolerance[peak]:
                total += weight[peak]
                last_start = max(last_start, end - 2 * tolerance[peak])
    # An interval that ends after every member has started would make the cluster larger.
    return (total if last_end < last_start else 0), shift + last_start // 2
