"""Decoy entries: a shuffled peptide, with each peak moved to the same ion of the new sequence.

A decoy must meet the same chance matches as a wrong target. Most of those are at the ends of a peptide
(y1, y2, b2), so the ends stay in place, with their real intensities, while the length allows it.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import UNEXPLAINED, fill_prefixes, ion_mz
from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.library.alphabet import LETTERS
from mixsplit.library.entries import DECOY_PREFIX, Entries, Sequences, protein_columns
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.compiled import as_int, kernel, lean
from mixsplit.runtime.vectors import bit_count

ENOUGH_DECOYS = 0.8
"""With fewer decoys per target than this, a source's own would understate the error rate."""
MAX_LIKENESS = 0.5
"""A decoy is drawn again while it shares more of its cleavage masses than this with any target."""
SAME_MASS = 0.05
"""Masses this close count as shared: an ion trap cannot tell K from Q."""
UNEXPLAINED_SHIFT = 11.0055
_TRIES = 8
_MOST_KEPT = 5
"""Residues that stay in place, at both ends together."""
_PLAIN_RESIDUES = len(LETTERS)


class _Rivals(NamedTuple):
    """The targets' rows in rising mass, and the range of them that is isobaric with each row to shuffle."""

    targets: Ints
    starts: Ints
    stops: Ints


def shuffle_residues(sequences: Sequences, is_target: Bools, wanted: Bools, seed: int) -> tuple[Array, Bools]:
    """Return a shuffle of each wanted entry's residues, and whether it differs from every target.

    The draw depends on the peptide and the seed alone, so all charges of a peptide share their decoy.
    """
    ends = np.r_[0, np.cumsum(np.rint(sequences.masses * 1e5).astype(np.int64)[sequences.residues])]
    mass = np.diff(ends[sequences.offsets]) / 1e5
    targets = np.flatnonzero(is_target)
    targets = targets[np.argsort(mass[targets], kind="stable")]
    rows = np.flatnonzero(wanted)
    rows = rows[np.argsort(mass[rows], kind="stable")]
    starts, stops = np.searchsorted(mass[targets], mass[rows] + np.c_[[-SAME_MASS, SAME_MASS]])
    shuffled, made = sequences.residues.copy(), np.zeros(len(mass), np.bool_)
    _shuffle_all(sequences, rows, _Rivals(targets, starts, stops), seed, shuffled, made)
    return shuffled, made


@lean
def likeness(ours: Array, theirs: Array, masses: Floats) -> float:
    """Return the part of one peptide's cleavage masses that another of the same mass has too."""
    shared = other = 0
    our_mass = their_mass = 0.0
    for site in range(len(ours) - 1):
        our_mass += masses[ours[site]]
        while other < len(theirs) and their_mass < our_mass - SAME_MASS:
            their_mass += masses[theirs[other]]
            other += 1
        shared += abs(their_mass - our_mass) <= SAME_MASS
    return shared / (len(ours) - 1) if len(ours) > 1 else 1.0


@lean
def _mixed(state: np.uint64) -> np.uint64:
    """Return the next number of the SplitMix64 generator."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@lean
def _ladder_bits(residues: Array, masses: Floats) -> tuple[np.uint64, np.uint64]:
    """Return 128 bits for the nominal cleavage masses: alike peptides share them, and others seldom do."""
    even, odd, mass = np.uint64(0), np.uint64(0), 0.0
    for site in range(len(residues) - 1):
        mass += masses[residues[site]]
        nominal = int(mass * 0.9995 + 0.5)
        even |= np.uint64(1 - (nominal & 1)) << np.uint64(nominal >> 1 & 63)
        odd |= np.uint64(nominal & 1) << np.uint64(nominal >> 1 & 63)
    return even, odd


@kernel
def _shuffle_all(
    sequences: Sequences, rows: Ints, rivals: _Rivals, seed: int, shuffled: Array, made: Bools
) -> None:
    (offsets, residues, masses), targets = sequences, rivals.targets
    trial_room = np.empty(MAX_PEPTIDE_LENGTH, np.uint16)
    evens, odds = np.empty(len(targets), np.uint64), np.empty(len(targets), np.uint64)
    for place, target in enumerate(targets):
        evens[place], odds[place] = _ladder_bits(residues[offsets[target] : offsets[target + 1]], masses)
    for place, row in enumerate(rows):
        peptide = residues[offsets[row] : offsets[row + 1]]
        length, best, state = len(peptide), 1.0, np.uint64(seed)
        trial, most_missing = trial_room[:length], length - 2 - int(MAX_LIKENESS * (length - 1))
        for residue in peptide:
            state = _mixed(state ^ np.uint64(masses[residue] * 1e3))
        # The ends are freed step by step, but a modified end may be a terminal one, and stays.
        most_kept = min(max((length - 2) // 2, 2), _MOST_KEPT)
        for attempt in range((most_kept + 1) * _TRIES):
            kept = most_kept - attempt // _TRIES
            first = max(kept // 2, int(peptide[0] >= _PLAIN_RESIDUES))
            last = length - max(kept - kept // 2, int(peptide[-1] >= _PLAIN_RESIDUES))
            for site in range(length):
                trial[site] = peptide[site]
            for site in range(last - 1, first, -1):
                state = _mixed(state)
                other = first + as_int(state % np.uint64(site - first + 1))
                trial[site], trial[other] = trial[other], trial[site]
            worst, (even, odd) = 0.0, _ladder_bits(trial, masses)
            for rival in range(np.uint64(rivals.starts[place]), np.uint64(rivals.stops[place])):
                if bit_count(even & ~evens[rival]) + bit_count(odd & ~odds[rival]) <= most_missing:
                    theirs = residues[offsets[targets[rival]] : offsets[targets[rival] + 1]]
                    worst = max(worst, likeness(trial, theirs, masses))
                    if worst >= best:
                        break
            if worst < best:
                best, made[row] = worst, True
                for site in range(length):
                    shuffled[offsets[row] + site] = trial[site]
            if best <= MAX_LIKENESS:
                break


def decoy_entries(targets: Entries, residues: Array, residue_masses: Floats) -> Entries:
    """Return the decoys of ``targets`` that have these shuffled residues."""
    mz = targets.peak_mz.astype(np.float64)
    for sign, letters in ((-1, targets.residues), (1, residues)):
        _add_ion_mz(
            Sequences(targets.residue_offsets, letters, residue_masses),
            targets.peak_offsets,
            targets.peak_ion,
            sign,
            mz,
        )
    unexplained = targets.peak_ion == UNEXPLAINED
    mz[unexplained] += np.where(mz[unexplained] < 1000, UNEXPLAINED_SHIFT, -UNEXPLAINED_SHIFT)
    proteins = [[DECOY_PREFIX + name for name in names] for names in targets.proteins()]
    changes = {"is_decoy": np.ones(len(targets)), "residues": residues, "peak_mz": mz.clip(0)}
    return Entries.of(**{**targets.arrays(), **protein_columns(proteins), **changes})


@kernel
def _add_ion_mz(sequences: Sequences, peak_offsets: Ints, ions: Array, sign: int, mz: Floats) -> None:
    prefixes = np.empty(MAX_PEPTIDE_LENGTH + 1)
    for entry in range(len(peak_offsets) - 1):
        residues = sequences.residues[sequences.offsets[entry] : sequences.offsets[entry + 1]]
        fill_prefixes(residues, sequences.masses, prefixes)
        for peak in range(peak_offsets[entry], peak_offsets[entry + 1]):
            if ions[peak] != UNEXPLAINED:
                mz[peak] += sign * ion_mz(prefixes, as_int(ions[peak]))
