"""The distinct peptides among some stretches of a proteome, each with a decoy.

Repeats are found with a hash table of the stretches, in which I equals L. A decoy is its target with the
inner residues reversed, so it has the target's mass, the enzyme's ends and the same terminal modifications,
and similar targets have similar decoys.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import RESIDUE_MASSES
from mixsplit.library.decoys import MAX_LIKENESS, likeness
from mixsplit.library.fasta.cleavage import Occurrences, Stretches, letters_of
from mixsplit.library.fasta.proteome import Proteome
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.compiled import as_int, lean

_LETTER_MASSES = np.array([RESIDUE_MASSES.get(chr(letter), 0.0) for letter in range(256)])
_SHUFFLES = 10
_FREE = -1


class _Set(NamedTuple):
    """A hash set of stretches, by open addressing. ``fold`` maps letters that count as equal to one."""

    slots: Array
    fold: Array


@dataclass(frozen=True, eq=False)
class Digest:
    """Distinct peptides, and after them the decoys made for those at ``targets``.

    Peptide ``found[i]`` occurs in protein ``found_in[i]``. One that is in both a target and a decoy protein
    is a target.
    """

    peptides: Stretches
    is_decoy: Bools
    targets: Ints
    found: Array
    found_in: Array


def digest(occurrences: Occurrences, proteome: Proteome, fold: Array, seed: int) -> Digest:
    """Return the peptides that occur, with decoys. Letters that ``fold`` maps to one count as equal."""
    every, protein, count = occurrences.stretches, occurrences.protein, len(occurrences.protein)
    seen, first = _Set(np.full(4 << count.bit_length(), _FREE, np.int32), fold), np.empty(count, np.int32)
    _find_firsts(every, seen, first)
    is_first = first == np.arange(count)
    rows, found = np.flatnonzero(is_first), (np.cumsum(is_first, dtype=np.int32) - 1)[first]
    is_decoy = proteome.is_decoy[protein[rows]]
    kept = proteome.is_decoy[protein] == is_decoy[found]
    has_decoy = np.bincount(found[kept & ~proteome.needs_decoy[protein]], minlength=len(rows)) > 0

    wanted, is_made = np.flatnonzero(~has_decoy), np.zeros(len(rows) - has_decoy.sum(), np.bool_)
    both = _with_room_for_decoys(every, rows[wanted])
    _make_decoys(both, rows[wanted], seen, _LETTER_MASSES, seed, is_made)
    rows = np.r_[rows, count + np.flatnonzero(is_made)]
    peptides = Stretches(both.text, both.start[rows], both.length[rows], both.termini[rows])
    is_decoy = np.r_[is_decoy, np.ones(is_made.sum(), np.bool_)]
    return Digest(peptides, is_decoy, wanted[is_made], found[kept], protein[kept])


def _with_room_for_decoys(peptides: Stretches, wanted: Ints) -> Stretches:
    lengths = peptides.length[wanted].astype(np.int64)
    return Stretches(
        np.r_[peptides.text, np.zeros(lengths.sum(), np.uint8)],
        np.r_[peptides.start, len(peptides.text) + np.cumsum(lengths) - lengths],
        np.r_[peptides.length, peptides.length[wanted]],
        np.r_[peptides.termini, peptides.termini[wanted]],
    )


@lean
def _stirred(state: np.uint64, value: int) -> np.uint64:
    state = (state + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)
    return state ^ state >> np.uint64(29)


@lean
def _add(seen: _Set, peptides: Stretches, row: int) -> int:
    """Add a peptide to the set unless its like is there; return the row that stands for it."""
    ours, state = letters_of(peptides, row), np.uint64(0)
    for letter in ours:
        state = _stirred(state, as_int(seen.fold[letter]))
    slot = np.int64(state >> np.uint64(1)) & len(seen.slots) - 1
    while seen.slots[slot] != _FREE:
        other = as_int(seen.slots[slot])
        if peptides.length[other] == len(ours):
            theirs, site = letters_of(peptides, other), 0
            while site < len(ours) and seen.fold[ours[site]] == seen.fold[theirs[site]]:
                site += 1
            if site == len(ours):
                return other
        slot = slot + 1 & len(seen.slots) - 1
    seen.slots[slot] = row
    return row


@lean
def _find_firsts(peptides: Stretches, seen: _Set, first: Array) -> None:
    """Set each peptide's first occurrence, which gathers the termini of all the others."""
    for row in range(len(first)):
        first[row] = _add(seen, peptides, row)
        peptides.termini[first[row]] |= peptides.termini[row]


@lean
def _make_decoys(
    both: Stretches, wanted: Ints, seen: _Set, masses: Floats, seed: int, is_made: Bools
) -> None:
    """Write the decoys' letters. A reversal that exists already, or is too like its target, is shuffled."""
    count = len(both.start) - len(wanted)
    for place, row in enumerate(wanted):
        target, decoy, state = letters_of(both, row), letters_of(both, count + place), np.uint64(seed)
        last = len(target) - 1
        for site, letter in enumerate(target):
            decoy[last - site if 0 < site < last else site] = letter
            state = _stirred(state, as_int(seen.fold[letter]))
        for attempt in range(2 * _SHUFFLES):
            differs = attempt >= _SHUFFLES or likeness(decoy, target, masses) <= MAX_LIKENESS
            if differs and _add(seen, both, count + place) == count + place:
                is_made[place] = True
                break
            for site in range(last - 1, 1, -1):
                state = _stirred(state, site)
                other = 1 + np.int64(state >> np.uint64(33)) % site
                decoy[site], decoy[other] = decoy[other], decoy[site]
