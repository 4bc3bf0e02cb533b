"""The filter of a FASTA search: each spectrum's best peptide ions, of the tens of thousands in its window.

The spectra are indexed, not the peptides: `clues` bins their peaks, and a `sweep` scores the peptides against
`LANES` neighbouring spectra at once. So nothing is stored or sorted for a peptide but its residues.
"""

from collections.abc import Iterator

import numpy as np

from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.engine.mixture.clues import BINNED_MZ, Surprises, binned_surprises, paint, precursor_steps
from mixsplit.engine.mixture.filter import EMPTY, Shortlists
from mixsplit.engine.mixture.rough_weights import rough_weights
from mixsplit.engine.mixture.sweep import CHUNK, LAST_Y, SHUT, Ions, Lanes, Room, sweep
from mixsplit.engine.parameters import Parameters
from mixsplit.library.intensities import IS_BASIC
from mixsplit.library.peptide_shard import PeptideShard
from mixsplit.runtime.arrays import Array, Floats32
from mixsplit.runtime.lanes import LANES, zero_rows
from mixsplit.spectra.queries import Queries
from mixsplit.spectra.table import Spectra

ADMITTED = 4
"""The gate aims to let this many ions pass for each place on a shortlist."""
_CROWDED_MZ = 700.0
"""Spread evenly over this range of m/z, a library's ions would be as dense as they are at their densest."""


def filter_peptides(
    spectra: Spectra, queries: Queries, shard: PeptideShard, parameters: Parameters, own_rows_only: bool
) -> Shortlists:
    """Return one list of the best ions for each spectrum's window. Of equal scores, the earlier row wins."""
    surprises, size = binned_surprises(queries, parameters.accuracy), 2 * parameters.candidates
    rows, scores = np.full((len(spectra), size), EMPTY), np.full((len(spectra), size), -np.inf, np.float32)
    usual = np.pad(surprises.usual, (0, LANES))
    hurdle, searched = (
        hurdles(spectra, surprises, shard.library_size / size),
        np.zeros(len(spectra), np.int64),
    )
    table, room = zero_rows(BINNED_MZ * surprises.bins_per_mz), _empty_room()
    mz_range = shard.own_mz if own_rows_only else (-np.inf, np.inf)
    steps = {z: precursor_steps(spectra, parameters.precursor_spread, z, mz_range) for z in shard.charges}
    for first in range(0, len(spectra), LANES):
        ours = slice(first, first + LANES)
        lanes = Lanes(table, usual[ours], hurdle[ours], rows[ours], scores[ours], searched[ours])
        paint(surprises, first, table, is_erasing=False)
        walks = {charge: _walk(listed, first) for charge, listed in steps.items()}
        for ions in _ions_along(walks, shard, surprises.bins_per_mz):
            weights = rough_weights(parameters.intensity_model, shard.letters, ions.charge)
            walk = walks[ions.charge]
            sweep(ions, weights, walk, np.searchsorted(ions.mass, walk["mass"]), lanes, room)
        paint(surprises, first, table, is_erasing=True)
    return Shortlists(rows[:, None], scores[:, None], searched)


def hurdles(spectra: Spectra, surprises: Surprises, ions_per_place: float) -> Floats32:
    """Return how far above the usual each gate lies: ``sqrt(-2 ln p)`` deviations, for a share p to pass.

    It follows from the size of the whole library, so it is the same on every shard.
    """
    width = (spectra.window_high - spectra.window_low).clip(max=_CROWDED_MZ)
    excess = ions_per_place * width / _CROWDED_MZ / ADMITTED
    deviations = np.sqrt(2 * np.log(excess.clip(1)))
    return np.where(excess > 1, deviations * surprises.deviation, -1e6).astype(np.float32)


def _empty_room() -> Room:
    (bonus, bar), gates = np.zeros((2, LANES), np.float32), np.full((LAST_Y + 1, LANES), SHUT, np.uint8)
    listed, passed = np.empty(CHUNK, np.uint64), np.empty(CHUNK, np.int64)
    return Room(np.zeros(LANES, np.int64), bonus, bar, gates, listed, passed)


def _walk(steps: Array, first: int) -> Array:
    """Return the steps of the spectra in some lanes, in rising mass, and numbered by lane."""
    walk = steps[(steps["spectrum"] >= first) & (steps["spectrum"] < first + LANES)]
    walk["spectrum"] -= first
    return np.asarray(walk[np.argsort(walk["mass"], kind="stable")])


def _ions_along(walks: dict[int, Array], shard: PeptideShard, bins_per_mz: int) -> Iterator[Ions]:
    """Yield each part at each charge whose walk leads through it, in the order of their rows."""
    dalton = bins_per_mz * 2.0**32
    masses = np.rint(np.r_[shard.residue_masses, PROTON, WATER] * dalton / 256).astype(np.int64) * 256
    stride, (proton, water) = (masses[:-2] + IS_BASIC[shard.letters]).view("u8"), masses[-2:].view("u8")
    spans = {charge: (walk["mass"][0], walk["mass"][-1]) for charge, walk in walks.items()}
    for number, (lightest, heaviest) in enumerate(shard.mass_ranges):
        for charge, (low, high) in spans.items():
            if low <= heaviest and high >= lightest:
                peptides = shard.part(number).peptides
                yield Ions(
                    charge=charge,
                    first_row=shard.info.first + shard.first_row(number, charge),
                    mass=peptides.mass,
                    charges=peptides.charges,
                    offsets=peptides.residue_offsets,
                    residues=peptides.residues,
                    stride=stride,
                    dalton=dalton,
                    proton=proton,
                    water=water,
                )
