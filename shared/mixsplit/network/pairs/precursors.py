"""What fragments say of their precursor: its charge, its mass, and whether it was the one that broke."""

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.spectra.scans import Scans, strongest
from mixsplit.spectra.spectrum import Peaks

ACCURATE = 0.1
"""Below this tolerance, in Da, a few complements do not agree on a mass by chance."""
FEWEST_COMPLEMENTS = 3
WIDEST_SLIP = 12.0
"""How far, in Da, a stated mass can be from that of the ion that was fragmented."""
MOVED_SHARE = 0.1


def settle_precursor(
    peaks: Peaks, masses: dict[int, float], fragment: Tolerance, precursor: Tolerance
) -> tuple[int, float]:
    """Return the charge and neutral mass that complementary fragments support best.

    ``masses`` holds the stated mass at each possible charge. It moves within the precursor's tolerance
    if that is wider than the fragments'. Accurate fragments also reveal that an isotope peak was
    selected.
    """
    choices = []
    for charge, mass in masses.items():
        width, reach = fragment.at(mass), precursor.at(mass)
        if len(masses) == 1 and reach <= width and width >= ACCURATE:
            return charge, mass
        sums, weights = _complement_sums(peaks, charge)
        support, centre, _ = _agreement(sums, weights, mass, max(reach, width), width)
        mass = centre if reach > width else mass
        for isotopes in (1, 2) if width < ACCURATE else ():
            lighter = masses[charge] - isotopes * ISOTOPE_STEP
            rival, _, count = _agreement(sums, weights, lighter, width, width)
            if count >= FEWEST_COMPLEMENTS and rival > support:
                support, mass = rival, lighter
        choices.append((support, -charge, mass))
    _, negated, mass = max(choices)
    return -negated, mass


def _complement_sums(peaks: Peaks, charge: int) -> tuple[Floats, Floats]:
    """Return the peptide mass that each two strong peaks would give as complements, and their weight."""
    kept = strongest(peaks.intensity, 60)
    neutral, weight = peaks.mz[kept] - PROTON, peaks.intensity[kept] ** 0.25
    first, second = np.triu_indices(len(kept), 1)
    sums, weights = neutral[first] + neutral[second], weight[first] * weight[second]
    if charge <= 2:
        return sums, weights
    # The other charges are all on one of the two.
    more = [sums + (charge - 2) * neutral[carrier] for carrier in (first, second)]
    return np.concatenate([sums, *more]), np.tile(weights, 3)


def _agreement(
    sums: Floats, weights: Floats, mass: float, reach: float, width: float
) -> tuple[float, float, int]:
    """Return the weight, the mean and the size of the densest group of sums within ``reach`` of a mass."""
    near = np.abs(sums - mass) <= reach
    if not near.any():
        return 0.0, mass, 0
    sums, weights = sums[near], weights[near]
    closeness = np.exp(-2 * (np.subtract.outer(sums, sums) / width) ** 2)
    best = closeness[(closeness @ weights).argmax()]
    support = float(best @ weights)
    return support, float((best * weights) @ sums / support), int(np.count_nonzero(best > 0.5))


def fragments_differ(scans: Scans, rows: Ints, masses: Floats, tolerance: float, a: Ints, b: Ints) -> Bools:
    """Tell which pairs of clusters ``(a, b)`` are not one peptide, isolated along with two precursors.

    That looks like a pair in PRM spectra, but none of its fragments has moved. ``rows`` and ``masses`` are
    each cluster's representative and parent mass.
    """
    differ = masses[b] - masses[a] > WIDEST_SLIP
    for pair in np.flatnonzero(~differ):
        ours, theirs = (scans.peaks(rows[cluster]) for cluster in (a[pair], b[pair]))
        i, j = strongest(ours.intensity, 50), strongest(theirs.intensity, 50)
        apart, shift = theirs.mz[j] - ours.mz[i, None], masses[b[pair]] - masses[a[pair]]
        weights = np.sqrt(np.minimum.outer(ours.intensity[i], theirs.intensity[j]))
        stayed = np.abs(apart) <= tolerance
        moved = (np.abs(apart - shift) <= tolerance) | (np.abs(apart - shift / 2) <= tolerance)
        moved &= ~stayed.any(axis=0) & ~stayed.any(axis=1, keepdims=True)
        differ[pair] = weights[moved].sum() >= MOVED_SHARE * weights[stayed].sum()
    return differ
