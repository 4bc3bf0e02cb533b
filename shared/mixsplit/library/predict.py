"""Spectra for peptides that have none: b and y ions, as strong as the ion model expects them."""

import numpy as np

from mixsplit.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit.compiled import lean
from mixsplit.fragments import INTACT, fill_prefixes, ion_code
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Entries, Sequences
from mixsplit.limits import MAX_PEPTIDE_LENGTH
from mixsplit.mixgf.ion_model import (
    HIGH,
    ION_CHARGES,
    IS_SUFFIX,
    LEADING_IONS,
    MISSING,
    ion_position,
    table_for,
)
from mixsplit.peptide import PROTON, WATER


def predicted_entries(sequences: Sequences, charge: Array, ion_model: Floats) -> Entries:
    """Return entries for peptide ions. Their ``replicates`` of 0 mark them as predicted."""
    count = len(charge)
    mz, weight = np.zeros((2, count, MAX_ENTRY_PEAKS), np.float32)
    ions = np.zeros((count, MAX_ENTRY_PEAKS), np.uint32)
    # A peak's intensity falls about as its rank rises, and each rank class doubles the rank.
    strength = ion_model[HIGH, :, :, :LEADING_IONS, :MISSING] @ 0.55 ** np.arange(MISSING)
    _predict(
        sequences, charge, np.ascontiguousarray(strength), np.empty(MAX_PEPTIDE_LENGTH + 1), mz, weight, ions
    )
    kept = weight > 0
    rows = np.repeat(np.arange(count), np.diff(sequences.offsets))
    mass = np.bincount(rows, sequences.masses[sequences.residues], count) + WATER
    return Entries.of(
        precursor_mz=mass / charge + PROTON,
        charge=charge,
        kept_norm=np.ones(count),
        peak_offsets=offsets_of(kept.sum(axis=1)),
        peak_mz=mz[kept],
        peak_weight=(weight / np.linalg.norm(weight, axis=1, keepdims=True).clip(1e-9))[kept],
        peak_ion=ions[kept],
        residue_offsets=sequences.offsets,
        residues=sequences.residues,
    )


@lean
def _predict(
    sequences: Sequences,
    charges: Array,
    strength: Floats,
    prefixes: Floats,
    mz: Floats32,
    weight: Floats32,
    ions: Ints,
) -> None:
    for entry, charge in enumerate(charges):
        residues = sequences.residues[sequences.offsets[entry] : sequences.offsets[entry + 1]]
        fill_prefixes(residues, sequences.masses, prefixes)
        length, count = len(residues), 0
        _, charge_class, length_class = table_for(HIGH, np.int64(charge), prefixes[length])
        for ion in range(LEADING_IONS if charge > 2 else 2):
            for size in range(1 if ion == 0 else 2 if ion == 1 else 5, length):
                start, stop = (length - size, length) if IS_SUFFIX[ion] else (0, size)
                position = ion_position(ion, prefixes[start or stop], prefixes[length])
                if count < MAX_ENTRY_PEAKS and 0 < position < 2000:
                    mz[entry, count], weight[entry, count] = (
                        position,
                        np.sqrt(strength[charge_class, length_class, ion]),
                    )
                    ions[entry, count] = ion_code(start, stop, INTACT, ION_CHARGES[ion], 0)
                    count += 1
