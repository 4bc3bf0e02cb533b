"""The two peak filters: chargeSep as PRiSM describes it, and a merging of duplicates of our own."""

from collections.abc import Iterator

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.spectra.spectrum import Peaks

_HIGHEST_ENVELOPE_CHARGE = 4
_MASS_PER_ISOTOPE = 1800.0  # At this mass, a peptide's second isotope is as high as its first.


def half_widths(tolerance: Tolerance, mz: Floats) -> Floats:
    """Return the tolerance in m/z at each of these."""
    return tolerance.da + tolerance.ppm * 1e-6 * mz


def merge_duplicates(peaks: Peaks, tolerance: Tolerance) -> Peaks:
    """Merge peaks that one fragment could match at once. The strongest keeps its m/z and takes the rest."""
    window = 2 * half_widths(tolerance, peaks.mz)
    first = np.searchsorted(peaks.mz, peaks.mz - window)
    last = np.searchsorted(peaks.mz, peaks.mz + window, side="right")
    intensity, is_free = peaks.intensity.copy(), np.ones(len(window), bool)
    crowded = np.flatnonzero(last - first > 1)
    for peak in crowded[np.argsort(-intensity[crowded], kind="stable")]:
        if is_free[peak]:
            near = first[peak] + np.flatnonzero(is_free[first[peak] : last[peak]])
            total = intensity[near].sum()
            intensity[near], is_free[near] = 0, False
            intensity[peak] = total
    return Peaks(peaks.mz[intensity > 0], intensity[intensity > 0])


def charge_sep(peaks: Peaks, tolerance: Tolerance, highest: int) -> Bools:
    """For each charge from 1 to ``highest``, tell which peaks may have it.

    A peak that starts an isotope envelope has that envelope's charge, one that continues an envelope
    is dropped, and one in no envelope may have any charge. Where the tolerance cannot tell an
    envelope's charge from the next, its first peak may have any charge too.
    """
    charges = max(highest, _HIGHEST_ENVELOPE_CHARGE)
    starts = np.zeros((charges, len(peaks.mz)), bool)
    continues = np.zeros(len(peaks.mz), bool)
    window = 2 * half_widths(tolerance, peaks.mz)
    for charge in range(1, charges + 1):
        is_resolved = window < ISOTOPE_STEP / charge - ISOTOPE_STEP / (charge + 1)
        for lighter, heavier in _isotope_pairs(peaks, window, charge):
            starts[charge - 1, lighter[is_resolved[lighter]]] = True
            continues[heavier[is_resolved[lighter] | (charge == 1)]] = True
    return np.asarray((starts | ~starts.any(axis=0))[:highest] & ~continues)


def _isotope_pairs(peaks: Peaks, window: Floats, charge: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the pairs that align with the mock spectrum [0, 1/charge] and whose heights allow it."""
    expected = peaks.mz + ISOTOPE_STEP / charge
    first = np.maximum(np.searchsorted(peaks.mz, expected - window), np.arange(len(window)) + 1)
    counts = np.searchsorted(peaks.mz, expected + window, side="right") - first
    # Without this guard, a speck of noise one step below a strong fragment would remove it.
    tallest = peaks.intensity * (0.5 + 2 * charge * peaks.mz / _MASS_PER_ISOTOPE)
    for step in range(counts.max(initial=0)):
        lighter = np.flatnonzero(counts > step)
        lighter = lighter[peaks.intensity[first[lighter] + step] <= tallest[lighter]]
        yield lighter, first[lighter] + step
