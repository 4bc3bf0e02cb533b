"""Library entries as a table of arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_MZ, MAX_PEPTIDE_LENGTH
from mixsplit.library.alphabet import Alphabet
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.tables import Table, column, offsets
from mixsplit.spectra.spectrum import LibraryEntry, Peaks

MAX_ENTRY_PEAKS = 64
DECOY_PREFIX = "DECOY_"
SEPARATOR = "\n"


class Fragments(NamedTuple):
    """The peaks of some entries, as kernels take them."""

    offsets: Ints
    mz: Floats32
    weight: Floats32


class Sequences(NamedTuple):
    """The residues of some entries, as kernels take them, with the mass of each kind of residue."""

    offsets: Ints
    residues: Array
    masses: Floats


@dataclass(frozen=True, eq=False)
class Entries(Table):
    """One row per peptide ion, target or decoy.

    Peaks come strongest first. ``peak_weight`` is the square root of the intensity, at unit norm, and
    ``peak_ion`` a code of `chemistry.fragments`. ``kept_norm`` is the part of the source spectrum's raw
    norm that these peaks hold. An entry with no residues is a spectrum without a peptide.
    ``unspecific_ends`` counts the ends of a FASTA file's peptide that the enzyme would not have cut.
    """

    precursor_mz: Floats = column("<f8")
    charge: Array = column("u1")
    is_decoy: Bools = column("?")
    kept_norm: Floats32 = column("<f4")
    replicates: Array = column("<u4")
    unspecific_ends: Array = column("u1")
    retention_time: Floats32 = column("<f4")
    ion_mobility: Floats32 = column("<f4")
    peak_offsets: Ints = offsets()
    peak_mz: Floats32 = column("<f4", "peak_offsets")
    peak_weight: Floats32 = column("<f4", "peak_offsets")
    peak_ion: Array = column("<u4", "peak_offsets")
    residue_offsets: Ints = offsets()
    residues: Array = column("<u2", "residue_offsets")
    protein_offsets: Ints = offsets()
    protein_text: Array = column("u1", "protein_offsets")

    @property
    def fragments(self) -> Fragments:
        """The peaks, for kernels."""
        return Fragments(self.peak_offsets, self.peak_mz, self.peak_weight)

    def sequences(self, residue_masses: Floats) -> Sequences:
        """Return the residues, for kernels."""
        return Sequences(self.residue_offsets, self.residues, residue_masses)

    @property
    def lengths(self) -> Ints:
        """The number of residues of each entry."""
        return np.diff(self.residue_offsets)

    def proteins(self) -> list[tuple[str, ...]]:
        """Return each entry's accessions."""
        text = self.protein_text.tobytes()
        return [
            tuple(text[start:stop].decode(errors="replace").split(SEPARATOR)) if stop > start else ()
            for start, stop in pairwise(self.protein_offsets.tolist())
        ]

    def check(self, residue_kinds: int) -> None:
        """Raise ValueError on any value that would lead a kernel out of bounds."""
        if not len(self):
            return
        if np.diff(self.peak_offsets).max() > MAX_ENTRY_PEAKS or self.lengths.max() > MAX_PEPTIDE_LENGTH:
            raise ValueError("an entry is too large")
        if self.residues.max(initial=0) >= residue_kinds:
            raise ValueError("an entry has an unknown residue")
        if not (self.peak_mz.min(initial=0) >= 0 and self.peak_mz.max(initial=0) <= MAX_MZ):
            raise ValueError("a peak's m/z is out of range")
        if not (self.peak_weight.min(initial=1) > 0 and self.peak_weight.max(initial=0) <= 1.001):
            raise ValueError("a peak's weight is out of range")

    def records(self, alphabet: Alphabet) -> Iterator[LibraryEntry]:
        """Yield the rows as a library file's entries, with the strongest peak at 10,000."""
        peptides = alphabet.decode(self.residue_offsets, self.residues)
        for row, (peptide, proteins) in enumerate(zip(peptides, self.proteins(), strict=True)):
            peaks = slice(*self.peak_offsets[row : row + 2])
            mz, weight = self.peak_mz[peaks].astype(float), self.peak_weight[peaks].astype(float)
            order = np.argsort(mz, kind="stable")
            time, mobility = float(self.retention_time[row]), float(self.ion_mobility[row])
            yield LibraryEntry(
                peptide,
                int(self.charge[row]),
                float(self.precursor_mz[row]),
                Peaks(mz[order], 1e4 * (weight[order] / weight.max(initial=1e-9)) ** 2),
                proteins,
                bool(self.is_decoy[row]),
                None if np.isnan(time) else time,
                None if np.isnan(mobility) else mobility,
            )


def protein_columns(proteins: Sequence[Sequence[str]]) -> dict[str, Array]:
    """Return the columns that hold these lists of accessions."""
    texts = [SEPARATOR.join(accessions).encode(errors="replace") for accessions in proteins]
    text = np.frombuffer(bytearray(b"".join(texts)), np.uint8)
    return {"protein_offsets": offsets_of([len(text) for text in texts]), "protein_text": text}
