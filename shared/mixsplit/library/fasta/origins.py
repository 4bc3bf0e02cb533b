"""Where the peptides of a digest come from: their accessions, and how many of their ends are the enzyme's."""

from typing import NamedTuple

import numpy as np

from mixsplit.library.entries import DECOY_PREFIX, SEPARATOR, protein_columns
from mixsplit.library.fasta.cleavage import BOTH_SPECIFIC, ONE_SPECIFIC
from mixsplit.library.fasta.digestion import Digest
from mixsplit.library.fasta.proteome import Proteome
from mixsplit.library.peptide_shard import Origins
from mixsplit.runtime.arrays import Array, Bools, Ints, offsets_of, scrambled
from mixsplit.runtime.tables import take_ragged


class Names(NamedTuple):
    """A proteome's distinct accessions, and the ``number`` of each protein's among them.

    ``text`` spells each four times: as a list's first member and as a later one, and both again for a decoy.
    """

    number: Ints
    is_decoy: Bools
    offsets: Ints
    text: Array


def names_of(proteome: Proteome) -> Names:
    """Return the accessions, in the order of their first proteins."""
    numbers: dict[tuple[str, bool], int] = {}
    named = zip(proteome.accessions, proteome.is_decoy.tolist(), strict=True)
    number = np.array([numbers.setdefault(name, len(numbers)) for name in named], np.int64)
    heads = "", SEPARATOR, DECOY_PREFIX, SEPARATOR + DECOY_PREFIX
    columns = protein_columns([[head + name] for name, _ in numbers for head in heads])
    return Names(number, np.array([is_decoy for _, is_decoy in numbers], np.bool_), *columns.values())


def origins_of(found: Digest, names: Names) -> tuple[Origins, Array]:
    """Return the distinct origins, and that of each peptide."""
    (offsets, members), own = _distinct_lists(found, names)
    termini = found.peptides.termini
    unspecific = ((termini & ONE_SPECIFIC) == 0).astype(np.int64) + ((termini & BOTH_SPECIFIC) == 0)
    keys = np.r_[2 * own, 2 * own[found.targets] + 1] * 3 + unspecific
    is_used = np.bincount(keys) > 0
    lists, is_made, unspecific = np.unravel_index(np.flatnonzero(is_used), (len(offsets) - 1, 2, 3))

    offsets, members = take_ragged(offsets, members, lists)
    spellings = 4 * members + np.repeat(2 * is_made + 1, np.diff(offsets))
    spellings[offsets[:-1]] -= 1
    starts, text = take_ragged(names.offsets, names.text, spellings)
    origins = Origins.of(
        is_decoy=names.is_decoy[members[offsets[:-1]]] | is_made,
        unspecific_ends=unspecific,
        protein_offsets=starts[offsets],
        protein_text=text,
    )
    return origins, (np.cumsum(is_used) - 1).astype(np.uint32)[keys]


def _distinct_lists(found: Digest, names: Names) -> tuple[tuple[Ints, Ints], Ints]:
    """Return lists of accession numbers, each single one first, and the list of each digested peptide."""
    pairs = np.sort(found.found.astype(np.int64) << 32 | names.number[found.found_in])
    pairs = pairs[np.diff(pairs, prepend=-1) != 0]
    bounds, members = np.flatnonzero(np.diff(pairs >> 32, prepend=-1, append=-1)), pairs & 2**32 - 1
    own, shared, singles = members[bounds[:-1]], np.flatnonzero(np.diff(bounds) > 1), len(names.is_decoy)
    offsets, members = take_ragged(bounds, members, shared)
    hashes = np.add.reduceat(scrambled(members), offsets[:-1])
    _, first, number = np.unique(hashes, return_index=True, return_inverse=True)
    own[shared] = singles + number
    offsets, members = take_ragged(offsets, members, first)
    return (
        offsets_of(np.r_[np.ones(singles, int), np.diff(offsets)]),
        np.r_[np.arange(singles), members],
    ), own
