"""Where peptides lie in a proteome, found for one range of mass at a time.

The mass here is nominal, and counts only the modifications that a letter always has. So a peptide has one
mass wherever it occurs, which its decoy shares: each range can be digested without the others.
"""

import re
from itertools import product
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.enzymes import UNSPECIFIC, find_enzyme
from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.library.fasta.proteome import Proteome
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.settings import SPECIFIC_ENDS, DigestionSettings

STARTS_PROTEIN, ENDS_PROTEIN, ONE_SPECIFIC, BOTH_SPECIFIC = 1, 2, 4, 8
"""What a peptide's ends are. One whose ends are both the enzyme's, or the protein's, has both last bits."""
_HEAVIEST_LETTER, _AMBIGUOUS_MASS = 1000, 110
BEYOND_ANY_MASS = _HEAVIEST_LETTER * MAX_PEPTIDE_LENGTH + 1
_METHIONINE = ord("M")
_TALLY = np.dtype([("mass", "u4"), ("cuts", "u1"), ("ambiguous", "u1"), ("is_cut", "?")], align=True)
"""Of each bond: the mass, the cut bonds and the ambiguous letters before it. They wrap round."""


class Stretches(NamedTuple):
    """Peptides as stretches of a text. ``termini`` has the bits from `STARTS_PROTEIN` on."""

    text: Array
    start: Ints
    length: Array
    termini: Array


class Occurrences(NamedTuple):
    """Stretches with their proteins and nominal masses, and a count of those left out for B, J, X or Z."""

    stretches: Stretches
    protein: Array
    mass: Array
    ambiguous: int


class Cleavage(NamedTuple):
    """A proteome with a `_TALLY` for each bond, and the rules of its digestion."""

    text: Array
    offsets: Ints
    bonds: Array
    specific_ends: int
    missed_cleavages: int
    min_length: int
    max_length: int
    clip_methionine: bool


def cleavage_of(proteome: Proteome, settings: DigestionSettings, letter_masses: Floats) -> Cleavage:
    """Return a proteome ready to be cut. ``letter_masses`` is 0 for an ambiguous letter."""
    (name, pattern), ends = find_enzyme(settings.enzyme), SPECIFIC_ENDS[settings.specificity]
    cleavage = Cleavage(
        text=proteome.text,
        offsets=proteome.offsets,
        bonds=np.zeros(len(proteome.text) + 1, _TALLY),
        specific_ends=ends,
        missed_cleavages=settings.missed_cleavages if ends and name != UNSPECIFIC else MAX_PEPTIDE_LENGTH,
        min_length=settings.min_length,
        max_length=settings.max_length,
        clip_methionine=settings.clip_methionine,
    )
    _tally(cleavage, _cut_table(pattern), np.rint(letter_masses).clip(max=_HEAVIEST_LETTER).astype(np.int64))
    return cleavage


def occurrences(cleavage: Cleavage, masses: tuple[int, int], expected: int = 0, step: int = 1) -> Occurrences:
    """Return the peptides from one mass up to another, of those that start at every ``step``-th letter."""
    room = expected + expected // 4
    while True:
        start, (length, termini) = np.empty(room, np.int64), np.empty((2, room), np.uint8)
        protein, mass = np.empty((2, room), np.int32)
        found = Occurrences(Stretches(cleavage.text, start, length, termini), protein, mass, 0)
        count, ambiguous = _cleave(cleavage, masses[0], masses[1], step, found)
        if count <= room:
            stretches = Stretches(cleavage.text, start[:count], length[:count], termini[:count])
            return Occurrences(stretches, protein[:count], mass[:count], ambiguous)
        room = count


@inlined
def letters_of(peptides: Stretches, row: int) -> Array:
    """Return a view of one peptide's letters."""
    return peptides.text[peptides.start[row] : peptides.start[row] + peptides.length[row]]


def _cut_table(pattern: str) -> Bools:
    """Return whether a bond is cut, by the two letters before it and the one after, each modulo 32."""
    cuts, rule = np.zeros((32, 32, 32), np.bool_), re.compile(pattern)
    for triple in map("".join, product("@" + ascii_uppercase, ascii_uppercase, ascii_uppercase)):
        if rule.match(triple, 2):
            cuts[ord(triple[0]) & 31, ord(triple[1]) & 31, ord(triple[2]) & 31] = True
    return cuts


@lean
def _tally(cleavage: Cleavage, cuts: Bools, masses: Ints) -> None:
    text, bonds = cleavage.text, cleavage.bonds
    for protein in range(len(cleavage.offsets) - 1):
        first = cleavage.offsets[protein]
        for bond in range(first, cleavage.offsets[protein + 1]):
            here, after, mass = bonds[bond], bonds[bond + 1], masses[text[bond]]
            earlier = text[bond - 2] & 31 if bond > first + 1 else 0
            here["is_cut"] = bond == first or cuts[earlier, text[bond - 1] & 31, text[bond] & 31]
            after["mass"] = here["mass"] + (mass or _AMBIGUOUS_MASS)
            after["cuts"], after["ambiguous"] = here["cuts"] + here["is_cut"], here["ambiguous"] + (mass == 0)
    bonds[len(text)]["is_cut"] = True


@lean
def _cleave(cleavage: Cleavage, low: int, high: int, step: int, found: Occurrences) -> tuple[int, int]:
    """Count the peptides and the ambiguous stretches, and store as many peptides as there is room for.

    The first end that is heavy enough only ever moves on, so a range costs little more than its peptides.
    """
    bonds, stretches, count, ambiguous = cleavage.bonds, found.stretches, 0, 0
    for protein in range(len(cleavage.offsets) - 1):
        first, last = cleavage.offsets[protein], cleavage.offsets[protein + 1]
        mature, shortest = first + (cleavage.clip_methionine and cleavage.text[first] == _METHIONINE), first
        for start in range(first + -first % step, last, step):
            head = bonds[np.uint64(start)]
            starts_well = as_int(head["is_cut"] | (start == mature))
            if starts_well + 1 < cleavage.specific_ends:
                continue
            shortest, longest = (
                max(shortest, start + cleavage.min_length),
                min(start + cleavage.max_length, last),
            )
            while shortest <= longest and np.uint32(bonds[np.uint64(shortest)]["mass"] - head["mass"]) < low:
                shortest += 1
            for stop in range(shortest, longest + 1):
                tail = bonds[np.uint64(stop)]
                mass, ends = np.uint32(tail["mass"] - head["mass"]), starts_well + tail["is_cut"]
                missed = np.uint8(tail["cuts"] - head["cuts"] - head["is_cut"])
                if mass >= high or missed > cleavage.missed_cleavages:
                    break
                if ends < cleavage.specific_ends:
                    continue
                is_plain = tail["ambiguous"] == head["ambiguous"]
                if is_plain and count < len(found.protein):
                    stretches.start[count], stretches.length[count] = start, stop - start
                    found.protein[count], found.mass[count] = protein, mass
                    of_protein = STARTS_PROTEIN * (start <= mature) + ENDS_PROTEIN * (stop == last)
                    stretches.termini[count] = (
                        of_protein + ONE_SPECIFIC * (ends > 0) + BOTH_SPECIFIC * (ends > 1)
                    )
                count, ambiguous = count + is_plain, ambiguous + (not is_plain)
    return count, ambiguous
