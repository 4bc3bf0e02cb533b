"""The modified forms of peptides, in rising mass. `chemistry.stacking` says which forms a residue has."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import WATER
from mixsplit.chemistry.stacking import residue_forms
from mixsplit.errors import SettingsError
from mixsplit.library.alphabet import LETTERS, Alphabet
from mixsplit.library.fasta.cleavage import ENDS_PROTEIN, STARTS_PROTEIN, Stretches, letters_of
from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.runtime.tables import take_ragged

MAX_RESIDUE_KINDS = 256
FEWER_PEPTIDES = (
    "use fewer proteins, missed cleavages or variable modifications, or a narrower range of lengths"
)
_MOST_AT_ONCE = 50_000_000
INSIDE, FIRST, FIRST_OF_PROTEIN, LAST, LAST_OF_PROTEIN = _PLACES = range(5)
_TERMINI = {INSIDE: "", FIRST: "N", FIRST_OF_PROTEIN: "N", LAST: "C", LAST_OF_PROTEIN: "C"}
_MICRO = 1e6
_HEAVIEST = 60_000
_ROW_BITS, _ROW_MASK = 28, 2**28 - 1
_ODD_FACTOR = 0x9E3779B


class Choices(NamedTuple):
    """The residues that may stand for each letter at each place, as ``[place, letter, choice]``.

    ``cost`` is a choice's number of variable modifications. It rises from 0, and ends in an impossible one.
    """

    residue: Array
    cost: Array


class Forms(NamedTuple):
    """Modified peptides as a ragged array of residues, each with its neutral mass and its plain peptide."""

    offsets: Ints
    residues: Array
    mass: Floats
    peptide: Array


def residue_choices(
    fixed: Sequence[ModificationRule], variable: Sequence[ModificationRule], alphabet: Alphabet
) -> Choices:
    """Return what the rules allow; the modified residues are added to ``alphabet``."""
    found = {
        (place, ord(letter)): residue_forms(
            letter,
            fixed,
            variable,
            terminus=_TERMINI[place],
            of_protein=place in (FIRST_OF_PROTEIN, LAST_OF_PROTEIN),
        )
        for place, letter in product(_PLACES, LETTERS)
    }
    shape = (len(_PLACES), 128, max(map(len, found.values())) + 1)
    choices = Choices(np.zeros(shape, np.uint8), np.full(shape, 255, np.uint8))
    for key, residues in found.items():
        for choice, (cost, residue) in enumerate(residues):
            if residue.residue_masses()[0] < 1:
                raise SettingsError(f"the modifications leave {residue.proforma} without mass")
            if (code := alphabet.code(residue)) >= MAX_RESIDUE_KINDS:
                raise SettingsError(
                    f"the modifications give over {MAX_RESIDUE_KINDS} kinds of residue; use fewer"
                )
            choices.residue[key][choice], choices.cost[key][choice] = code, cost
    return choices


def count_forms(peptides: Stretches, choices: Choices, most: int) -> Ints:
    """Return how many forms of each peptide have at most ``most`` variable modifications."""
    room, counts = np.zeros((2, MAX_PEPTIDE_LENGTH), np.int64), np.zeros(len(peptides.start), np.int64)
    _count_forms(peptides, choices, most, room, np.zeros(most + 1), counts)
    return counts


def modified_forms(peptides: Stretches, choices: Choices, most: int, masses: Floats, seed: int) -> Forms:
    """Return every form with at most ``most`` variable modifications, in rising mass to 1e-6 Da.

    Tied scores go to the earlier row, so equal masses, as of a target and its decoy, are in random order.
    """
    room, counts = np.zeros((2, MAX_PEPTIDE_LENGTH), np.int64), count_forms(peptides, choices, most)
    if counts.sum() > _MOST_AT_ONCE:
        cause = (
            f"these settings give over {_MOST_AT_ONCE:,} forms of a few peptides, more than an index can hold"
        )
        raise SettingsError(f"{cause}; {FEWER_PEPTIDES}")
    peptide = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    offsets = offsets_of(peptides.length[peptide])
    forms = Forms(offsets, np.empty(offsets[-1], np.uint8), np.empty(len(peptide)), peptide)
    _fill_forms(peptides, choices, most, masses, room, forms)
    if forms.mass.max(initial=0) > _HEAVIEST:
        raise SettingsError(f"the modifications give a peptide of over {_HEAVIEST:,} Da")

    # Sorting keys that hold their own rows is far quicker than an argsort.
    keys = _scrambled(np.arange(seed, seed + len(peptide), dtype=np.uint64), _ODD_FACTOR)
    keys |= np.rint(forms.mass * _MICRO).astype(np.uint64) << np.uint64(_ROW_BITS)
    keys.sort()
    order = (_scrambled(keys, pow(_ODD_FACTOR, -1, 2**_ROW_BITS)).view(np.int64) - seed) & _ROW_MASK
    ordered = take_ragged(forms.offsets, forms.residues, order)
    return Forms(*ordered, (keys >> np.uint64(_ROW_BITS)) / _MICRO, peptide[order])


def _scrambled(keys: Array, factor: int) -> Array:
    """Permute the values of the keys' row bits, and drop the other bits. The inverse factor undoes it."""
    rows = keys * np.uint64(factor)
    rows &= np.uint64(_ROW_MASK)
    rows ^= rows >> np.uint64(_ROW_BITS // 2)
    rows *= np.uint64(factor)
    rows &= np.uint64(_ROW_MASK)
    return rows


@lean
def _fill_places(peptides: Stretches, row: int, places: Ints) -> None:
    last = np.int64(peptides.length[row]) - 1
    for site in range(1, last):
        places[site] = INSIDE
    places[0] = FIRST_OF_PROTEIN if peptides.termini[row] & STARTS_PROTEIN else FIRST
    places[last] = LAST_OF_PROTEIN if peptides.termini[row] & ENDS_PROTEIN else LAST


@lean
def _count_forms(
    peptides: Stretches, choices: Choices, most: int, room: Ints, ways: Floats, counts: Ints
) -> None:
    """Count without listing, as there may be too many: ``ways[n]`` forms have n variable modifications."""
    for row in range(len(counts)):
        _fill_places(peptides, row, room[0])
        for spent in range(most + 1):
            ways[spent] = spent == 0
        for site, letter in enumerate(letters_of(peptides, row)):
            for spent in range(most if choices.cost[room[0, site], letter, 1] <= most else 0, 0, -1):
                for cost in choices.cost[room[0, site], letter, 1:]:
                    ways[spent] += ways[spent - cost] if cost <= spent else 0.0
        for spent in range(most + 1):
            counts[row] += int(min(ways[spent], 1e9))


@lean
def _fill_forms(
    peptides: Stretches, choices: Choices, most: int, masses: Floats, room: Ints, forms: Forms
) -> None:
    """List each peptide's forms, by turning its sites' choices like the wheels of an odometer."""
    places, chosen, form = room[0], room[1], 0
    while form < len(forms.peptide):
        row = as_int(forms.peptide[form])
        letters, spent = letters_of(peptides, row), 0
        _fill_places(peptides, row, places)
        while True:
            residues, mass = forms.residues[forms.offsets[form] :], WATER
            for site, letter in enumerate(letters):
                residues[site] = choices.residue[places[site], letter, chosen[site]]
                mass += masses[residues[site]]
            forms.mass[form], form = mass, form + 1
            for site, letter in enumerate(letters):
                spent -= choices.cost[places[site], letter, chosen[site]]
                further = choices.cost[places[site], letter, chosen[site] + 1]
                if spent + further <= most:
                    chosen[site], spent = chosen[site] + 1, spent + further
                    break
                chosen[site] = 0
            else:
                break
