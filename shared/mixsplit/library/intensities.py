"""The intensity model: how strong each b and y ion of a peptide is expected to be, learned from a run.

An ion's weight, the square root of its intensity, is a product of factors, one from each of `_TABLES`. They
know charge, proton mobility, the ion's size and the residues at its cleavage, but no peptide, so decoys gain
as targets do.
"""

from functools import cache
from itertools import accumulate
from math import prod
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.library.entries import Sequences
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.spectra.queries import Queries, find_peak, query_at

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
_SIZE, _REST, _BAND, _BEFORE, _AFTER, FACTOR_COUNT = accumulate(map(prod, _TABLES.values()))
TABLE_COUNT = len(_TABLES)
COLUMN = np.where(np.arange(256) == ord("I"), ord("L"), np.arange(256)) % _LETTERS
"""A letter's place in a table. I is L, since an index lists either for both."""
_OBSERVATION = np.dtype([("match", "i8"), ("weight", "f8"), ("factors", "u2", TABLE_COUNT)], align=True)
FACTOR_RANGE = (1e-3, 1e2)
MOST_IONS = len(SERIES) * MAX_PEPTIDE_LENGTH
HIGHEST_MZ, BANDS_PER_PRECURSOR = 2000.0, 6
_PRIOR_WEIGHT = 1.5
"""The summed weight of peaks, at unit norm in each spectrum, that the prior of a factor counts for."""
_ROUNDS = 12


class Ladder(NamedTuple):
    """The alphabet's letters and the model, with room for each of one peptide's b and y ions.

    Where ``factors`` has rows, it takes each ion's place in each table.
    """

    letters: Array
    model: Floats
    mz: Floats32
    weight: Floats32
    series: Array
    site: Array
    factors: Array


def empty_ladder(letters: Array, model: Floats, with_factors: bool = False) -> Ladder:
    """Return room for the ions of any peptide."""
    (mz, weight), (series, site) = np.empty((2, MOST_IONS), np.float32), np.empty((2, MOST_IONS), np.uint8)
    factors = np.empty((MOST_IONS * with_factors, TABLE_COUNT), np.uint16)
    return Ladder(letters, model, mz, weight, series, site, factors)


def factor_tables(model: Floats) -> dict[str, Floats]:
    """Return a model's tables by name."""
    parts = np.split(model, [_SIZE, _REST, _BAND, _BEFORE, _AFTER])
    return {name: part.reshape(shape) for (name, shape), part in zip(_TABLES.items(), parts, strict=True)}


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
        *(("before", letter, 1.2) for letter in "LV"),
    ):
        tables[name][..., COLUMN[ord(letter)]] = factor
    tables["before"][:, 0, COLUMN[ord("D")]] = 1.6
    return np.concatenate([table.ravel() for table in tables.values()])


@inlined
def fill_ladder(
    residues: Array, masses: Floats, charge: int, series_count: int, ladder: Ladder
) -> tuple[int, float]:
    """List a peptide's ions of the first few series; return their number and the largest weight."""
    letters, length, mass, basics = ladder.letters, len(residues), WATER, 0
    for residue in residues:
        mass, basics = mass + masses[residue], basics + IS_BASIC[letters[residue]]
    mobile, high = int(charge > basics), int(charge > 2)
    per_mz = BANDS_PER_PRECURSOR / (mass / max(charge, 1) + PROTON)
    count, strongest = 0, 0.0
    for series in range(series_count):
        is_prefix, per_charge = series & 1, 1.0 if series < Y2 else 0.5
        # The ion grows from its own end of the peptide.
        place, step, grown = (0, 1, 0.0) if is_prefix else (length - 1, -1, WATER)
        state, own = (series * 4 + min(max(charge, 1), 4) - 1) * 2 + mobile, 0
        for size in range(1, length):
            inner, outer = residues[np.uint64(place)], residues[np.uint64(place + step)]
            grown, own, place = grown + masses[inner], own + IS_BASIC[letters[inner]], place + step
            mz = grown * per_charge + PROTON
            if not 0 < mz < HIGHEST_MZ:
                break
            before, after = (inner, outer) if is_prefix else (outer, inner)
            places = (
                (state * 3 + min(own, 2)) * 2 + (basics > own),
                _SIZE + (series * 2 + high) * _SIZES + min(size, _SIZES) - 1,
                _REST + (series * 2 + high) * _RESTS + min(length - size, _RESTS) - 1,
                _BAND + series * _BANDS + min(max(int(mz * per_mz), 0), _BANDS - 1),
                _BEFORE + (is_prefix * 2 + mobile) * _LETTERS + COLUMN[letters[before]],
                _AFTER + (is_prefix * 2 + mobile) * _LETTERS + COLUMN[letters[after]],
            )
            ion, weight = np.uint64(count), _product(ladder.model, places)
            ladder.mz[ion], ladder.weight[ion], ladder.series[ion] = mz, weight, series
            ladder.site[ion] = size if is_prefix else length - size
            for table in range(TABLE_COUNT if len(ladder.factors) else 0):
                ladder.factors[ion, table] = places[table]
            count, strongest = count + 1, max(strongest, weight)
    return count, strongest


@inlined
def _product(model: Floats, places: tuple[int, int, int, int, int, int]) -> float:
    a, b, c, d, e, f = places
    ion: float = model[np.uint64(a)] * model[np.uint64(b)] * model[np.uint64(c)]
    cleavage: float = model[np.uint64(d)] * model[np.uint64(e)] * model[np.uint64(f)]
    return ion * cleavage


@inlined
def series_of(charge: int) -> int:
    """Return how many of `SERIES` a precursor gives: b2+ takes three protons, and y2+ two."""
    return min(max(charge, 1), B2) + 1


def learn_intensities(
    queries: Queries, spectra: Ints, sequences: Sequences, letters: Array, charges: Array
) -> Floats:
    """Return the model of peptides that are the first components of these spectra.

    It is a Poisson regression of the ions' weights, absent ions included, with a free scale per spectrum.
    Iterative proportional fitting solves it, and a gamma prior holds each factor near `prior_intensities`.
    """
    most, prior = len(SERIES) * len(sequences.residues), prior_intensities()
    table = np.empty(most, _OBSERVATION)
    count = _observe(queries, spectra, sequences, charges, empty_ladder(letters, prior, True), table)
    table = table[:count]
    factors, match, seen = table["factors"].T.astype(np.int64), table["match"], table["weight"]
    seen /= np.sqrt(np.bincount(match, seen**2)).clip(1e-9)[match]

    learned, expected = np.ones(FACTOR_COUNT), prior[factors].prod(axis=0)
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
    queries: Queries, spectra: Ints, sequences: Sequences, charges: Array, ladder: Ladder, table: Array
) -> int:
    """List the ions of all matches that lie within their scans, with their peaks' weights, or 0."""
    count = 0
    for row, spectrum in enumerate(spectra):
        query, charge = query_at(queries, spectrum), as_int(charges[row])
        residues = sequences.residues[sequences.offsets[row] : sequences.offsets[row + 1]]
        listed, _ = fill_ladder(residues, sequences.masses, charge, series_of(charge), ladder)
        for ion in range(listed):
            peak, seen = find_peak(query, np.float64(ladder.mz[ion])), table[count]
            seen["match"], seen["weight"] = row, query.weight[peak] if peak >= 0 else 0.0
            for place in range(TABLE_COUNT):
                seen["factors"][place] = ladder.factors[ion, place]
            count += peak >= 0 or query.mz[0] < ladder.mz[ion] < query.mz[-1]
    return count
