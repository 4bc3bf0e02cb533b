"""Sharing out the parts of an index among its shards, by the m/z of their ions."""

import numpy as np

from mixsplit.chemistry.limits import MAX_INDEXED_CHARGE
from mixsplit.chemistry.peptide import PROTON
from mixsplit.library.manifest import SHARD_MARGIN
from mixsplit.library.peptide_shard import Part, Peptides
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.tables import take_ragged

_CHARGES = range(1, MAX_INDEXED_CHARGE + 1)
_LAST_DIGIT = 1e-6
"""A window includes its upper end, so a margin must."""


def ion_mz(mass: Floats, charges: Array) -> Floats:
    """Return the m/z of the ions that peptides' ``charges`` list, in no order."""
    return np.concatenate([mass[charges >> z - 1 & 1 > 0] / z + PROTON for z in _CHARGES])


def shard_edges(sample_mz: Floats, count: int) -> Floats:
    """Return the m/z at each of a `ShardInfo`'s four rows, for shards that share a sample of ions equally."""
    borders = np.quantile(sample_mz if len(sample_mz) else [0.0], np.arange(1, count) / count)
    low, high = np.r_[-np.inf, borders], np.r_[borders, np.inf]
    return np.column_stack([low - SHARD_MARGIN, low, high, high + SHARD_MARGIN + _LAST_DIGIT])


def ions_below(peptides: Peptides, mz: Floats) -> Ints:
    """Return how many of the ions lie below each m/z."""
    counts = np.zeros(mz.shape, np.int64)
    for z in _CHARGES:
        counts += np.searchsorted(peptides.mass[peptides.charges >> z - 1 & 1 > 0], (mz - PROTON) * z)
    return counts


def part_between(part: Part, low: float, high: float) -> Part:
    """Return the peptides that have an ion from one m/z up to another, listing only those ions."""
    if np.isinf(low) and np.isinf(high):
        return part
    (peptides, origins), charges = part, np.zeros(len(part.peptides), np.uint8)
    for z in _CHARGES:
        ours = slice(*np.searchsorted(peptides.mass, (np.array([low, high]) - PROTON) * z))
        charges[ours] |= peptides.charges[ours] & 1 << z - 1
    rows = np.flatnonzero(charges)
    is_used = np.bincount(peptides.origin[rows], minlength=len(origins)) > 0
    origin = (np.cumsum(is_used) - 1).astype(np.uint32)[peptides.origin[rows]]
    sequences = take_ragged(peptides.residue_offsets, peptides.residues, rows)
    return Part(
        Peptides(peptides.mass[rows], charges[rows], origin, *sequences),
        origins.take(np.flatnonzero(is_used)),
    )
