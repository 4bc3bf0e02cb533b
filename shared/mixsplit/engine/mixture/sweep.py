"""One pass over peptides in rising mass, which scores each against `LANES` spectra at once.

A table has a row for each bin of fragment m/z, and in it each spectrum's surprise. An ion first has to pass a
gate with the plain sum over a few of its likeliest fragments. The few that do are scored on all their y, b
and (from 3+) y2+ ions, with the predicted weights w: ``sum(w * (surprise - usual)) / sqrt(sum(w^2))``, plus
the bonus of their precursor. Sums are whole numbers, so nothing depends on the other lanes.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.engine.mixture.filter import replace_worst
from mixsplit.engine.mixture.rough_weights import RoughWeights
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.runtime.lanes import (
    above_blend,
    above_row,
    lowest_bit,
    plus_row,
    plus_weighted,
    sum_in,
    zero_bytes,
    zero_words,
)

LAST_Y, LAST_B = 12, 5
"""The gate takes y2 to y12, b2 to b5 and, from 3+, the y2+ ions that are left by b1 to b5."""
CHUNK = 512
SHUT = 255
_ONE, _HALF_WORD, _QUARTER_WORD = np.uint64(1), np.uint64(32), np.uint64(16)
_BASICS, _CODE = np.uint64(255), np.uint64(2**16 - 1)
_MARGIN = 0.1
"""Keeps rounding from ever deciding whether an ion is looked at."""


class Ions(NamedTuple):
    """The peptides of a part at one charge, and the row that its first one has.

    Kernels count mass in bins with 32 binary places, so a ``dalton`` is a large number. A residue's
    ``stride`` is its mass, and in the last 8 bits 1 if it is basic.
    """

    charge: int
    first_row: int
    mass: Floats
    charges: Array
    offsets: Ints
    residues: Array
    stride: Array
    dalton: float
    proton: np.uint64
    water: np.uint64


class Lanes(NamedTuple):
    """Spectra side by side, with their heaps. For one fragment, a gate lies ``hurdle`` above ``usual``."""

    table: Array
    usual: Floats32
    hurdle: Floats32
    rows: Ints
    scores: Floats32
    searched: Ints


class Room(NamedTuple):
    """What a sweep keeps of each lane, and of a `CHUNK` of peptides.

    ``gates`` has a row for each number of cleavages up to `LAST_Y`, and ``bar`` is what an ion's fragments
    must earn to enter the heap. ``passed`` has a bit for each lane whose gate a ``listed`` peptide passed.
    """

    is_open: Ints
    bonus: Floats32
    bar: Floats32
    gates: Array
    listed: Array
    passed: Ints


@lean
def sweep(ions: Ions, weights: RoughWeights, steps: Array, places: Ints, lanes: Lanes, room: Room) -> None:
    """Take each of the `clues.STEP` records, and offer the peptides from its place up to the next one's."""
    windows = seen = 0
    for number, step in enumerate(steps):
        lane, opens = step["spectrum"], step["opens"]
        room.bonus[lane] += step["bonus"]
        room.is_open[lane] += opens
        lanes.searched[lane] -= opens * seen
        windows += opens
        _set_gates(lanes, lane, ions.charge, room)
        stop = places[number + 1] if windows else 0
        for start in range(places[number], stop, CHUNK):
            count = 0
            for peptide in range(np.uint64(start), np.uint64(min(start + CHUNK, stop))):
                room.listed[np.uint64(count)] = peptide
                count += ions.charges[peptide] >> ions.charge - 1 & 1
            _offer(ions, weights, _admit(ions, lanes.table, as_int(count), room), lanes, room)
            seen += count


@lean
def _set_gates(lanes: Lanes, lane: int, charge: int, room: Room) -> None:
    room.bar[lane] = lanes.scores[lane, 0] - room.bonus[lane] - _MARGIN
    for sites in range(1, LAST_Y + 1):
        fragments = sites - 2 + min(sites, LAST_B) * (1 + (charge > 2))
        gate = fragments * lanes.usual[lane] + np.sqrt(fragments) * (lanes.hurdle[lane] - room.bonus[lane])
        room.gates[sites, lane] = int(min(max(gate, 0), SHUT - 1)) if room.is_open[lane] else SHUT


@lean
def _admit(ions: Ions, table: Array, count: int, room: Room) -> int:
    """Keep the listed peptides that pass any lane's gate, and count them."""
    kept, last_bin = np.uint64(0), np.uint64(len(table) - 1)
    for peptide in room.listed[:count]:
        first, last = np.uint64(ions.offsets[peptide]), np.uint64(ions.offsets[peptide + _ONE]) - _ONE
        sites = min(last - first, np.uint64(LAST_Y))
        sums, y = zero_bytes(), ions.proton + ions.water + ions.stride[ions.residues[last]]
        for site in range(_ONE, sites):
            y += ions.stride[ions.residues[last - site]]
            sums = plus_row(sums, table, y >> _HALF_WORD & last_bin)
        b = ions.proton
        whole = np.uint64(np.int64(ions.mass[peptide] * ions.dalton)) + b + b + b
        for site in range(min(sites, np.uint64(LAST_B))):
            b += ions.stride[ions.residues[first + site]]
            if site:
                sums = plus_row(sums, table, b >> _HALF_WORD & last_bin)
            if ions.charge > 2:
                sums = plus_row(sums, table, whole - b >> _HALF_WORD + _ONE & last_bin)
        passed = above_row(sums, room.gates, sites)
        room.listed[kept], room.passed[kept] = peptide, passed
        kept += np.uint64(passed != 0)
    return as_int(kept)


@lean
def _offer(ions: Ions, weights: RoughWeights, count: int, lanes: Lanes, room: Room) -> None:
    """Score the listed peptides, and put them in the heaps of the lanes whose gates they passed."""
    table, last_bin = lanes.table, np.uint64(len(lanes.table) - 1)
    for place, peptide in enumerate(room.listed[:count]):
        first, whole = np.uint64(ions.offsets[peptide]), ions.water + ions.proton + ions.proton
        length = np.uint64(ions.offsets[peptide + _ONE]) - first
        for site in range(length):
            whole += ions.stride[ions.residues[first + site]]
        by_protons, by_place = weights.by_protons[whole & _BASICS], weights.by_place[length]
        by_pair = weights.by_pair[np.uint64(ions.charge > as_int(whole & _BASICS))]
        sums, moments, b = zero_words(), np.uint64(0), ions.proton
        for site in range(_ONE, length):
            before, after = ions.residues[first + site - _ONE], ions.residues[first + site]
            b += ions.stride[before]
            code = by_protons[b & _BASICS] + by_place[site] + by_pair[before, after]
            y_code, b_code = code & _CODE, code >> _QUARTER_WORD & _CODE
            sums = plus_weighted(sums, table, whole - b >> _HALF_WORD & last_bin, weights.weight[y_code])
            sums = plus_weighted(sums, table, b >> _HALF_WORD & last_bin, weights.weight[b_code])
            moments += weights.moments[y_code] + weights.moments[b_code]
            if ions.charge > 2:
                y2, y2_code = whole - b + ions.proton >> _HALF_WORD + _ONE, code >> _HALF_WORD
                sums = plus_weighted(sums, table, y2 & last_bin, weights.weight[y2_code])
                moments += weights.moments[y2_code]
        total, norm = np.float32(np.int32(moments)), np.sqrt(np.float32(np.int32(moments >> _HALF_WORD)))
        above = above_blend(sums, total, lanes.usual, norm, room.bar) & room.passed[place]
        while above:
            lane, above = lowest_bit(above), above & above - 1
            score = np.float32((sum_in(sums, lane) - total * lanes.usual[lane]) / norm + room.bonus[lane])
            if score > lanes.scores[lane, 0]:
                replace_worst(lanes.scores[lane], lanes.rows[lane], score, ions.first_row + as_int(peptide))  # type: ignore[arg-type]
                room.bar[lane] = lanes.scores[lane, 0] - room.bonus[lane] - _MARGIN
