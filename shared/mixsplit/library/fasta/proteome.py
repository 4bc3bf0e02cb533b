"""The proteins of some FASTA files as one array of letters."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from mixsplit.formats.fasta import read_fastas, split_at_stops
from mixsplit.library.decoys import ENOUGH_DECOYS
from mixsplit.runtime.arrays import Array, Bools, Ints, offsets_of
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Protein

I_AS_L = np.arange(256, dtype=np.uint8)
"""Indexed by a letter, it gives the same letter, but L for I."""
I_AS_L[ord("I")] = ord("L")


@dataclass(frozen=True, eq=False)
class Proteome:
    """Proteins, the targets first. Protein ``i`` is ``text[offsets[i]:offsets[i + 1]]``, in ASCII.

    Each stretch between stops is a protein here. ``needs_decoy`` marks the targets for which the files bring
    no decoys.
    """

    accessions: list[str]
    text: Array
    offsets: Ints
    is_decoy: Bools
    needs_decoy: Bools

    def records(self, chosen: Bools) -> int:
        """Return how many FASTA records the chosen proteins come from."""
        return len(set(compress(self.accessions, chosen)))


def read_proteome(paths: Sequence[Path], skips: Skips | None = None) -> Proteome:
    """Read FASTA files. A record that repeats both an accession and its sequence is taken once."""
    files: list[list[Protein]] = [[] for _ in paths]
    for file, protein in read_fastas(paths, skips):
        files[file] += split_at_stops(protein)
    lacking: dict[Protein, bool] = {}
    for proteins, lacks in zip(files, _lack_decoys(files), strict=True):
        for protein in proteins:
            lacking[protein] = lacking.get(protein, True) and lacks and not protein.is_decoy
    ordered = sorted(lacking, key=lambda protein: protein.is_decoy)
    return Proteome(
        [protein.accession for protein in ordered],
        np.frombuffer(bytearray("".join(protein.sequence for protein in ordered), "ascii"), np.uint8),
        offsets_of([len(protein.sequence) for protein in ordered]),
        np.array([protein.is_decoy for protein in ordered], np.bool_),
        np.array([lacking[protein] for protein in ordered], np.bool_),
    )


def _lack_decoys(files: list[list[Protein]]) -> list[bool]:
    """Tell which files need decoys. A file of decoys alone serves those that it matches in size."""
    sizes = [
        [
            sum(len(protein.sequence) for protein in proteins if protein.is_decoy == kind)
            for kind in (False, True)
        ]
        for proteins in files
    ]
    spare = sum(decoys for targets, decoys in sizes if not targets)
    lacks = [decoys < ENOUGH_DECOYS * targets for targets, decoys in sizes]
    for file in sorted(range(len(files)), key=lambda file: -sizes[file][0]):
        if lacks[file] and spare >= ENOUGH_DECOYS * sizes[file][0]:
            lacks[file], spare = False, spare - sizes[file][0]
    return lacks
