"""A shard of a FASTA index: it stores peptides, lists their ions when opened, and predicts peaks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_INDEXED_CHARGE, MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import PROTON
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries, Sequences
from mixsplit.library.manifest import Manifest, ShardInfo
from mixsplit.library.predict import predicted_entries
from mixsplit.library.shards import Shard
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.runtime.tables import Table, column, offsets, take_ragged


@dataclass(frozen=True, eq=False)
class Peptides(Table):
    """Modified peptides in rising neutral mass. Bit ``z - 1`` of ``charges`` is set if ion ``z`` is listed.

    ``origin`` is a row of the `Origins`.
    """

    mass: Floats = column("<f8")
    charges: Array = column("u1")
    origin: Array = column("<u4")
    residue_offsets: Ints = offsets()
    residues: Array = column("u1", "residue_offsets")


@dataclass(frozen=True, eq=False)
class Origins(Table):
    """The distinct lists of accessions, as `Entries` holds them. Each is a target's or a decoy's."""

    is_decoy: Bools = column("?")
    protein_offsets: Ints = offsets()
    protein_text: Array = column("u1", "protein_offsets")


class Ions(NamedTuple):
    """Peptide ions in rising m/z; of equal ones the lower charge, then the earlier peptide, comes first."""

    precursor_mz: Floats
    charge: Array
    peptide: Array


def list_ions(peptides: Peptides) -> Ions:
    """Return the ions that the peptides' ``charges`` list."""
    count = int(np.bitwise_count(peptides.charges).sum(dtype=np.int64))
    ions = Ions(np.empty(count), np.empty(count, np.uint8), np.empty(count, np.int32))
    heads = np.zeros(MAX_INDEXED_CHARGE, np.int64), np.zeros(MAX_INDEXED_CHARGE)
    _merge_charges(peptides.mass, peptides.charges, *heads, ions)
    return ions


@lean
def _advance(mass: Floats, charges: Array, bit: int, row: int, rows: Ints, mz: Floats) -> None:
    while row < len(mass) and not charges[row] >> bit & 1:
        row += 1
    rows[bit], mz[bit] = row, mass[row] / (bit + 1) + PROTON if row < len(mass) else np.inf


@lean
def _merge_charges(mass: Floats, charges: Array, rows: Ints, mz: Floats, ions: Ions) -> None:
    """Merge the charges' lists, each of which is in order. ``rows`` and ``mz`` hold their next ions."""
    for bit in range(len(rows)):
        _advance(mass, charges, bit, as_int(0), rows, mz)
    for ion in range(len(ions.charge)):
        lowest = 0
        for bit in range(1, len(rows)):
            lowest = bit if mz[bit] < mz[lowest] else lowest
        ions.precursor_mz[ion], ions.charge[ion], ions.peptide[ion] = mz[lowest], lowest + 1, rows[lowest]
        _advance(mass, charges, lowest, rows[lowest] + 1, rows, mz)


@dataclass(frozen=True, eq=False)
class PeptideShard:
    """A shard whose rows are peptide ions without spectra."""

    info: ShardInfo
    peptides: Peptides
    origins: Origins
    ions: Ions
    residue_masses: Floats
    letters: Array
    table: Entries = field(default_factory=Entries.of)

    @property
    def precursor_mz(self) -> Floats:
        """The precursor m/z of each row."""
        return self.ions.precursor_mz

    @property
    def residue_kinds(self) -> int:
        """The size of its library's alphabet."""
        return len(self.letters)

    def entries(self, rows: Ints, intensity_model: Floats) -> Entries:
        """Return some rows in full."""
        peptides = self.ions.peptide[rows]
        taken, residues = take_ragged(self.peptides.residue_offsets, self.peptides.residues, peptides)
        sequences = Sequences(taken, residues.astype(np.uint16), self.residue_masses)
        predicted = predicted_entries(sequences, self.letters, self.ions.charge[rows], intensity_model)
        origins = self.origins.take(self.peptides.origin[peptides])
        return Entries.of(**{**predicted.arrays(), **origins.arrays()})


def open_peptides(manifest: Manifest, info: ShardInfo, arrays: Mapping[str, Array]) -> Shard:
    """Return the shard that has these arrays; raise ValueError on any that would lead a kernel astray."""
    peptides, origins = Peptides.checked(arrays), Origins.checked(arrays)
    alphabet, mass = Alphabet.from_json(manifest.alphabet), peptides.mass
    if not (np.isfinite(mass).all() and (mass[1:] >= mass[:-1]).all()):
        raise ValueError("its peptides are not in rising mass")
    if np.diff(peptides.residue_offsets).max(initial=0) > MAX_PEPTIDE_LENGTH:
        raise ValueError("a peptide is too long")
    if peptides.residues.max(initial=0) >= len(alphabet.residues):
        raise ValueError("a peptide has an unknown residue")
    if len(peptides) and peptides.origin.max() >= len(origins):
        raise ValueError("a peptide has an unknown protein")
    return PeptideShard(info, peptides, origins, list_ions(peptides), alphabet.masses, alphabet.letters)
