"""The intensity model: how strong each b and y ion of a peptide is expected to be, learned from a run.

An ion's weight, the square root of its intensity, is a product of factors, one from each of `_TABLES`. They
know charge, proton mobility, the ion's size and the residues at its cleavage, but no peptide, so decoys gain
as targets do.
"""

from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

from mixsplit.arrays import Array, Floats, Floats32, Ints
from mixsplit.compiled import as_int, inlined, lean
from mixsplit.library.entries import Sequences
from mixsplit.limits import MAX_PEPTIDE_LENGTH
from mixsplit.peptide import PROTON, WATER
from mixsplit.queries import Queries, find_peak, query_at

IS_BASIC = np.isin(np.arange(256), list(b"HKR")).astype(np.int64)
"""Indexed by a letter: 1 if the residue holds a proton."""
Y, B, Y2, B2 = SERIES = range(4)
_SIZES, _RESTS, _BANDS, _LETTERS = 14, 8, 20, 32
_TABLES = {
    "charge": (4, 4, 2, 3, 2),  # series, precursor charge, is a proton mobile, basic residues in it and left
    "size": (4, 2, _SIZES),  # series, is the precursor's charge above 2, residues in the ion
    "rest": (4, 2, _RESTS),  # likewise, by the residues that it lacks
    "band": (4, _BANDS),  # series, m/z over that of the precursor
    "before": (2, 2, _LETTERS),  # y or b, is a proton mobile, the residue before the cleavage
    "after": (2, 2, _LETTERS),
}
_STARTS = np.cumsum([0, *map(prod, _TABLES.values())])
TABLE_COUNT, FACTOR_COUNT = len(_TABLES), int(_STARTS[-1])
FACTOR_RANGE = (1e-3, 1e2)
MOST_IONS = len(SERIES) * MAX_PEPTIDE_LENGTH
_HIGHEST_MZ = 2000.0
_PRIOR_WEIGHT = 1.5
"""The summed weight of peaks, at unit norm in each spectrum, that the prior of a factor counts for."""
_ROUNDS = 12


class Ladder(NamedTuple):
    """Room for b and y ions: each one's m/z, series, cleavage site, and place in each table."""

    mz: Floats32
    series: Array
    site: Array
    factors: Array


def empty_ladder(ions: int = MOST_IONS) -> Ladder:
    """Return room for this many ions; by default, those of any one peptide."""
    series, site = np.empty((2, ions), np.uint8)
    return Ladder(np.empty(ions, np.float32), series, site, np.empty((ions, TABLE_COUNT), np.uint16))


@cache
def prior_intensities() -> Floats:
    """Return the model from rules of thumb for collisional fragmentation."""
    tables = {name: np.ones(shape) for name, shape in _TABLES.items()}
    by_charge, size = tables["charge"], tables["size"]
    #                   1+    2+    3+    4+
    by_charge *= np.array([
        [1.00, 1.00, 1.00, 1.00],  # y
        [0.90, 0.50, 0.55, 0.55],  # b
        [0.05, 0.14, 0.55, 0.90],  # y2+
        [0.05, 0.04, 0.25, 0.45],  # b2+
    ])[:, :, None, None, None]  # fmt: skip
    by_charge[Y2:, :, :, 0] *= 0.4
    by_charge[:Y2, 2:, :, 2] *= 0.6
    size[Y, :, 0], size[B, :, 0] = 0.7, 0.05
    size[:Y2, 1, 9:] = np.linspace(0.8, 0.4, _SIZES - 9)
    size[Y2:, :, :6] = 0.02, 0.03, 0.1, 0.25, 0.5, 0.75
    tables["rest"][[Y, Y2], :, 0] = 0.35
    for name, letter, factor in (
        *(("after", letter, factor) for letter, factor in (("P", 1.8), ("G", 1.1))),
        *(("before", letter, factor) for letter, factor in (("P", 0.4), ("G", 0.65), ("S", 0.85))),
        *(("before", letter, 1.2) for letter in "ILV"),
    ):
        tables[name][..., ord(letter) % _LETTERS] = factor
    tables["before"][:, 0, ord("D") % _LETTERS] = 1.6
    return np.concatenate([table.ravel() for table in tables.values()])


@lean
def fill_ladder(
    sequences: Sequences, letters: Array, row: int, charge: int, ladder: Ladder, count: int
) -> int:
    """Add a peptide's ions after the first ``count`` of a ladder, and return the new count."""
    residues = sequences.residues[sequences.offsets[row] : sequences.offsets[row + 1]]
    length, mass, basics = len(residues), WATER, 0
    for residue in residues:
        mass, basics = mass + sequences.masses[residue], basics + IS_BASIC[letters[residue]]
    mobile, high, per_mz = int(charge > basics), int(charge > 2), 6 / (mass / max(charge, 1) + PROTON)
    prefix, prefix_basics = 0.0, 0
    for site in range(1, length):
        before, after = letters[residues[site - 1]], letters[residues[site]]
        prefix, prefix_basics = (
            prefix + sequences.masses[residues[site - 1]],
            prefix_basics + IS_BASIC[before],
        )
        for series in range(Y2 if charge < 2 else B2 if charge == 2 else B2 + 1):
            is_prefix = series & 1
            size, own = (site, prefix_basics) if is_prefix else (length - site, basics - prefix_basics)
            mz = (prefix if is_prefix else mass - prefix) * (1.0 if series < Y2 else 0.5) + PROTON
            if not 0 < mz < _HIGHEST_MZ:
                continue
            ion, state = np.uint64(count), (series * 4 + min(max(charge, 1), 4) - 1) * 2 + mobile
            ladder.mz[ion], ladder.series[ion], ladder.site[ion] = mz, series, site
            ladder.factors[ion, 0] = (state * 3 + min(own, 2)) * 2 + (basics > own)
            ladder.factors[ion, 1] = _STARTS[1] + (series * 2 + high) * _SIZES + min(size, _SIZES) - 1
            ladder.factors[ion, 2] = (
                _STARTS[2] + (series * 2 + high) * _RESTS + min(length - size, _RESTS) - 1
            )
            ladder.factors[ion, 3] = _STARTS[3] + series * _BANDS + min(max(int(mz * per_mz), 0), _BANDS - 1)
            ladder.factors[ion, 4] = _STARTS[4] + (is_prefix * 2 + mobile) * _LETTERS + _folded(before)
            ladder.factors[ion, 5] = _STARTS[5] + (is_prefix * 2 + mobile) * _LETTERS + _folded(after)
            count += 1
    return count


@inlined
def _folded(letter: int) -> int:
    """Return a letter's place in a table. I is L, as the index lists either for both."""
    return (76 if letter == 73 else letter) & _LETTERS - 1


@inlined
def ion_weight(ladder: Ladder, ion: int, model: Floats) -> float:
    """Return the product of an ion's factors."""
    weight = 1.0
    for table in range(TABLE_COUNT):
        weight *= model[ladder.factors[np.uint64(ion), table]]
    return weight


def learn_intensities(
    queries: Queries, spectra: Ints, sequences: Sequences, letters: Array, charges: Array
) -> Floats:
    """Return the model of peptides that are the first components of these spectra.

    It is a Poisson regression of the ions' weights, absent ions included, with a free scale per spectrum.
    Iterative proportional fitting solves it, and a gamma prior holds each factor near `prior_intensities`.
    """
    ladder = empty_ladder(len(SERIES) * len(sequences.residues))
    match, seen = np.empty(len(ladder.mz), np.int64), np.empty(len(ladder.mz))
    count = _observe(queries, spectra, sequences, letters, charges, ladder, match, seen)
    in_range = np.flatnonzero(~np.isnan(seen[:count]))
    factors, match, seen = ladder.factors[in_range].T.astype(np.int64), match[in_range], seen[in_range]
    seen /= np.sqrt(np.bincount(match, seen**2)).clip(1e-9)[match]

    prior, learned = prior_intensities(), np.ones(FACTOR_COUNT)
    expected = prior[factors].prod(axis=0)
    for _ in range(_ROUNDS):
        for places in factors:
            expected *= (np.bincount(match, seen) / np.bincount(match, expected).clip(1e-30))[match]
            expected /= learned[places]
            sums = [np.bincount(places, values, FACTOR_COUNT)[places] for values in (seen, expected)]
            learned[places] = (sums[0] + _PRIOR_WEIGHT) / (sums[1] + _PRIOR_WEIGHT)
            expected *= learned[places]
    return np.asarray((prior * learned).clip(*FACTOR_RANGE))


@lean
def _observe(
    queries: Queries, spectra: Ints, sequences: Sequences, letters: Array, charges: Array, ladder: Ladder,
    match: Ints, seen: Floats,
) -> int:  # fmt: skip
    """List the ions of all matches with the weights of their peaks: 0 if absent, NaN outside the scan."""
    count = 0
    for row, spectrum in enumerate(spectra):
        query, first = query_at(queries, spectrum), count
        count = fill_ladder(sequences, letters, row, as_int(charges[row]), ladder, as_int(count))
        for ion in range(first, count):
            peak = find_peak(query, np.float64(ladder.mz[ion]))
            absent = 0.0 if query.mz[0] < ladder.mz[ion] < query.mz[-1] else np.nan
            match[ion], seen[ion] = row, query.weight[peak] if peak >= 0 else absent
    return count
