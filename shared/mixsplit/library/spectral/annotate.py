"""Re-annotation: which ion of its peptide each library peak is.

Real library spectra carry noise and other peptides' peaks, and sources annotate in many ways or not at
all. So peaks are explained from the sequence alone, moved to their ions' exact m/z, and dropped if no ion
explains them. An ion trap's centroids lean towards the heavier isotopes, so there part of the error stays.
Precursor and immonium ions go too, since they tell no peptide from its decoy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import (
    INTACT,
    LESS_AMMONIA,
    LESS_CO,
    LESS_PHOSPHATE,
    LESS_SULFOXIDE,
    LESS_WATER,
    UNEXPLAINED,
    fill_prefixes,
    ion_code,
    ion_mz,
)
from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Entries, Sequences, protein_columns
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.compiled import as_bool, as_int, kernel, lean
from mixsplit.spectra.spectrum import LibraryEntry

COARSE_TOLERANCE = 0.5
COARSE_ERROR_KEPT = 0.6
FINE_TOLERANCE_DA, FINE_TOLERANCE_PPM = 0.008, 25.0
"""A spectrum has high resolution if most of its b and y ions lie within the sum of these two."""
FEWEST_EXPLAINED = 3
"""An entry with fewer explained peaks keeps its unexplained ones too."""
LONGEST_INTERNAL = 4
_CELLS = 2048
_LABILE = {21: LESS_PHOSPHATE, 35: LESS_SULFOXIDE}
_KEPT = np.dtype([("peaks", "i8", MAX_ENTRY_PEAKS), ("count", "i8"), ("norm", "f8"), ("mass", "f8")])


class _Source(NamedTuple):
    mz: Floats
    intensity: Floats
    ion: Array
    cells: Array
    """For each whole m/z, 1 + the first peak that an ion there could match, or 0. The last has no end."""


def annotation(records: Sequence[LibraryEntry], alphabet: Alphabet) -> Callable[[], Entries]:
    """Add the residues to ``alphabet``; return a step, free of the GIL, that gives the explained entries."""
    residue_offsets, residues = alphabet.encode([record.peptide for record in records])
    sequences = Sequences(residue_offsets, residues, alphabet.masses)
    labile = [
        max((_LABILE.get(m.unimod, 0) for _, m in r.modifications), default=0) for r in alphabet.residues
    ]
    charge = np.array([record.charge for record in records], np.uint8)
    source_offsets = offsets_of([len(record.peaks.mz) for record in records])
    source = _Source(
        np.concatenate([record.peaks.mz for record in records], dtype=np.float64),
        np.concatenate([record.peaks.intensity for record in records], dtype=np.float64),
        np.zeros(source_offsets[-1], np.uint32),
        np.empty(_CELLS, np.uint32),
    )
    stated = np.array([record.precursor_mz for record in records], np.float64)
    columns = {
        "charge": charge,
        "is_decoy": np.array([record.is_decoy for record in records], np.bool_),
        "replicates": np.ones(len(records)),
        "retention_time": np.array([record.retention_time for record in records], np.float64),
        "ion_mobility": np.array([record.ion_mobility for record in records], np.float64),
        "residue_offsets": residue_offsets,
        "residues": residues,
        **protein_columns([record.proteins for record in records]),
    }

    def explain() -> Entries:
        kept = np.zeros(len(charge), _KEPT)
        _annotate(source_offsets, source, sequences, np.array(labile), charge, kept)
        chosen = kept["peaks"][np.arange(MAX_ENTRY_PEAKS) < kept["count"][:, None]]
        peak_offsets, mass = offsets_of(kept["count"]), kept["mass"]
        return Entries.of(
            precursor_mz=np.where(mass > WATER, mass / np.maximum(charge, 1) + PROTON, stated),
            kept_norm=kept["norm"],
            peak_offsets=peak_offsets,
            peak_mz=source.mz[chosen],
            peak_weight=unit_weights(peak_offsets, source.intensity[chosen]),
            peak_ion=source.ion[chosen],
            **columns,
        )

    return explain


def unit_weights(offsets: Ints, intensity: Floats) -> Floats32:
    """Return the square roots of ragged intensities, each row at unit norm."""
    rows = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return np.sqrt(np.maximum(intensity / np.bincount(rows, intensity)[rows], 1e-12)).astype(np.float32)


@lean
def _strongest_near(source: _Source, mz: float, fine: bool) -> int:
    """Return the strongest unexplained peak within tolerance of ``mz``, or -1."""
    first = source.cells[np.uint64(min(max(int(mz), 0), _CELLS - 1))]
    if first == 0:
        return -1
    reach = FINE_TOLERANCE_DA + FINE_TOLERANCE_PPM * 1e-6 * mz if fine else COARSE_TOLERANCE
    peak, best = np.uint64(first - 1), -1
    while peak < np.uint64(len(source.mz)) and source.mz[peak] <= mz + reach:
        is_free = source.mz[peak] >= mz - reach and source.ion[peak] == UNEXPLAINED
        if is_free and (best < 0 or source.intensity[peak] > source.intensity[best]):
            best = as_int(peak)
        peak += np.uint64(1)
    return best


@lean
def _fill_cells(source: _Source) -> None:
    for cell in range(_CELLS):
        source.cells[cell] = 0
    for peak in range(len(source.mz) - 1, -1, -1):
        for side in (-COARSE_TOLERANCE, COARSE_TOLERANCE):
            source.cells[np.uint64(min(max(int(source.mz[peak] + side), 0), _CELLS - 1))] = peak + 1


@lean
def _is_fine(source: _Source, prefixes: Floats, length: int) -> bool:
    """Tell whether the singly and doubly charged b and y ions are mostly found at high resolution."""
    fine = coarse = 0
    for step in range(4 * (length - 1)):
        site, charge = 1 + (step >> 2), 1 + (step >> 1 & 1)
        mass = prefixes[site] if step & 1 else prefixes[length] - prefixes[site]
        peak = _strongest_near(source, mass / charge + PROTON, as_bool(False))
        if peak >= 0:
            coarse += np.sqrt(source.intensity[peak])
            peak = _strongest_near(source, mass / charge + PROTON, as_bool(True))
            fine += np.sqrt(source.intensity[peak]) if peak >= 0 else 0
    return fine > 0.55 * coarse


@lean
def _explain(source: _Source, prefixes: Floats, code: int, fine: bool) -> None:
    """Give an ion its peak, if there is one, and its next isotope a weaker peak."""
    parent = _strongest_near(source, ion_mz(prefixes, code), fine)
    if parent >= 0:
        source.ion[parent] = code
        heavier = code | ion_code(0, 0, 0, 0, 1)
        isotope = _strongest_near(source, ion_mz(prefixes, heavier), fine)
        if isotope >= 0 and source.intensity[isotope] < source.intensity[parent] * (1.2 if fine else 0.7):
            source.ion[isotope] = heavier


@lean
def _explain_all(source: _Source, prefixes: Floats, labile: Array, charge: int, fine: bool) -> int:
    """Explain peaks by the likeliest ions first, and count those explained."""
    length = len(labile)
    for loss in (INTACT, LESS_PHOSPHATE, LESS_SULFOXIDE, LESS_WATER, LESS_AMMONIA, LESS_CO):
        first, last = 0, length
        if loss >= LESS_PHOSPHATE:
            first, last = length, 0
            for site in range(length):
                if labile[site] == loss:
                    first, last = min(first, site), site
        for z in range(1, min(charge, 4 if loss == INTACT else 2) + 1):
            for site in range(1, length):
                # Short fragments seldom hold several charges.
                if loss != LESS_CO and site <= last and length - site >= 3 * (z - 1):
                    _explain(source, prefixes, ion_code(site, length, loss, z, 0), fine)
                if site > first and site >= max(3 * (z - 1), 2) and (z == 1 or charge > 2 or loss == INTACT):
                    _explain(source, prefixes, ion_code(0, site, loss, z, 0), fine)
    for start in range(1, length if fine else 0):
        for stop in range(start + 2, min(start + LONGEST_INTERNAL + 1, length)):
            _explain(source, prefixes, ion_code(start, stop, INTACT, 1, 0), fine)
    explained = 0
    for ion in source.ion:
        explained += ion != UNEXPLAINED
    return explained


@kernel
def _annotate(
    offsets: Ints, sources: _Source, sequences: Sequences, labile_kinds: Ints, charge: Array, kept: Array
) -> None:
    prefixes, labile = np.empty(MAX_PEPTIDE_LENGTH + 1), np.empty(MAX_PEPTIDE_LENGTH)
    for entry in range(len(charge)):
        a, b = offsets[entry], offsets[entry + 1]
        source = _Source(sources.mz[a:b], sources.intensity[a:b], sources.ion[a:b], sources.cells)
        _fill_cells(source)
        residues = sequences.residues[sequences.offsets[entry] : sequences.offsets[entry + 1]]
        fill_prefixes(residues, sequences.masses, prefixes)
        kept[entry]["mass"] = prefixes[len(residues)]
        for site in range(len(residues)):
            labile[site] = labile_kinds[residues[site]]
        fine = _is_fine(source, prefixes, len(residues))
        explained = _explain_all(source, prefixes, labile[: len(residues)], as_int(charge[entry]), fine)

        best, count, whole = kept[entry]["peaks"], 0, 0.0
        for peak in range(a, b):
            height = sources.intensity[peak]
            whole += height**2
            if sources.ion[peak] != UNEXPLAINED:
                exact = ion_mz(prefixes, as_int(sources.ion[peak]))
                sources.mz[peak] = exact + (0.0 if fine else COARSE_ERROR_KEPT * (sources.mz[peak] - exact))
            elif explained >= FEWEST_EXPLAINED:
                continue
            place = count
            count = min(count + 1, MAX_ENTRY_PEAKS)
            while place > 0 and sources.intensity[best[place - 1]] < height:
                if place < count:
                    best[place] = best[place - 1]
                place -= 1
            if place < count:
                best[place] = peak
        kept[entry]["count"], part = count, 0.0
        for place in range(count):
            part += sources.intensity[best[place]] ** 2
        kept[entry]["norm"] = np.sqrt(part / whole) if count else 1.0
