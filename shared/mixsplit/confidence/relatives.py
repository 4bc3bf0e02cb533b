"""The errors of an open search that decoys cannot show.

A library holds relatives: other charges and modified forms of a peptide, and peptides that overlap it. With
no precursor filter, a peptide that the library lacks is matched by a relative that it holds, far better than
by any shuffle. How well is measured by leaving one out: each confident match records what the best other
target earned on its peaks. How often cannot be measured, and is the assumption `ORPHAN_RATE`.
"""

import numpy as np

from mixsplit.arrays import Array, Bools, Floats

WIDE_WINDOW = 100.0
"""From this width in m/z, a window is likely to take in a peptide's relatives."""
ORPHAN_RATE = 0.05
"""Peptides that are missing from the library, yet have relatives as those in it do, per peptide found."""
ORPHAN_STRENGTH = 0.2
"""A missing peptide's relative is taken to reach at most this part of a found peptide's strength."""
_FIT_WEIGHT = 3.0


def relative_error_rates(components: Array, confident: Bools) -> Floats:
    """Return, for each component, the share of relatives among the confident ones at least as strong."""
    if not confident.any():
        return np.zeros(len(components))
    strength = components["evidence"] + _FIT_WEIGHT * components["fit"].clip(0).astype(np.float64)
    found = np.sort(strength[confident])
    relatives = np.sort(np.minimum(components["target_rival"], ORPHAN_STRENGTH * strength)[confident])
    rates = (
        ORPHAN_RATE
        * (len(found) - np.searchsorted(relatives, found))
        / (len(found) - np.searchsorted(found, found))
    )
    return np.asarray(
        np.r_[ORPHAN_RATE, np.minimum.accumulate(rates)][np.searchsorted(found, strength, "right")]
    )
