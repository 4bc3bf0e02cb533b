"""Which spectra of a run one mass analyser measured. Each analyser has mass errors of its own.

Many files do not name the analyser, so the peaks are asked too. The distance between two fragments is often
a residue, a small loss or an isotope step; high resolution meets those to a few mDa, and an ion trap only
by chance.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, RESIDUE_MASSES, WATER
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import kernel

_STRONGEST = 48
_EXACT, _NEAR = 0.008, 0.2
_EXACT_IF_SHARP, _EXACT_IF_BLUNT = 0.3, 0.06
"""Of the distances within `_NEAR` of a step, the share that lies within `_EXACT`."""
_CELLS_PER_DA = 500
_CLOSE_PEAKS, _CLOSE_ODDS, _MOST_CLOSE_ODDS = 0.1, 2.0, 10.0
"""An ion trap does not resolve peaks this close, so each such pair adds to the odds."""
_SURELY_BLUNT, _BORDER, _SURELY_SHARP = -6.0, 3.0, 12.0


@dataclass(frozen=True)
class Analyser:
    """One analyser in one run. ``name`` is the file's, if it gives one; a sharp one has high resolution."""

    run: int
    name: str
    is_sharp: bool


def tell_analysers(run: Ints, names: Array, odds: Floats) -> tuple[list[Analyser], Ints]:
    """Return the analysers, and each spectrum's place among them, given its run, label and `sharpness`.

    Spectra under one label are parted only if they plainly hold both kinds.
    """
    analysers: list[Analyser] = []
    place = np.zeros(len(run), np.int64)
    for number, name in dict.fromkeys(zip(run.tolist(), names.tolist(), strict=True)):
        rows = np.flatnonzero((run == number) & (names == name))
        ours = odds[rows]
        is_mixed = min((ours < _SURELY_BLUNT).sum(), (ours > _SURELY_SHARP).sum()) >= max(3, len(rows) / 50)
        is_sharp = ours > _BORDER if is_mixed else np.full(len(rows), np.median(ours) > 0)
        for kind in np.unique(is_sharp).tolist():
            place[rows[is_sharp == kind]] = len(analysers)
            analysers.append(Analyser(number, name, kind))
    return analysers, place


def sharpness(offsets: Ints, mz: Floats32, intensity: Floats32) -> Floats:
    """Return each spectrum's log-odds of having been measured at high resolution."""
    return _sharpness(offsets, mz, intensity, _odds_by_distance())


@cache
def _odds_by_distance() -> Floats32:
    steps = [RESIDUE_MASSES[letter] for letter in "GASPVTLNDQKEMHFRYW"]
    steps += [ISOTOPE_STEP, AMMONIA, WATER, CARBON_MONOXIDE]
    distances = (np.arange(int(max(steps) + 1) * _CELLS_PER_DA) + 0.5) / _CELLS_PER_DA
    error = np.full(len(distances), np.inf)
    for step in steps:
        np.minimum(error, np.abs(distances - step), out=error)
    odds = np.log([_EXACT_IF_SHARP / _EXACT_IF_BLUNT, (1 - _EXACT_IF_SHARP) / (1 - _EXACT_IF_BLUNT)])
    return np.asarray(np.select([error < _EXACT, error < _NEAR], list(odds)), np.float32)


@kernel
def _sharpness(offsets: Ints, mz: Floats32, intensity: Floats32, by_distance: Floats32) -> Floats:
    odds, strong = np.zeros(len(offsets) - 1), np.empty(2 * _STRONGEST)
    for row in range(len(odds)):
        first, stop = offsets[row], offsets[row + 1]
        floor = _floor_of_strongest(intensity[first:stop])
        count, close = 0, 0.0
        for peak in range(first, stop):
            if peak > first and 0 < mz[peak] - mz[peak - 1] < _CLOSE_PEAKS:
                close += _CLOSE_ODDS
            if intensity[peak] >= floor and count < len(strong):
                for lighter in range(count - 1, -1, -1):
                    cell = int((mz[peak] - strong[lighter]) * _CELLS_PER_DA)
                    if cell >= len(by_distance):
                        break
                    odds[row] += by_distance[cell]
                strong[count] = mz[peak]
                count += 1
        odds[row] += min(close, _MOST_CLOSE_ODDS)
    return odds


@kernel
def _floor_of_strongest(intensity: Floats32) -> float:
    """Return a height that about `_STRONGEST` peaks reach, by bisection on a log scale."""
    low, high = np.inf, 0.0
    for height in intensity:
        low, high = min(low, height), max(high, height)
    for _ in range(8 if len(intensity) > _STRONGEST else 0):
        middle, above = np.float32(np.sqrt(low * high)), 0
        for peak in range(len(intensity)):
            above += intensity[peak] >= middle
        low, high = (np.float64(middle), high) if above >= _STRONGEST else (low, np.float64(middle))
    return low
