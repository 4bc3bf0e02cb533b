"""The residues that a network reads its spectra with, and the steps that an alignment may take."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from typing import Self

import numpy as np

from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import RESIDUE_MASSES, Peptide
from mixsplit.chemistry.stacking import claims_of, peptide_forms, residue_forms
from mixsplit.errors import SettingsError
from mixsplit.network.pairs.alignment import STEP_BIN
from mixsplit.network.pairs.spectra import HEAVIEST, require, table_in
from mixsplit.network.settings import NetworkSettings
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tables import Table, column
from mixsplit.settings import parse_rules

SHARES = {
    "A": 8, "C": 2, "D": 5.5, "E": 7, "F": 4, "G": 7, "H": 2.5, "K": 6, "L": 15, "M": 2.5,
    "N": 4, "P": 5, "Q": 4, "R": 5.5, "S": 7, "T": 5.5, "V": 7, "W": 1, "Y": 3,
}  # fmt: skip
"""Roughly how common each residue is in proteins, in percent. L stands for I too."""
FREE_STEP = 200.0
"""A step above this many Da need not be the mass of residues."""
DOUBLE_STEP_COST, FREE_STEP_COST = 0.5, 1.25
"""What a step over missing peaks costs an alignment, where a typical point scores 2."""
MOST_RESIDUES = 64
MOST_FORMS = 512


@dataclass(frozen=True)
class Chemistry:
    """The modifications that are expected, as opposed to those that pairs reveal."""

    fixed: tuple[ModificationRule, ...] = ()
    variable: tuple[ModificationRule, ...] = ()

    @classmethod
    def of(cls, settings: NetworkSettings) -> Self:
        """Read the rules of the settings."""
        return cls(parse_rules(settings.fixed_modifications), parse_rules(settings.variable_modifications))

    def masses_of(self, letter: str) -> list[float]:
        """Return the masses that a residue can have, apart from modifications of a terminus."""
        return [form.residue_masses()[0] for _, form in residue_forms(letter, self.fixed, self.variable)]

    def shifts_at(self, terminus: str) -> set[float]:
        """Return what modifications may add at the ``N`` or ``C`` terminus."""
        terminal, shifts = [rule for rule in self.variable if rule.terminus], {0.0}
        for letter, of_protein in product(RESIDUE_MASSES, (False, True)):
            inner = self.masses_of(letter)[0]
            forms = residue_forms(letter, self.fixed, terminal, terminus=terminus, of_protein=of_protein)
            shifts |= {round(form.residue_masses()[0] - inner, 6) for _, form in forms}
        return shifts

    def forms(self, sequence: str, starts_protein: bool, ends_protein: bool) -> Iterator[Peptide]:
        """Yield the modified forms of a sequence, the plainest first, up to `MOST_FORMS`."""
        fixed, variable = (
            claims_of(rules, sequence, starts_protein, ends_protein) for rules in (self.fixed, self.variable)
        )
        return (
            form for _, form in islice(peptide_forms(sequence, fixed, variable, len(variable)), MOST_FORMS)
        )


@dataclass(frozen=True, eq=False)
class Alphabet(Table):
    """Residues, plain and modified, with their frequencies. A modified one has the plain one's letter."""

    letters: Array = column("u1")
    masses: Floats = column("<f8")
    shares: Floats = column("<f8")

    @classmethod
    def at(cls, chemistry: Chemistry, tolerance: float) -> Self:
        """Return the residues that can be told apart; at low resolution, K stands for Q too."""
        shares = dict(SHARES)
        if abs(chemistry.masses_of("K")[0] - chemistry.masses_of("Q")[0]) < tolerance / 2:
            shares["K"] += shares.pop("Q")
        forms = {letter: chemistry.masses_of(letter) for letter in shares}
        rows = [(ord(c), mass, shares[c] / len(forms[c]) / 100) for c in shares for mass in forms[c]]
        letters, masses, frequencies = zip(*rows, strict=True)
        if len(rows) > MOST_RESIDUES or not 50 <= min(masses) <= max(masses) <= HEAVIEST:
            cause = f"at most {MOST_RESIDUES} kinds of residue, each of 50 to {HEAVIEST:g} Da"
            raise SettingsError(f"the modifications must leave {cause}")
        return cls.of(letters=letters, masses=masses, shares=frequencies)

    def steps(self, tolerance: float) -> Floats32:
        """Return the alignment's table of steps: one residue, two, or more than `FREE_STEP`."""
        return _step_table(tuple(self.masses.tolist()), tolerance)


@lru_cache(maxsize=8)
def _step_table(masses: tuple[float, ...], tolerance: float) -> Floats32:
    table = np.full(round(2 * FREE_STEP / STEP_BIN), -np.inf, np.float32)
    table[round(FREE_STEP / STEP_BIN) :] = -FREE_STEP_COST
    for spans, score in ((np.unique(np.add.outer(masses, masses)), -DOUBLE_STEP_COST), (masses, 0.0)):
        for mass in spans:
            table[int((mass - tolerance) / STEP_BIN) : int((mass + tolerance) / STEP_BIN) + 1] = score
    table[-1] = -FREE_STEP_COST
    return table


def alphabet_in(message: Message) -> Alphabet:
    """Return the alphabet of a message, if kernels can take it."""
    alphabet = table_in(message, "alphabet", Alphabet)
    require(0 < len(alphabet) <= MOST_RESIDUES, "too few or too many residues")
    require(
        ((alphabet.letters >= ord("A")) & (alphabet.letters <= ord("Z"))).all(), "a residue has no letter"
    )
    require(((alphabet.masses >= 50) & (alphabet.masses <= HEAVIEST)).all(), "a residue's mass is impossible")
    require(((alphabet.shares > 0) & (alphabet.shares <= 1)).all(), "a residue's frequency is impossible")
    return alphabet
