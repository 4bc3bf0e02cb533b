"""Spectra for peptides that have none: b and y ions, as strong as the intensity model expects them."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import INTACT, ion_code
from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Entries, Fragments, Sequences
from mixsplit.library.intensities import Y2, Ladder, empty_ladder, fill_ladder, series_of
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import as_int, lean

WEAKEST = 0.08
"""An ion is left out if its weight is below this part of the strongest one's."""


class _Predicted(NamedTuple):
    peaks: Fragments
    ions: Array
    mass: Floats


def predicted_entries(sequences: Sequences, letters: Array, charge: Array, model: Floats) -> Entries:
    """Return entries for peptide ions. Their ``replicates`` of 0 mark them as predicted."""
    count = len(charge)
    mz, weight = np.empty((2, count * MAX_ENTRY_PEAKS), np.float32)
    peaks, ions = Fragments(np.zeros(count + 1, np.int64), mz, weight), np.empty(len(mz), np.uint32)
    order, mass = np.empty(MAX_ENTRY_PEAKS + 1, np.int64), np.full(count, WATER)
    _predict(sequences, charge, empty_ladder(letters, model), order, _Predicted(peaks, ions, mass))
    return Entries.of(
        precursor_mz=mass / charge + PROTON,
        charge=charge,
        kept_norm=np.ones(count),
        peak_offsets=peaks.offsets,
        peak_mz=mz[: peaks.offsets[-1]],
        peak_weight=weight[: peaks.offsets[-1]],
        peak_ion=ions[: peaks.offsets[-1]],
        residue_offsets=sequences.offsets,
        residues=sequences.residues,
    )


@lean
def _predict(sequences: Sequences, charges: Array, ladder: Ladder, order: Ints, found: _Predicted) -> None:
    peaks, ions, mass = found
    for row in range(len(charges)):
        residues = sequences.residues[sequences.offsets[row] : sequences.offsets[row + 1]]
        charge = as_int(charges[row])
        count, strongest = fill_ladder(residues, sequences.masses, charge, series_of(charge), ladder)
        weights, least, kept = ladder.weight, WEAKEST * strongest, 0
        for ion in range(count):
            if weights[ion] >= least:
                place = kept
                while place > 0 and weights[order[place - 1]] < weights[ion]:
                    order[place], place = order[place - 1], place - 1
                order[place], kept = ion, min(kept + 1, MAX_ENTRY_PEAKS)
        squares, length = 0.0, len(residues)
        for ion in order[:kept]:
            squares += np.float64(weights[ion]) ** 2
        for peak, ion in enumerate(order[:kept], peaks.offsets[row]):
            series, site = as_int(ladder.series[ion]), as_int(ladder.site[ion])
            start, stop = (0, site) if series & 1 else (site, length)
            peaks.mz[peak], peaks.weight[peak] = ladder.mz[ion], weights[ion] / np.sqrt(squares)
            ions[peak] = ion_code(start, stop, as_int(INTACT), 1 + (series >= Y2), as_int(0))
        peaks.offsets[row + 1] = peaks.offsets[row] + kept
        for residue in residues:
            mass[row] += sequences.masses[residue]
