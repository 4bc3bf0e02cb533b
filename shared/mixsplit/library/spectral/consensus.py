"""Replicates of one peptide ion, merged into one consensus entry."""

import dataclasses

import numpy as np

from mixsplit.chemistry.fragments import UNEXPLAINED
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Entries, protein_columns
from mixsplit.library.spectral.annotate import unit_weights
from mixsplit.runtime.arrays import Array, Floats32, Ints, offsets_of
from mixsplit.runtime.compiled import lean


def ion_keys(entries: Entries) -> Array:
    """Return a 64-bit hash that replicates share: of residues, charge and being a decoy."""
    keys = entries.charge.astype(np.uint64) * np.uint64(2) + entries.is_decoy
    _hash_residues(entries.residue_offsets, entries.residues, keys)
    return keys


@lean
def _hash_residues(offsets: Ints, residues: Array, keys: Array) -> None:
    for entry in range(len(keys)):
        key = keys[entry] * np.uint64(0x9E3779B97F4A7C15)
        for place in range(offsets[entry], offsets[entry + 1]):
            key = (key ^ key >> np.uint64(29) ^ np.uint64(residues[place] + 1)) * np.uint64(
                0xBF58476D1CE4E5B9
            )
        # Spectra without a peptide are no one's replicates.
        keys[entry] = key if offsets[entry + 1] > offsets[entry] else entry


def merge_replicates(entries: Entries, starts: Ints) -> Entries:
    """Merge each run of rows, from one of ``starts`` to the next, into a consensus.

    An ion is kept if at least a third of the replicates show it. Its weight is the mean over all of
    them, in which a replicate without it counts as 0.
    """
    if len(starts) == len(entries):
        return entries
    sizes = np.diff(starts, append=len(entries))
    group = np.repeat(np.arange(len(starts)), sizes)
    peak_group = np.repeat(group, np.diff(entries.peak_offsets))
    # Unexplained peaks have no ion to be merged by, so they are told apart by their rounded m/z.
    name = np.where(entries.peak_ion == UNEXPLAINED, -1 - np.rint(entries.peak_mz * 20), entries.peak_ion)
    _, first, ion, seen = np.unique(
        (peak_group << 34) + name.astype(np.int64), return_index=True, return_inverse=True, return_counts=True
    )
    owner = peak_group[first]
    weight = np.bincount(ion, entries.peak_weight)
    most_seen = np.zeros(len(starts), np.int64)
    np.maximum.at(most_seen, owner, seen)
    kept = np.flatnonzero(3 * seen >= most_seen[owner])
    kept = kept[np.lexsort((-weight[kept], owner[kept]))]
    kept = kept[np.arange(len(kept)) - np.searchsorted(owner[kept], owner[kept]) < MAX_ENTRY_PEAKS]
    peak_offsets = offsets_of(np.bincount(owner[kept], minlength=len(starts)))

    def mean(values: Floats32) -> Array:
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.bincount(group, np.where(known, values, 0)) / np.bincount(group, known)

    proteins = entries.proteins()
    merged = [
        sorted(set().union(*proteins[start : start + size])) if size > 1 else proteins[start]
        for start, size in zip(starts.tolist(), sizes.tolist(), strict=True)
    ]
    return dataclasses.replace(
        entries.take(starts),
        kept_norm=mean(entries.kept_norm).astype(np.float32),
        replicates=np.bincount(group, entries.replicates).astype(np.uint32),
        retention_time=mean(entries.retention_time).astype(np.float32),
        ion_mobility=mean(entries.ion_mobility).astype(np.float32),
        peak_offsets=peak_offsets,
        peak_mz=entries.peak_mz[first[kept]],
        peak_weight=unit_weights(peak_offsets, weight[kept].astype(float) ** 2),
        peak_ion=entries.peak_ion[first[kept]],
        **protein_columns(merged),
    )
