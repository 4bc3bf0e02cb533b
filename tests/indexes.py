"""Small FASTA indexes, and their content as plain values."""

from typing import NamedTuple

import numpy as np

import mixsplit
from mixsplit.chemistry.peptide import Peptide
from mixsplit.library.intensities import prior_intensities
from mixsplit.library.shards import shard_ranges
from mixsplit.library.store import open_library
from tests.planted import save_fasta

PLAIN = {"fixed_modifications": ["none"], "variable_modifications": ["none"]}


class Ion(NamedTuple):
    peptide: Peptide
    charge: int
    is_decoy: bool
    proteins: tuple[str, ...]
    unspecific_ends: int


def random_proteins(count, length=80, seed=1, letters="AACDEEFGHIKKLLMNPQRRSTVWY"):
    rng = np.random.default_rng(seed)
    return {f"P{number}": "".join(rng.choice(list(letters), length)) for number in range(count)}


def make_index(folder, *files, **settings):
    """Return the index of some FASTA files, each a path or a dictionary of proteins."""
    paths = [
        save_fasta(folder / f"{number}.fasta", file) if isinstance(file, dict) else file
        for number, file in enumerate(files)
    ]
    output = folder / f"index-{len(list(folder.iterdir()))}.mixlib"
    mixsplit.build_library([], output, fasta=paths, settings=mixsplit.LibrarySettings(**settings))
    return open_library(output)


def ions_of(library):
    """Return every ion of a library of either kind, in the order of its rows."""
    found = {}
    for number, own in enumerate(zip(*shard_ranges(library.manifest), strict=True)):
        shard = library.shard(number)
        rows = shard.rows_between(*own)
        entries = shard.entries(rows, prior_intensities())
        peptides = library.alphabet.decode(entries.residue_offsets, entries.residues)
        charges, are_decoys = entries.charge.tolist(), entries.is_decoy.tolist()
        ions = map(Ion, peptides, charges, are_decoys, entries.proteins(), entries.unspecific_ends.tolist())
        found |= zip((rows + shard.info.first).tolist(), ions, strict=True)
    return [found[row] for row in sorted(found)]


def sequences_of(library, is_decoy=False):
    """Return the accessions of each target, or each decoy, sequence."""
    return {ion.peptide.sequence: ion.proteins for ion in ions_of(library) if ion.is_decoy == is_decoy}
