"""The residues of a library, modified ones included, so that a peptide is an array of small numbers."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from mixsplit.chemistry.peptide import RESIDUE_MASSES, Modification, Peptide
from mixsplit.errors import MixSplitError
from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of

LETTERS = "".join(sorted(RESIDUE_MASSES))
MAX_RESIDUES = 2**16
_LETTER_CODES = np.zeros(256, np.uint16)
_LETTER_CODES[list(LETTERS.encode())] = range(len(LETTERS))


class Alphabet:
    """Numbers residues in the order met. A residue is a one-letter peptide; the plain ones come first.

    A terminal modification belongs to the residue at that end.
    """

    def __init__(self, residues: Iterable[Peptide] = ()) -> None:
        self.residues: list[Peptide] = []
        self._codes: dict[Peptide, int] = {}
        for residue in (*map(Peptide, LETTERS), *residues):
            self.code(residue)

    def code(self, residue: Peptide) -> int:
        """Return a residue's number, adding it if it is new."""
        if residue not in self._codes:
            if len(self.residues) == MAX_RESIDUES:
                raise MixSplitError(f"a library can hold {MAX_RESIDUES:,} kinds of modified residue, no more")
            self._codes[residue] = len(self.residues)
            self.residues.append(residue)
        return self._codes[residue]

    @property
    def masses(self) -> Floats:
        """The mass of each residue."""
        return np.array([residue.residue_masses()[0] for residue in self.residues])

    @property
    def letters(self) -> Array:
        """The ASCII letter of each residue."""
        return np.array([ord(residue.sequence) for residue in self.residues], np.uint8)

    def encode(self, peptides: Sequence[Peptide | None]) -> tuple[Ints, Array]:
        """Return the peptides as a ragged array of residue numbers; None has no residues."""
        sequences = [peptide.sequence if peptide else "" for peptide in peptides]
        offsets = offsets_of([len(sequence) for sequence in sequences])
        codes = _LETTER_CODES[np.frombuffer("".join(sequences).encode(), np.uint8)]
        for row, peptide in enumerate(peptides):
            if peptide and peptide.modifications:
                by_residue: dict[int, list[tuple[int, Modification]]] = {}
                for site, modification in peptide.modifications:
                    place = min(max(site, 0), len(peptide.sequence) - 1)
                    by_residue.setdefault(place, []).append((site - place, modification))
                for place, found in by_residue.items():
                    codes[offsets[row] + place] = self.code(Peptide(peptide.sequence[place], tuple(found)))
        return offsets, codes

    def decode(self, offsets: Ints, codes: Array) -> list[Peptide | None]:
        """Undo `encode`."""
        text = self.letters[codes].tobytes().decode()
        modified = np.flatnonzero(codes >= len(LETTERS))
        bounds = offsets.tolist()
        sites: dict[int, list[tuple[int, Modification]]] = {}
        rows = np.searchsorted(offsets, modified, "right") - 1
        for row, place, code in zip(rows.tolist(), modified.tolist(), codes[modified].tolist(), strict=True):
            found = self.residues[code].modifications
            sites.setdefault(row, []).extend((place - bounds[row] + site, change) for site, change in found)
        return [
            Peptide(text[start:stop], tuple(sites.get(row, ()))) if stop > start else None
            for row, (start, stop) in enumerate(zip(bounds, bounds[1:], strict=False))  # noqa: RUF007
        ]

    def to_json(self) -> list[Any]:
        """Return ``[letter, [[site, mass, name, unimod], ...]]`` for each residue."""
        return [
            [residue.sequence, [[site, m.mass, m.name, m.unimod] for site, m in residue.modifications]]
            for residue in self.residues
        ]

    @classmethod
    def from_json(cls, residues: list[Any]) -> Self:
        """Undo `to_json`; raise ValueError if the list is not one of its making."""
        alphabet = cls(
            Peptide(letter, tuple((int(s), Modification(float(m), str(n), int(u))) for s, m, n, u in changes))
            for letter, changes in residues
        )
        if alphabet.to_json() != residues or not all(r.sequence in RESIDUE_MASSES for r in alphabet.residues):
            raise ValueError("the residues are not in their stored order")
        return alphabet
