"""The scores of a spectrum graph's edges: words of a few residues, and gaps."""

from functools import lru_cache

import numpy as np

from mixsplit.network.pairs.residues import Alphabet
from mixsplit.network.pairs.spectra import MEAN_RESIDUE, batches
from mixsplit.network.sequencing.graph import Words, pack
from mixsplit.runtime.arrays import Array, Floats

INNER_WORD, TERMINAL_WORD = 2, 3
"""The most residues between two peaks of a tag. Ion traps lose the lightest fragments of each series."""
CUT_COST = 1.0
"""What each cleavage costs before its peak's score is added, since most have a peak."""
UNKNOWN_GAP = -8.0
"""The log-odds that a gap holds a modification that the alphabet lacks."""
_GRID = 0.002
_LONGEST_GAP = 2500.0


def scored_words(alphabet: Alphabet, tolerance: float) -> Words:
    """Score each word by its residues' frequencies. An accurate mass is harder to meet by chance."""
    each, bonus = np.log(alphabet.shares) - CUT_COST, max(np.log(0.1 / tolerance), 0)
    inner, terminal = (_words(alphabet.masses, each, longest) for longest in (INNER_WORD, TERMINAL_WORD))
    mass, residues, size, score = map(np.concatenate, zip(inner, terminal, strict=True))
    gaps, cell = _gap_scores(tuple(alphabet.masses), tuple(np.exp(each)), tolerance)
    return Words(len(inner[0]), mass, residues, size, score + bonus, gaps + bonus, cell)


def _words(masses: Floats, scores: Floats, longest: int) -> list[Array]:
    """Return the rising masses of all words up to a length, and their residues, lengths and scores."""
    parts = []
    for size in range(1, longest + 1):
        letters = np.indices((len(masses),) * size).reshape(size, -1).T
        sizes = np.full(len(letters), size)
        parts.append((masses[letters].sum(1), pack(letters), sizes, scores[letters].sum(1)))
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(columns[0], kind="stable")
    return [values[order] for values in columns]


@lru_cache(maxsize=4)
def _gap_scores(
    masses: tuple[float, ...], weights: tuple[float, ...], tolerance: float
) -> tuple[Floats, float]:
    """Score a gap by the summed weight of all strings of two or more residues that fill it.

    A gap that none fills may hold an unknown modification. Return the scores and their cell in Da.
    """
    steps, block = np.rint(np.array(masses) / _GRID).astype(int), int(50 / _GRID)
    strings = np.zeros(int(_LONGEST_GAP / _GRID))
    strings[0] = 1.0
    for start, stop in batches(len(strings), block):
        for step, weight in zip(steps, weights, strict=True):
            if stop > step:
                strings[max(start, step) : stop] += weight * strings[max(start - step, 0) : stop - step]
    strings[0] = 0.0
    np.subtract.at(strings, steps[steps < len(strings)], np.array(weights)[steps < len(strings)])
    cell = max(tolerance / 4, _GRID)
    spans = np.arange(0, _LONGEST_GAP, cell)
    # Sums run from the far end, where the weights are smallest, so that differences keep their digits.
    beyond = np.r_[strings[::-1].cumsum()[::-1], 0.0]
    filled = sum(
        beyond.take(((spans - reach) / _GRID).astype(int), mode="clip")
        - beyond.take(((spans + reach) / _GRID).astype(int) + 1, mode="clip")
        for reach in (0.35 * tolerance, 0.8 * tolerance)
    )
    unknown = np.exp(UNKNOWN_GAP - CUT_COST * spans / MEAN_RESIDUE) * min(10 * tolerance, 1)
    return np.where(spans >= 57 - tolerance, np.log(np.maximum(filled, 0) / 2 + unknown), -np.inf), cell
