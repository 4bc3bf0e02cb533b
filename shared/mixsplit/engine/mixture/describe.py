"""Measures of one match that rescoring uses beside its evidence."""

from typing import Any

import numpy as np

from mixsplit.chemistry.peptide import PROTON
from mixsplit.engine.mixture.evidence import Residual
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import Queries, find_peak


@lean
def describe_peaks(
    query: Queries, level: Floats32, mz: Floats32, weight: Floats32, partners: Array, component: Any
) -> None:
    """Fill in the projected cosine (eq. 2), the dot bias and the errors, on the peaks that are left.

    Dot bias, SpectraST's measure, is near 1 if a single peak makes the whole dot product.
    """
    count = dot = squares = ours_norm = matched = shared = error = error_ppm = left = 0.0
    for theirs in range(len(mz)):
        ours = partners[theirs]
        if ours >= 0 and level[ours] == -np.inf:
            shared += weight[theirs] ** 2
        elif ours >= 0:
            product = query.weight[ours] * weight[theirs]
            count, dot, squares = count + 1, dot + product, squares + product**2
            ours_norm, matched = ours_norm + query.weight[ours] ** 2, matched + weight[theirs] ** 2
            error += weight[theirs] ** 2 * min(abs(query.mz[ours] - mz[theirs]) / query.spread[ours], 4.0)
            error_ppm += weight[theirs] ** 2 * (query.mz[ours] - mz[theirs]) / mz[theirs] * 1e6
    for peak in range(len(level)):
        left += query.weight[peak] ** 2 if level[peak] > -np.inf else 0.0
    component["matched_peaks"], component["shared_weight"] = count, shared
    if count:
        unshared = max(1 - shared, matched)
        component["matched_weight"] = matched / unshared
        component["residual_share"] = ours_norm / left
        component["projected_cosine"] = dot / np.sqrt(ours_norm * unshared)
        component["dot_bias"] = np.sqrt(squares) / dot
        component["fragment_error"], component["fragment_error_ppm"] = error / matched, error_ppm / matched


@lean
def describe_ladder(
    query: Queries, residual: Residual, prefixes: Floats, charge: int, component: Any
) -> None:
    """Fill in how much of the sequence the b and y ions pin down.

    A peptide that only shares one end with the true one has gaps, and one series without support.
    """
    length = len(prefixes) - 1
    covered = run = longest = 0
    prefix_sum = suffix_sum = 0.0
    for site in range(1, length):
        prefix = suffix = 0.0
        for z in range(1, 3 if charge > 2 else 2):
            # An unmatched ion indexes the zero at the end of `surprise`.
            prefix = max(prefix, residual.surprise[find_peak(query, prefixes[site] / z + PROTON)])
            suffix = max(
                suffix, residual.surprise[find_peak(query, (prefixes[-1] - prefixes[site]) / z + PROTON)]
            )
        run = run + 1 if prefix + suffix > 1 else 0
        covered, longest = covered + (run > 0), max(longest, run)
        prefix_sum, suffix_sum = prefix_sum + prefix, suffix_sum + suffix
    if length > 1:
        component["coverage"], component["longest_ladder"] = covered / (length - 1), longest
        component["weaker_series"] = min(prefix_sum, suffix_sum) / np.sqrt(length - 1)
