"""Signs that a spectrum holds a relative of the matched entry: another form of it, or another charge."""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import INTACT, ion_parts
from mixsplit.chemistry.peptide import PROTON
from mixsplit.engine.mixture.evidence import Candidate, Residual, detection_floor, weigh_without_parts
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.runtime.compiled import as_int, inlined, lean
from mixsplit.spectra.queries import NO_PEAK, Queries, find_peak

_HOPELESS = -3.0
"""Below this log-odds less log(candidates), a match is not tested."""
_MISSING_IONS, _FREE_PEAKS = 4, 16
"""A shift is tried if it moves one of so many strongest missing ions onto one of so many strongest peaks."""
_LEAST_SHIFT, _MOST_SHIFT = 0.5, 800.0


class Sites(NamedTuple):
    """A peptide's prefix masses, and room for two values at each of `ION_SITES`."""

    prefixes: Floats
    steps: Floats


@lean
def describe_relatives(
    query: Queries, residual: Residual, candidate: Candidate, sites: Sites, owners: Array, component: Any
) -> None:
    """Fill in the signs of a relative, once the component has claimed its peaks."""
    evidence = component["evidence"]
    if evidence + component["prior"] - np.log(component["candidates"] + 1) > _HOPELESS:
        floor = detection_floor(query)
        residue, charged = weigh_without_parts(query, residual, floor, candidate, sites.steps)
        component["changed_residue"], component["changed_charge"] = residue - evidence, charged - evidence
        component["shifted_series"] = _shifted_series(query, residual, candidate, sites, owners)
        partners = candidate.partners[: len(candidate.mz)]
        component["unlisted_ions"] = _unlisted_share(query, residual, sites.prefixes, partners)


@lean
def _unlisted_share(query: Queries, residual: Residual, prefixes: Floats, partners: Array) -> float:
    """Return the part of the weight at a peptide's b and y ions that lies on none of its entry's peaks.

    In another charge a peptide breaks elsewhere, and its fragments carry other charges.
    """
    listed = unlisted = 0.0
    for site in range(1, len(prefixes) - 1):
        for kind in range(4):
            mass = prefixes[-1] - prefixes[site] if kind & 1 else prefixes[site]
            peak = find_peak(query, mass / (1 + kind // 2) + PROTON)
            if peak != NO_PEAK:
                is_listed, weight = False, query.weight[peak] * residual.surprise[peak]
                for partner in partners:
                    is_listed |= partner == peak
                listed, unlisted = listed + weight * is_listed, unlisted + weight * (not is_listed)
    return unlisted / (listed + unlisted) if unlisted > 0 else 0.0


@lean
def _shifted_series(
    query: Queries, residual: Residual, candidate: Candidate, sites: Sites, owners: Array
) -> float:
    """Return the most surprise that b and y ions gain if one residue has another mass; at least 0.

    That is a modified, mutated, longer or shorter form. Moved ions earn only on peaks that are unclaimed,
    and not on the one that suggested the shift.
    """
    prefixes, steps = sites
    length, best, missing = len(prefixes) - 1, 0.0, 0
    for site in range(1, length):
        steps[2 * site] = residual.surprise[find_peak(query, prefixes[site] + PROTON)]
        steps[2 * site + 1] = residual.surprise[find_peak(query, prefixes[-1] - prefixes[site] + PROTON)]
    for theirs, mz in enumerate(candidate.mz):
        start, stop, loss, charge, isotope = ion_parts(as_int(candidate.ions[theirs]))
        is_main = (start == 0 or stop == length) and loss == INTACT and charge == 1 and isotope == 0
        if not is_main or candidate.partners[theirs] != NO_PEAK or missing == _MISSING_IONS:
            continue
        missing, tried = missing + 1, 0
        for peak in query.order:
            if owners[peak]:
                continue
            shift, tried = np.float64(query.mz[peak] - mz), tried + 1
            if _LEAST_SHIFT < abs(shift) < _MOST_SHIFT:
                # The y ions before the changed residue move, and the b ions after it.
                prefix_gain = lead = most_lead = 0.0
                for site in range(1, length):
                    prefix = _free(query, residual, owners, prefixes[site] + shift, peak) - steps[2 * site]
                    suffix = _free(query, residual, owners, prefixes[-1] - prefixes[site] + shift, peak)
                    prefix_gain, lead = prefix_gain + prefix, lead + suffix - steps[2 * site + 1] - prefix
                    most_lead = max(most_lead, lead)
                best = max(best, prefix_gain + most_lead)
            if tried == _FREE_PEAKS:
                break
    return best


@inlined
def _free(query: Queries, residual: Residual, owners: Array, mass: float, anchor: int) -> float:
    peak = find_peak(query, mass + PROTON)
    is_free = peak >= 0 and peak != anchor and owners[peak] == 0
    return float(residual.surprise[peak]) if is_free else 0.0
