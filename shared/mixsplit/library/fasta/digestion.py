"""Cutting proteins into distinct peptides, and giving each a decoy.

A peptide is a stretch of the proteome's text. Repeats are found with a hash table of those stretches, in
which I equals L. A decoy is its target with the inner residues reversed, so it has the target's mass, the
enzyme's ends and the same terminal modifications, and similar targets have similar decoys.
"""

import re
from dataclasses import dataclass
from itertools import product
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.enzymes import UNSPECIFIC, find_enzyme
from mixsplit.chemistry.limits import MAX_INDEXED_PEPTIDES, MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import RESIDUE_MASSES
from mixsplit.errors import SettingsError
from mixsplit.library.decoys import MAX_LIKENESS, likeness
from mixsplit.library.fasta.proteome import Proteome
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.settings import DigestionSettings

STARTS_PROTEIN, ENDS_PROTEIN = 1, 2
_LETTER_MASSES = np.array([RESIDUE_MASSES.get(chr(letter), 0.0) for letter in range(256)])
_METHIONINE = ord("M")
_SHUFFLES = 10
_FREE = -1


class Stretches(NamedTuple):
    """Peptides as stretches of a text. ``termini`` has the bits `STARTS_PROTEIN` and `ENDS_PROTEIN`."""

    text: Array
    start: Ints
    length: Array
    termini: Array


class _Set(NamedTuple):
    """A hash set of stretches, by open addressing. ``fold`` maps letters that count as equal to one."""

    slots: Array
    fold: Array


class _Rules(NamedTuple):
    cuts: Bools
    missed_cleavages: int
    min_length: int
    max_length: int
    clip_methionine: bool


@dataclass(frozen=True, eq=False)
class Digest:
    """The distinct peptides of a proteome, and after them the decoys made for those at ``targets``.

    Peptide ``found[i]`` occurs in protein ``found_in[i]``. One that is in both a target and a decoy protein
    is a target. ``ambiguous`` counts the stretches that were left out for holding B, J, X or Z.
    """

    peptides: Stretches
    is_decoy: Bools
    targets: Ints
    found: Array
    found_in: Array
    ambiguous: int


def digest(proteome: Proteome, settings: DigestionSettings, fold: Array, seed: int) -> Digest:
    """Return the peptides of a proteome, with decoys. Letters that ``fold`` maps to one count as equal."""
    name, pattern = find_enzyme(settings.enzyme)
    missed = MAX_PEPTIDE_LENGTH if name == UNSPECIFIC else settings.missed_cleavages
    rules = _Rules(
        _cut_table(pattern), missed, settings.min_length, settings.max_length, settings.clip_methionine
    )
    is_cut = np.zeros(len(proteome.text) + 1, np.bool_)
    count, ambiguous = _cleave(
        proteome.offsets, rules, is_cut, _room(proteome.text, 0), np.empty(0, np.int32)
    )
    check_size(count)
    every, protein = _room(proteome.text, count), np.empty(count, np.int32)
    _cleave(proteome.offsets, rules, is_cut, every, protein)

    first = np.empty(count, np.int32)
    _find_firsts(every, _empty_set(count, fold), first)
    is_first = first == np.arange(count)
    rows, found = np.flatnonzero(is_first), (np.cumsum(is_first, dtype=np.int32) - 1)[first]
    is_decoy = proteome.is_decoy[protein[rows]]
    kept = proteome.is_decoy[protein] == is_decoy[found]
    has_decoy = np.bincount(found[kept & ~proteome.needs_decoy[protein]], minlength=len(rows)) > 0
    distinct = Stretches(every.text, every.start[rows], every.length[rows], every.termini[rows])
    peptides, targets = _with_decoys(distinct, np.flatnonzero(~has_decoy), fold, seed)
    is_decoy = np.r_[is_decoy, np.ones(len(targets), np.bool_)]
    return Digest(peptides, is_decoy, targets, found[kept], protein[kept], ambiguous)


def check_size(peptides: int) -> None:
    """Refuse a search space before it exhausts the memory."""
    if peptides > MAX_INDEXED_PEPTIDES:
        raise SettingsError(
            f"these settings give over {MAX_INDEXED_PEPTIDES:,} peptides, more than an index can hold; use "
            "fewer proteins, missed cleavages or variable modifications, or a narrower range of lengths"
        )


def _cut_table(pattern: str) -> Bools:
    """Return whether a bond is cut, by the two letters before it and the one after, each modulo 32."""
    cuts, rule = np.zeros((32, 32, 32), np.bool_), re.compile(pattern)
    for triple in map("".join, product("@" + ascii_uppercase, ascii_uppercase, ascii_uppercase)):
        if rule.match(triple, 2):
            cuts[ord(triple[0]) & 31, ord(triple[1]) & 31, ord(triple[2]) & 31] = True
    return cuts


def _room(text: Array, count: int) -> Stretches:
    return Stretches(text, np.empty(count, np.int64), np.empty(count, np.uint8), np.empty(count, np.uint8))


def _empty_set(most: int, fold: Array) -> _Set:
    return _Set(np.full(2 << most.bit_length(), _FREE, np.int32), fold)


def _with_decoys(peptides: Stretches, wanted: Ints, fold: Array, seed: int) -> tuple[Stretches, Ints]:
    """Append a decoy for each wanted peptide that can have one, and return those peptides."""
    count, lengths = len(peptides.start), peptides.length[wanted].astype(np.int64)
    both = Stretches(
        np.r_[peptides.text, np.zeros(lengths.sum(), np.uint8)],
        np.r_[peptides.start, len(peptides.text) + np.cumsum(lengths) - lengths],
        np.r_[peptides.length, peptides.length[wanted]],
        np.r_[peptides.termini, peptides.termini[wanted]],
    )
    kept = np.ones(len(both.start), np.bool_)
    _make_decoys(both, wanted, _empty_set(len(kept), fold), _LETTER_MASSES, seed, kept)
    return Stretches(both.text, both.start[kept], both.length[kept], both.termini[kept]), wanted[kept[count:]]


@lean
def _cleave(
    offsets: Ints, rules: _Rules, is_cut: Bools, found: Stretches, found_in: Array
) -> tuple[int, int]:
    """Count the peptides and the ambiguous stretches, and store as many peptides as there is room for."""
    text, count, ambiguous = found.text, 0, 0
    for protein in range(len(offsets) - 1):
        first, last = offsets[protein], offsets[protein + 1]
        for bond in range(first + 1, last):
            earlier = text[bond - 2] & 31 if bond > first + 1 else 0
            is_cut[bond] = rules.cuts[earlier, text[bond - 1] & 31, text[bond] & 31]
        is_cut[first] = is_cut[last] = True
        mature = first + (rules.clip_methionine and text[first] == _METHIONINE)
        for start in range(first, last):
            if not (is_cut[start] or start == mature):
                continue
            missed, is_plain = 0, True
            for stop in range(start + 1, min(start + rules.max_length, last) + 1):
                is_plain &= _LETTER_MASSES[text[stop - 1]] > 0
                if not is_cut[stop]:
                    continue
                if stop - start >= rules.min_length:
                    if is_plain and count < len(found_in):
                        found.start[count], found.length[count], found_in[count] = (
                            start,
                            stop - start,
                            protein,
                        )
                        found.termini[count] = STARTS_PROTEIN * (start <= mature) + ENDS_PROTEIN * (
                            stop == last
                        )
                    count, ambiguous = count + is_plain, ambiguous + (not is_plain)
                missed += 1
                if missed > rules.missed_cleavages:
                    break
    return count, ambiguous


@inlined
def letters_of(peptides: Stretches, row: int) -> Array:
    """Return a view of one peptide's letters."""
    return peptides.text[peptides.start[row] : peptides.start[row] + peptides.length[row]]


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
    """Set each peptide's first occurrence, which gathers the protein termini of all the others."""
    for row in range(len(first)):
        first[row] = _add(seen, peptides, row)
        peptides.termini[first[row]] |= peptides.termini[row]


@lean
def _make_decoys(both: Stretches, wanted: Ints, seen: _Set, masses: Floats, seed: int, kept: Bools) -> None:
    """Write the decoys' letters. A reversal that exists already, or is too like its target, is shuffled."""
    count = len(kept) - len(wanted)
    for row in range(count):
        _add(seen, both, row)
    for place, row in enumerate(wanted):
        target, decoy, state = letters_of(both, row), letters_of(both, count + place), np.uint64(seed)
        last = len(target) - 1
        for site, letter in enumerate(target):
            decoy[last - site if 0 < site < last else site] = letter
            state = _stirred(state, as_int(seen.fold[letter]))
        kept[count + place] = False
        for attempt in range(2 * _SHUFFLES):
            differs = attempt >= _SHUFFLES or likeness(decoy, target, masses) <= MAX_LIKENESS
            if differs and _add(seen, both, count + place) == count + place:
                kept[count + place] = True
                break
            for site in range(last - 1, 1, -1):
                state = _stirred(state, site)
                other = 1 + np.int64(state >> np.uint64(33)) % site
                decoy[site], decoy[other] = decoy[other], decoy[site]
