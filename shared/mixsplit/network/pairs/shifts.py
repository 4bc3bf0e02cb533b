"""The histogram of the pairs' mass differences, and names for its peaks (section 5)."""

import re
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from mixsplit.chemistry import unimod
from mixsplit.chemistry.peptide import ISOTOPE_STEP, RESIDUE_MASSES, Modification
from mixsplit.network.pairs.clusters import Clusters, gather
from mixsplit.network.pairs.residues import SHARES
from mixsplit.network.pairs.spectra import PrmSpectra
from mixsplit.runtime.arrays import Floats, Ints

MOST_NAMES = 3
FEWEST_ERRORS = 8
FINEST = 0.01
"""No shift is taken to be more accurate than this, in Da."""
ADDUCTS = frozenset({
    "Cation:Na", "Cation:K", "Cation:Ca[II]", "Cation:Fe[II]", "Cation:Fe[III]", "Trioxidation", "Sulfide",
    "Didehydro", "Nitro", "Hex", "DTT", "CarbamidomethylDTT", "Cysteinyl", "Glutathione", "Delta:H(2)C(2)",
})  # fmt: skip
"""Few searches look for these, but samples often hold them, so they go before the rest of Unimod."""
_COSTS = {"isotope": 0.0, "common": 0.0, "adduct": 1.0, "residues": 1.5, "slip": 2.0, "unimod": 3.5}
_LABEL_COST = 2.0
"""What a modification costs on top of its kind if it holds heavy isotopes."""
_CAM = unimod.COMMON[0].modification


@dataclass(frozen=True)
class Shift:
    """A peak of the histogram: its median mass, its number of pairs, and its likeliest explanations.

    ``kind`` is that of the first name: ``residues``, ``modification`` or ``unknown``.
    """

    mass: float
    pairs: int
    kind: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class _Catalogue:
    masses: Floats
    costs: Floats
    names: tuple[str, ...]
    kinds: tuple[str, ...]


def is_label(modification: Modification) -> bool:
    """Tell whether a modification holds heavy isotopes, which few samples have."""
    return re.search(r"(?:2H|13C|15N|18O)\(", modification.name) is not None


@cache
def _catalogue() -> _Catalogue:
    """List what a mass difference can be. A difference has no sign, so a loss stands by its size."""
    residues = {letter: RESIDUE_MASSES[letter] for letter in SHARES}
    residues[f"C[{_CAM}]"] = RESIDUE_MASSES["C"] + _CAM.mass
    rows = [(ISOTOPE_STEP * n, _COSTS["isotope"], "Isotope error", "modification") for n in (1, 2)]
    for size in (1, 2, 3):
        for letters in combinations_with_replacement(residues, size):
            mass, cost = sum(map(residues.__getitem__, letters)), _COSTS["residues"] * (size - 1)
            rows.append((mass, cost, "+".join(letters), "residues"))
    for record, sign in product(unimod.COMMON[:4], (1, -1)):
        mass, name = record.modification.mass + sign * ISOTOPE_STEP, record.modification.name
        rows.append((mass, _COSTS["slip"], f"{name} with isotope error", "modification"))
    common = {record.modification: rank for rank, record in enumerate(unimod.COMMON)}
    rest = (record.modification for record in unimod.all_records())
    for known in dict.fromkeys([*common, *(known for known in rest if not is_label(known))]):
        # The first common ones are the commonest, and go before the residue that weighs the same.
        rare = _COSTS["adduct" if known.name in ADDUCTS else "unimod"]
        cost = _COSTS["common"] + (common[known] - 2) / 50 if known in common else rare
        rows.append((abs(known.mass), cost + _LABEL_COST * is_label(known), known.name, "modification"))
    masses, costs, names, kinds = zip(*rows, strict=True)
    return _Catalogue(np.array(masses), np.array(costs), names, kinds)


def shift_tolerance(spectra: PrmSpectra, clusters: Clusters, differences: Floats, widest: float) -> float:
    """Return how far a difference may be from its true mass, in Da: about three standard deviations.

    Replicates tell it best; without them, the differences that are near one residue's mass do.
    """
    replicates = (members[:2] for members in clusters.members if len(members) > 1)
    errors = np.array([np.ptp(spectra.parent[two]) for two in replicates])
    if len(errors) < FEWEST_ERRORS:
        residues = np.array([RESIDUE_MASSES[letter] for letter in SHARES])
        errors = np.abs(differences[:20_000, None] - residues).min(axis=1)
        errors = errors[errors <= widest]
    return (
        min(max(4.5 * float(np.median(errors)), FINEST), widest) if len(errors) >= FEWEST_ERRORS else widest
    )


def name_shifts(differences: Floats, tolerance: float) -> tuple[list[Shift], Ints]:
    """Return the histogram's peaks, the highest first, and the peak of each difference."""
    if not len(differences):
        return [], np.zeros(0, np.int64)
    order = np.argsort(differences, kind="stable")
    masses = differences[order]
    density = masses.searchsorted(masses + tolerance / 2) - masses.searchsorted(masses - tolerance / 2)
    takers = gather(masses, np.argsort(-density, kind="stable"), tolerance)
    _, starts, group, counts = np.unique(takers, return_index=True, return_inverse=True, return_counts=True)
    highest = np.argsort(-counts, kind="stable")
    shifts = [_shift(masses[starts[n] : starts[n] + counts[n]], tolerance) for n in highest]
    peak_of = np.empty(len(order), np.int64)
    peak_of[order] = np.argsort(highest)[group]
    return shifts, peak_of


def _shift(masses: Floats, tolerance: float) -> Shift:
    mass, catalogue = float(np.median(masses)), _catalogue()
    near = np.flatnonzero(np.abs(catalogue.masses - mass) <= tolerance)
    costs = catalogue.costs[near] + 4 * ((catalogue.masses[near] - mass) / tolerance) ** 2
    best = near[np.argsort(costs, kind="stable")[:MOST_NAMES]].tolist()
    kind = catalogue.kinds[best[0]] if best else "unknown"
    return Shift(mass, len(masses), kind, tuple(catalogue.names[number] for number in best))
