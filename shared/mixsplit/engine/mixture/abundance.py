"""The abundances of a spectrum's components, fitted jointly by non-negative least squares."""

from typing import NamedTuple

import numpy as np

from mixsplit.engine.mixture.matching import Matches
from mixsplit.engine.parameters import MAX_PEPTIDES
from mixsplit.library.entries import Entries, Fragments
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import Queries, query_at

_MOST_EXCESS = 4.0
"""A peak counts for at most this many times its expected intensity; the rest is something else's."""
_RECURRING = 0.6
"""What an entry left out recurs only partly in other spectra, so the correction for it is damped."""


class _Room(NamedTuple):
    dense: Floats
    variance: Floats
    gram: Floats
    dots: Floats
    fitted: Floats


def fit_abundances(queries: Queries, pool: Entries, matches: Matches, components: Array) -> None:
    """Fill in each component's cosine, gain, abundance and share of the ion current.

    Gain is the rise in the cosine of the best sum of square-root spectra, as in M-SPLIT. For abundance the
    raw library spectra are fitted to the raw peaks, and each peak is then divided as the fit says. A
    component's abundance is the norm of its part, scaled up for the peaks that its entry left out.
    """
    dense = np.zeros((MAX_PEPTIDES, np.diff(queries.offsets).max(initial=0)))
    gram, (dots, fitted) = np.empty((MAX_PEPTIDES, MAX_PEPTIDES)), np.empty((2, MAX_PEPTIDES))
    room = _Room(dense, np.empty(dense.shape[1]), gram, dots, fitted)
    _fit_all(queries, pool.fragments, pool.kept_norm, matches, components, room)


@lean
def solve_nnls(gram: Floats, dots: Floats, count: int, fitted: Floats) -> float:
    """Minimise ``|y - X b|`` over ``b >= 0`` by coordinate descent on ``X'X`` and ``X'y``; return b.X'y."""
    for one in range(count):
        fitted[one] = 0.0
    for _ in range(500):
        moved = size = 0.0
        for one in range(count):
            left = dots[one]
            for other in range(count):
                left -= gram[one, other] * fitted[other]
            step = max(left / gram[one, one], -fitted[one]) if gram[one, one] > 0 else 0.0
            fitted[one] += step
            moved, size = moved + abs(step), size + fitted[one]
        if moved <= 1e-9 * size:
            break
    explained = 0.0
    for one in range(count):
        explained += fitted[one] * dots[one]
    return explained


@lean
def _fit_all(
    queries: Queries, fragments: Fragments, kept_norm: Floats32, matches: Matches, found: Array, room: _Room
) -> None:
    (dense, variance, gram, dots, fitted), stop = room, 0
    for spectrum in range(len(matches.entry)):
        observed, start = query_at(queries, spectrum).weight, stop
        while stop < len(found) and found[stop]["spectrum"] == spectrum:
            stop += 1
        components = found[start:stop]
        count, before = len(components), 0.0
        for one, component in enumerate(components):
            entry = matches.entry[spectrum, component["slot"]]
            for peak in range(len(observed)):
                dense[one, peak] = 0.0
            weights = fragments.weight[fragments.offsets[entry] : fragments.offsets[entry + 1]]
            for theirs, weight in enumerate(weights):
                ours = matches.peak[spectrum, component["slot"], theirs]
                if ours >= 0:
                    dense[one, ours] = weight
            for other in range(one):
                shared = 0.0
                for peak in range(len(observed)):
                    shared += dense[one, peak] * dense[other, peak]
                gram[one, other] = gram[other, one] = shared
            gram[one, one], dots[one] = 1.0, matches.cosine[spectrum, component["slot"]]
            together = np.sqrt(solve_nnls(gram, dots, one + 1, fitted))
            component["cosine"], component["gain"], before = dots[one], max(together - before, 0.0), together

        # A peak's noise grows with its size, so the raw fit is weighted by the intensities expected so far.
        for peak in range(len(observed)):
            variance[peak] = 0.0
        for one, component in enumerate(components):
            scale = np.exp(component["scale"])
            for peak in range(len(observed)):
                dense[one, peak] *= dense[one, peak]
                variance[peak] += scale * dense[one, peak]
        for one, component in enumerate(components):
            dots[one], unmatched = 0.0, 1.0
            for other in range(count):
                gram[one, other] = 0.0
            for peak in range(len(observed)):
                if dense[one, peak]:
                    unmatched -= dense[one, peak]
                    dots[one] += dense[one, peak] * min(observed[peak] ** 2 / variance[peak], _MOST_EXCESS)
                    for other in range(count):
                        gram[one, other] += dense[one, peak] * dense[other, peak] / variance[peak]
            gram[one, one] += max(unmatched, 0.0) / np.exp(component["scale"])
        solve_nnls(gram, dots, count, fitted)

        for one, component in enumerate(components):
            current = squares = 0.0
            for peak in range(len(observed)):
                if dense[one, peak] * fitted[one] > 0:
                    whole = 0.0
                    for other in range(count):
                        whole += fitted[other] * dense[other, peak]
                    capped = min(observed[peak] ** 2, _MOST_EXCESS * variance[peak])
                    part = capped * fitted[one] * dense[one, peak] / whole
                    current, squares = current + part, squares + part**2
            component["ion_current_share"] = current
            entry = matches.entry[spectrum, component["slot"]]
            component["abundance"] = np.sqrt(squares) / kept_norm[entry] ** _RECURRING
