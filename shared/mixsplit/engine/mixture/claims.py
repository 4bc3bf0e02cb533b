"""Which peaks a chosen component explains, so that no later one can count them again."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import INTACT, LESS_CO, LOSS_MASSES
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON, WATER
from mixsplit.engine.mixture.evidence import Candidate
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.spectra.queries import NO_PEAK, Queries, find_peak, may_match

_EXCESS = 2.5
"""A peak this many nats above its library peak's expected level mostly belongs to something else."""
_UNLISTED = (0.6, 0.15, 0.05)
"""The chance that a b or y ion, a neutral loss, or an internal ion gives a peak that the library lacks."""
_LONGEST_INTERNAL = 6


class Claimant(NamedTuple):
    """A component's number, and the owner of each of its spectrum's peaks."""

    number: int
    owners: Array


@lean
def _take(query: Queries, mz: float, charge: int, likely: float, ceiling: float, claimant: Claimant) -> None:
    """Take the peak at ``mz`` and its isotopes, if this ion is a likelier cause than chance."""
    lighter = NO_PEAK
    for isotope in range(3):
        peak = find_peak(query, mz + isotope * ISOTOPE_STEP / charge)
        if peak < 0:
            return
        if isotope:
            likely, ceiling = 0.5, query.level[lighter] + np.log(query.mz[lighter] * charge / 900)
        if query.level[peak] > ceiling:
            return
        # Crowding also counts this ion's own commonness, which is no reason to doubt it.
        if min(query.crowding[peak], 1.0) * (query.high[peak] - query.low[peak]) > likely:
            return
        if claimant.owners[peak] == 0:
            claimant.owners[peak] = claimant.number
        lighter = peak


@inlined
def _claim(query: Queries, mz: float, charge: int, likely: float, ceiling: float, claimant: Claimant) -> None:
    if may_match(query.occupied, np.float32(mz)):
        _take(query, mz, as_int(charge), likely, ceiling, claimant)


@lean
def claim_library_peaks(query: Queries, candidate: Candidate, scale: float, claimant: Claimant) -> None:
    """Take the peaks that match the entry's own, unless they are far too strong to be."""
    mz, weight, ions, partners, _, _ = candidate
    for theirs in range(len(mz)):
        if partners[theirs] >= 0:
            is_main = ions[theirs] >> 16 & 0xF0FF == 0
            ceiling = np.inf if is_main else scale + 2 * np.log(weight[theirs]) + _EXCESS
            charge = max(as_int(ions[theirs] >> 24 & 15), 1)
            _take(query, np.float64(mz[theirs]), charge, np.inf, ceiling, claimant)


@lean
def claim_ions(query: Queries, prefixes: Floats, charge: int, ceiling: float, claimant: Claimant) -> None:
    """Take weak peaks at the peptide's other ions: fragments, their losses, the precursor, immonium ions."""
    length, mass = len(prefixes) - 1, prefixes[-1]
    for loss in range(LESS_CO + 1):
        lost, likely = LOSS_MASSES[loss], _UNLISTED[0 if loss == INTACT else 1]
        for z in range(1, min(charge, 4) + 1):
            _claim(query, (mass - lost) / z + PROTON, z, 1.0 if z == charge else likely, np.inf, claimant)
            if z > 2 and loss != INTACT:
                continue
            for prefix in prefixes[1:length]:
                chance = likely if z == 1 or z < charge else likely / 3
                _claim(query, (prefix - lost) / z + PROTON, z, chance, ceiling, claimant)
                if loss != LESS_CO:
                    _claim(query, (mass - prefix - lost) / z + PROTON, z, chance, ceiling, claimant)
        for start in range(1, length):
            for stop in range(start + 1, min(start + _LONGEST_INTERNAL, length) + 1):
                stretch = prefixes[stop] - prefixes[start] - WATER * (stop == length)
                _claim(query, stretch - lost + PROTON, 1, _UNLISTED[2], ceiling, claimant)
