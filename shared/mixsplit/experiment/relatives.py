"""The errors of an open search that decoys cannot show.

A library holds relatives: other charges and modified forms of a peptide, and peptides that overlap it. With
no precursor filter, a peptide that the library lacks is matched by a relative that it holds, far better than
by any shuffle. How well is measured by leaving one out: each confident match records what the best other
target earned on its peaks. How often cannot be measured, so `ORPHAN_RATE` and `ORPHAN_STRENGTH` are
assumptions. What they add only ever raises a q-value.
"""

import numpy as np

from mixsplit.runtime.arrays import Array, Bools, Floats

WIDE_WINDOW = 100.0
"""From this width in m/z, a window is likely to take in a peptide's relatives."""
ORPHAN_RATE = 0.05
"""Peptides that are missing from the library, yet have relatives in it, per peptide found."""
ORPHAN_STRENGTH = 0.3
"""Their relatives are taken to reach at most this part of the median strength of the peptides found."""
_FIT_WEIGHT = 3.0


def relative_error_rates(components: Array, confident: Bools) -> Floats:
    """Return, for each component, the share of relatives among the confident ones at least as strong.

    Strength adds to the evidence what a relative lacks: a close fit, and a whole ladder of ions.
    """
    if not confident.any():
        return np.zeros(len(components))
    ladder = -np.log(10) * np.nan_to_num(components["mixgf_log10_p"].astype(np.float64))
    strength = components["evidence"] + _FIT_WEIGHT * components["fit"].clip(0) + ladder
    found = np.sort(strength[confident])
    rivals = strength * components["target_rival"] / components["evidence"].clip(1)
    relatives = np.sort(
        np.minimum(rivals, ORPHAN_STRENGTH * np.minimum(strength, np.median(found)))[confident]
    )
    wrong, passed = (len(found) - np.searchsorted(values, found) for values in (relatives, found))
    rates = np.minimum.accumulate(ORPHAN_RATE * np.r_[1.0, (wrong / passed).clip(max=1)])
    return np.asarray(rates[np.searchsorted(found, strength, "right")])
