"""The ions that a scan selected: their windows, and how a scan with several is searched."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.spectra.spectrum import Spectrum

MAX_SELECTED_IONS = 100

BOUNDS_AS_OFFSETS = "isolation offsets that are absolute m/z, and were read as the window's bounds"
OFFSETS_AS_BOUNDS = "isolation bounds that are offsets, and were read as such"
SIGNED_OFFSETS = "negative isolation offsets that leave no window, and were read without their sign"
OUTSIDE_WINDOW = "selected ion outside its isolation window; both are searched"
IN_SHARED_WINDOW = "further selected ion that shares a window with another, and is searched as part of it"
ON_ITS_OWN = "further selected ion or window, searched as a spectrum of its own under the same ID"

_SAME_MZ = 0.1
_MOST_ISOTOPES = 4
"""How far below its window the monoisotopic peak of a selected ion may lie."""
_LOWEST_BOUND = 100.0
"""In m/z. No peptide's window begins lower."""


class Ion(NamedTuple):
    """A selected ion, with the window that let it through."""

    mz: float | None = None
    charges: tuple[int, ...] = ()
    isolation: tuple[float, float] | None = None

    @property
    def reach(self) -> tuple[float, float]:
        """The m/z range that takes in both."""
        ends = [*(self.isolation or ()), *([self.mz] if self.mz else [])]
        return min(ends), max(ends)


def window_of_offsets(
    target: float | None, below: float, above: float, notes: list[str]
) -> tuple[float, float] | None:
    """Return an isolation window, and add to ``notes`` if its offsets could not be taken at their word.

    A negative offset is legal: the window then lies beside its target.
    """
    if _are_bounds(target, below, above):
        notes.append(BOUNDS_AS_OFFSETS)
        return below, above
    if target is None or below == above == 0:
        return None
    if below + above <= 0:
        notes.append(SIGNED_OFFSETS)
        below, above = abs(below), abs(above)
    return target - below, target + above


def _are_bounds(target: float | None, low: float, high: float) -> bool:
    """Tell bounds from the offsets of a scan of all ions, which are as large but lie further apart."""
    if not _LOWEST_BOUND <= low < high:
        return False
    is_narrow = high - low < low
    if target is None:
        return is_narrow
    is_centred = abs((low + high) / 2 - target) < 1
    return is_centred or (is_narrow and low - _MOST_ISOTOPES <= target <= high + _MOST_ISOTOPES)


def per_window(spectrum: Spectrum, further: Sequence[Ion], notes: list[str]) -> list[Spectrum]:
    """Return a spectrum once for each group of its ions, in the file's order, and add to ``notes``.

    Ions in one window are a mixture like any other, and stay one spectrum that has the charges of all.
    Ions apart get a spectrum each, so that the m/z between them is not searched.
    """
    stated = [Ion(spectrum.precursor_mz, spectrum.charges, spectrum.isolation), *further]
    if not further and not _is_outside(stated[0]) and not _is_far(stated[0]):
        return [spectrum]
    ions = list(dict.fromkeys(_untangled(stated, notes)))
    if not ions or ions == stated[:1]:
        return [spectrum]
    groups = _groups(ions)
    notes += [IN_SHARED_WINDOW] * (len(ions) - len(groups)) + [ON_ITS_OWN] * (len(groups) - 1)
    merged = [_merged(group) for group in groups]
    borders = [-math.inf, *((a.reach[1] + b.reach[0]) / 2 for a, b in pairwise(merged)), math.inf]
    spectra = {
        ions.index(group[0]): replace(
            spectrum, precursor_mz=ion.mz, charges=ion.charges, isolation=ion.isolation, mz_share=share
        )
        for group, ion, share in zip(groups, merged, pairwise(borders), strict=True)
    }
    return [spectra[place] for place in sorted(spectra)]


def _untangled(ions: Sequence[Ion], notes: list[str]) -> Iterator[Ion]:
    """Yield the ions that have an m/z. One far from its window is parted from it, and both are yielded."""
    for ion in ions:
        if ion.mz is None:
            continue
        if _is_outside(ion):
            notes.append(OUTSIDE_WINDOW)
        if not ion.isolation or not _is_far(ion):
            yield ion
            continue
        yield ion._replace(isolation=None)
        if all(_is_far(other) for other in ions if other.isolation == ion.isolation):
            yield Ion(sum(ion.isolation) / 2, (), ion.isolation)


def _is_outside(ion: Ion) -> bool:
    """Tell whether neither the ion nor one of its isotopes lies in its window."""
    if not (ion.mz and ion.isolation):
        return False
    isotopes = _MOST_ISOTOPES * ISOTOPE_STEP / abs(min(ion.charges, default=1))
    return not ion.isolation[0] - isotopes - _SAME_MZ <= ion.mz <= ion.isolation[1] + _SAME_MZ


def _is_far(ion: Ion) -> bool:
    if not (ion.mz and ion.isolation):
        return False
    low, high = ion.isolation
    return max(low - ion.mz, ion.mz - high) > _MOST_ISOTOPES * ISOTOPE_STEP + _SAME_MZ


def _groups(ions: Sequence[Ion]) -> list[list[Ion]]:
    """Group the ions whose ranges meet. Groups rise in m/z, and keep the file's order within them."""
    groups: list[list[Ion]] = []
    for ion in sorted(ions, key=lambda ion: ion.reach):
        if groups and any(_meet(earlier, ion) for earlier in groups[-1]):
            groups[-1].append(ion)
        else:
            groups.append([ion])
    return [sorted(group, key=ions.index) for group in groups]


def _meet(lower: Ion, upper: Ion) -> bool:
    # A window is searched an isotope further down, which must not reach past halfway to the next.
    gap = 2 * ISOTOPE_STEP if lower.isolation and upper.isolation else _SAME_MZ
    return upper.reach[0] - lower.reach[1] <= gap


def _merged(group: Sequence[Ion]) -> Ion:
    first = group[0]
    ends = [end for ion in group for end in (ion.isolation or () if ion is first else ion.reach)]
    isolation = (min(ends), max(ends)) if any(ion.isolation for ion in group) else None
    charges = tuple(dict.fromkeys(charge for ion in group for charge in ion.charges))
    return Ion(first.mz, first.charges and charges, isolation)
