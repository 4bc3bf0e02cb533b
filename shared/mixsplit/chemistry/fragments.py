"""Fragment ions: their packed codes, their m/z, their labels, and where random peptides put them.

An ion is a stretch of residues with a neutral loss, a charge and an isotope. A stretch that starts
the peptide is a b ion, one that ends it a y ion, and any other an internal ion. Code 0 means unexplained.
"""

from functools import lru_cache

import numpy as np

from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, PROTON, RESIDUE_MASSES, WATER
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.compiled import lean

# Stored libraries hold these numbers: add to the end only.
INTACT, LESS_WATER, LESS_AMMONIA, LESS_CO, LESS_PHOSPHATE, LESS_SULFOXIDE = range(6)
LOSS_MASSES = np.array([0.0, WATER, AMMONIA, CARBON_MONOXIDE, 97.9768956, 63.9982859])
LOSS_NAMES = ("", "-H2O", "-NH3", "-CO", "-H3PO4", "-CH4OS")
UNEXPLAINED = 0

RESIDUE_FREQUENCIES = {
    "A": 0.080, "C": 0.016, "D": 0.056, "E": 0.070, "F": 0.039, "G": 0.071, "H": 0.023, "I": 0.054,
    "K": 0.055, "L": 0.098, "M": 0.022, "N": 0.041, "P": 0.053, "Q": 0.043, "R": 0.048, "S": 0.070,
    "T": 0.055, "V": 0.067, "W": 0.010, "Y": 0.029,
}  # fmt: skip
"""Round figures for the composition of proteins at large."""


@lean
def ion_code(start: int, stop: int, loss: int, charge: int, isotope: int) -> int:
    """Pack an ion of the residues ``start:stop`` into 32 bits."""
    return start | stop << 8 | loss << 16 | charge << 24 | isotope << 28


@lean
def ion_parts(code: int) -> tuple[int, int, int, int, int]:
    """Undo `ion_code`."""
    return code & 255, code >> 8 & 255, code >> 16 & 255, code >> 24 & 15, code >> 28 & 15


@lean
def fill_prefixes(residues: Array, residue_masses: Floats, prefixes: Floats) -> None:
    """Set ``prefixes[i]`` to the mass of the first ``i`` residues; the last one takes the water too."""
    prefixes[0] = 0.0
    for site in range(len(residues)):
        prefixes[site + 1] = prefixes[site] + residue_masses[residues[site]]
    prefixes[len(residues)] += WATER


@lean
def ion_mz(prefixes: Floats, code: int) -> float:
    """Return the m/z of an ion, given the peptide's `fill_prefixes`."""
    start, stop, loss, charge, isotope = ion_parts(code)
    mass: float = prefixes[stop] - prefixes[start] - LOSS_MASSES[loss] + isotope * ISOTOPE_STEP
    return mass / charge + PROTON


def ion_label(code: int, length: int) -> str:
    """Return an ion's name in mzPAF, or an empty string for an unexplained peak.

    >>> ion_label(4 | 9 << 8 | LESS_WATER << 16 | 2 << 24, length=9)
    'y5-H2O^2'
    """
    if code == UNEXPLAINED:
        return ""
    start, stop, loss, charge, isotope = ion_parts.py_func(int(code))  # type: ignore[attr-defined]
    if start == 0 and loss == LESS_CO:
        name = f"a{stop}"
    else:
        series = (
            f"b{stop}" if start == 0 else f"y{stop - start}" if stop == length else f"m{start + 1}:{stop}"
        )
        name = series + LOSS_NAMES[loss]
    return name + ("", "+i", f"+{isotope}i")[min(isotope, 2)] + (f"^{charge}" if charge > 1 else "")


@lru_cache(4)
def commonness(spread_da: float, spread_ppm: float) -> tuple[float, Floats32]:
    """Return a step and, for each multiple of it, how much likelier than average a fragment lies there.

    Fragment masses cluster, and at low mass only a few occur: every second tryptic peptide has a peak
    at 175.119. A match there is worth little. The density is averaged over the instrument's spread.
    """
    step = max(0.002, spread_da / 4)
    summed = _fragments_below(step)
    count = len(summed) - 1
    places = np.arange(count, dtype=np.int32)
    reach = np.ceil(1.5 * (spread_da / step + spread_ppm * 1e-6 * places)).astype(np.int32)
    near = summed.take(places + reach + 1, mode="clip") - summed.take(places - reach, mode="clip")
    relative = near.astype(np.float32) / (2 * reach + 1).astype(np.float32) * np.float32(count / summed[-1])
    # Past the table's end, only the width of a mass-defect cluster matters.
    relative[-1] = relative[-int(2 / step) :].max() * 0.7
    return step, np.asarray(0.25 + 0.75 * relative, np.float32)


@lru_cache(2)
def _fragments_below(step: float) -> Floats:
    """Return the expected number of a random peptide's fragments below each multiple of ``step``.

    The density of prefix masses follows the renewal equation ``u(m) = sum of p(a) u(m - a)``.
    """
    count, stride = int(np.ceil(1600 / step)), int(57 / step)
    prefixes, density = np.zeros((2, 2 * count), np.float32)
    prefixes[0] = 1
    ends = [RESIDUE_MASSES[letter] + WATER for letter in "KR"]
    series = [(0.0, 1.0), (-CARBON_MONOXIDE, 0.3), (-WATER, 0.3), (-AMMONIA, 0.2)]
    series += [
        (end - loss, share) for end in ends for loss, share in ((0, 0.5), (WATER, 0.1), (AMMONIA, 0.1))
    ]
    residues = [
        (RESIDUE_MASSES[a] + 57.02146 * (a == "C"), share) for a, share in RESIDUE_FREQUENCIES.items()
    ]
    for start in range(0, len(prefixes), stride):
        for target, shifts, added in ((prefixes, residues, 0.0), (density, series, PROTON)):
            for mass, share in shifts:
                first = start + round((mass + added) / step)
                later = target[max(first, 0) : max(first + stride, 0)]
                source = prefixes[start - min(first, 0) :][: len(later)]
                later[: len(source)] += share * source
    doubly = np.roll(density, round(PROTON / step))
    density[int(300 / step) : count] += 0.1 * (doubly[::2] + doubly[1::2])[int(300 / step) :]
    return np.asarray(np.r_[0, np.cumsum(density[:count], dtype=np.float64)])
