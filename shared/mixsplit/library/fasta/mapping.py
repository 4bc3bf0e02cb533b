"""Giving a library's peptides the accessions of the proteins that hold them, with I equal to L.

A peptide may lie anywhere in a protein, whatever the enzyme. One that is in no protein keeps the accessions
that it has. A decoy takes those of its target: the library's target ion that has the same residues
or, in the index of a FASTA file, the peptide that it reverses.
"""

import logging
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mixsplit.errors import ExecutionError
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import DECOY_PREFIX, Entries, protein_columns
from mixsplit.library.fasta.proteome import I_AS_L, Proteome
from mixsplit.library.shards import Shard, route
from mixsplit.library.store import Library
from mixsplit.runtime.arrays import Array, Bools, Ints, offsets_of
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Task

log = logging.getLogger(__name__)
_KEY_LETTERS = 6
_BUCKET_BITS = 22
_SAME_MZ = 1e-6
_DECOYS_AT_ONCE = 1000


class _Lookup(NamedTuple):
    """Peptides, chained by a hash of their first ``width`` letters; -1 ends a chain."""

    offsets: Ints
    text: Array
    width: int
    heads: Array
    following: Array


def find_proteins(sequences: Sequence[bytes], proteome: Proteome) -> list[list[int]]:
    """Return, for each sequence, the rising numbers of the proteins that hold it."""
    offsets, found = offsets_of([len(sequence) for sequence in sequences]), [list[int]() for _ in sequences]
    text, proteins = I_AS_L[np.frombuffer(b"".join(sequences), np.uint8)], I_AS_L[proteome.text]
    widths = np.diff(offsets).clip(max=_KEY_LETTERS)
    for width in np.unique(widths[widths > 0]).tolist():
        rows, hits, count = np.flatnonzero(widths == width), np.empty((0, 2), np.int32), 4 * len(sequences)
        while count > len(hits):
            hits = np.empty((count, 2), np.int32)
            heads, following = np.full(2**_BUCKET_BITS, -1, np.int32), np.empty(len(sequences), np.int32)
            lookup, last_in = _Lookup(offsets, text, width, heads, following), np.full(len(sequences), -1)
            count = _scan(lookup, rows, proteome.offsets, proteins, last_in, hits)
        for row, protein in zip(*hits[:count].T.tolist(), strict=True):
            found[row].append(protein)
    return found


@lean
def _bucket(text: Array, start: int, width: int) -> int:
    key = 0
    for place in range(start, start + width):
        key = key << 5 | text[np.uint64(place)] & 31
    return (key * 0x9E3779B1 & 0xFFFFFFFF) >> 32 - _BUCKET_BITS


@lean
def _scan(lookup: _Lookup, rows: Ints, offsets: Ints, text: Array, last_in: Ints, hits: Array) -> int:
    """Count the pairs of a peptide and a protein that holds it, and store as many as there is room for."""
    for row in rows:
        bucket = _bucket(lookup.text, lookup.offsets[row], lookup.width)
        lookup.following[row], lookup.heads[bucket] = lookup.heads[bucket], row
    count = 0
    for protein in range(len(offsets) - 1):
        end = offsets[protein + 1]
        for start in range(offsets[protein], end - lookup.width + 1):
            row = lookup.heads[_bucket(text, start, lookup.width)]
            while row >= 0:
                ours, stop, theirs = lookup.offsets[row], lookup.offsets[row + 1], start
                while ours < stop and theirs < end and lookup.text[ours] == text[theirs]:
                    ours, theirs = ours + 1, theirs + 1
                if ours == stop and last_in[row] != protein:
                    if count < len(hits):
                        hits[count, 0], hits[count, 1] = row, protein
                    count, last_in[row] = count + 1, protein
                row = lookup.following[row]
    return count


def _sequences(offsets: Ints, residues: Array, letters: Array) -> list[bytes]:
    text = letters[residues].tobytes()
    return [text[start:stop] for start, stop in zip(offsets[:-1].tolist(), offsets[1:].tolist(), strict=True)]


def with_proteins(entries: Entries, targets: list[bytes], letters: Array, proteome: Proteome) -> Entries:
    """Return the entries with the proteome's accessions. ``targets`` has each decoy's target.

    That is empty if it is unknown, and the decoy is then looked for in the proteome's own decoys.
    """
    own = _sequences(entries.residue_offsets, entries.residues, letters)
    distinct = list(dict.fromkeys([*own, *targets]))
    holders = dict(zip(distinct, find_proteins(distinct, proteome), strict=True))
    kinds = proteome.is_decoy.tolist()
    sought = {own[row] for row in np.flatnonzero(~entries.is_decoy).tolist()} - {b""}
    if unmapped := sum(all(kinds[protein] for protein in holders[sequence]) for sequence in sought):
        text = "%d of %d target sequences are in no protein of the FASTA, and keep their own accessions."
        log.warning(text, unmapped, len(sought))

    def accessions(sequence: bytes, is_decoy: bool) -> list[str]:
        names = (proteome.accessions[protein] for protein in holders[sequence] if kinds[protein] == is_decoy)
        return list(dict.fromkeys(names))

    proteins = [
        [DECOY_PREFIX + name for name in accessions(target, False)]
        or accessions(sequence, is_decoy)
        or before
        for sequence, target, is_decoy, before in zip(
            own, targets, entries.is_decoy.tolist(), entries.proteins(), strict=True
        )
    ]
    return Entries.of(**{**entries.arrays(), **protein_columns(proteins)})


def target_rows(decoys: Entries, table: Entries) -> Ints:
    """Return the row of each decoy's target in a table of rising m/z, or -1 if none or several could be it.

    Of several targets with a decoy's charge and residues, it is the one with the same intensities.
    """
    starts, stops = np.searchsorted(table.precursor_mz, decoys.precursor_mz + np.c_[[-_SAME_MZ, _SAME_MZ]])
    found = np.full(len(decoys), -1)
    _pair(_Ions.of(decoys), _Ions.of(table), starts, stops, found)
    return found


class _Ions(NamedTuple):
    charge: Array
    is_decoy: Bools
    residue_offsets: Ints
    residues: Array
    peak_offsets: Ints
    peak_weight: Array

    @classmethod
    def of(cls, entries: Entries) -> "_Ions":
        return cls(*(getattr(entries, name) for name in cls._fields))


@lean
def _fingerprints(ions: _Ions, row: int) -> tuple[int, float]:
    """Return a hash of an ion's charge and composition, and the sum of its weights."""
    composition, weights = np.int64(ions.charge[row]), 0.0
    for residue in ions.residues[ions.residue_offsets[row] : ions.residue_offsets[row + 1]]:
        code = (np.int64(residue) + 1) * 0x2545F4914F6CDD1D
        composition += (code ^ code >> 29) * 0x2545F4914F6CDD1D
    for weight in ions.peak_weight[ions.peak_offsets[row] : ions.peak_offsets[row + 1]]:
        weights += weight
    return int(composition), weights


@lean
def _pair(decoys: _Ions, table: _Ions, starts: Ints, stops: Ints, found: Ints) -> None:
    for decoy in range(len(found)):
        (composition, weights), anagrams = _fingerprints(decoys, decoy), 0
        for row in range(starts[decoy], stops[decoy] if decoys.is_decoy[decoy] else 0):
            theirs, their_weights = _fingerprints(table, row)
            if theirs == composition and not table.is_decoy[row]:
                anagrams += 1
                found[decoy] = row if anagrams == 1 or their_weights == weights else -1
                if their_weights == weights:
                    break


def map_library(entries: Entries, alphabet: Alphabet, proteome: Proteome) -> Entries:
    """Return all the entries of a library, which are in rising m/z, with the proteome's accessions."""
    letters = alphabet.letters
    own = [*_sequences(entries.residue_offsets, entries.residues, letters), b""]
    return with_proteins(
        entries, [own[row] for row in target_rows(entries, entries).tolist()], letters, proteome
    )


def map_findings(
    entries: Entries, alphabet: Alphabet, library: Library, executor: Executor, proteome: Proteome
) -> Entries:
    """Return a search's entries with the proteome's accessions; the shards name the decoys' targets."""
    targets, letters = [b""] * len(entries), alphabet.letters
    decoys = np.flatnonzero(entries.is_decoy)
    if library.manifest.space.reverses_decoys:
        own = _sequences(entries.residue_offsets, entries.residues, letters)
        for row in decoys.tolist():
            targets[row] = own[row][:1] + own[row][-2:0:-1] + own[row][-1:]
        return with_proteins(entries, targets, letters, proteome)
    shards = route(library.manifest, *entries.precursor_mz[decoys] + np.c_[[-_SAME_MZ, _SAME_MZ]])
    batches = [
        (shard, members[start : start + _DECOYS_AT_ONCE])
        for shard in np.unique(shards).tolist()
        for members in [decoys[shards == shard]]
        for start in range(0, len(members), _DECOYS_AT_ONCE)
    ]

    def tasks() -> Iterator[Task]:
        for shard, rows in batches:
            yield Task("targets", entries.take(rows).arrays(), shard, f"the targets of {len(rows)} decoys")

    for (_, rows), answer in zip(batches, executor.map(tasks(), library), strict=True):
        named = _sequences(answer["residue_offsets"], answer["residues"], letters)
        for row, target in zip(rows[answer["is_paired"]].tolist(), named, strict=True):
            targets[row] = target
    return with_proteins(entries, targets, letters, proteome)


def find_targets(message: Message, shard: Shard) -> Message:
    """Return the residues of the targets of those decoys in a table that have one in this shard."""
    try:
        decoys = Entries.checked(message)
    except ValueError as error:
        raise ExecutionError(f"a task that asks for targets is malformed: {error}") from error
    rows = target_rows(decoys, shard.table)
    targets = shard.table.take(rows[rows >= 0])
    return {"is_paired": rows >= 0, "residue_offsets": targets.residue_offsets, "residues": targets.residues}
