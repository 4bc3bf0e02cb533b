"""The errors of an open search that decoys cannot show.

A library holds relatives: other charges and modified forms of a peptide, and peptides that overlap it. With
no precursor filter, a peptide that the library lacks is matched by a relative that it holds, far better than
by any shuffle. How well is measured by leaving one out: each confident match records what the best other
target earned on its peaks. How often cannot be measured, so `ORPHAN_RATE` and `ORPHAN_STRENGTH` are
assumptions. What they add only ever raises a q-value.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.runtime.arrays import Array, Floats

WIDE_WINDOW = 100.0
"""From this width in m/z, a window is likely to take in a peptide's relatives."""
ORPHAN_RATE = 0.05
"""Peptides that are missing from the library, yet have relatives in it, per peptide found."""
ORPHAN_STRENGTH = 0.3
"""Their relatives are taken to reach at most this part of the median strength of the peptides found."""
_FIT_WEIGHT = 3.0


def strengths(components: Array) -> Floats:
    """Return a row for each component: its strength, and that of the best other target on its peaks.

    Strength adds to the evidence what a relative lacks: a close fit, and a whole ladder of ions.
    """
    ladder = -np.log(10) * np.nan_to_num(components["mixgf_log10_p"].astype(np.float64))
    strength = components["evidence"] + _FIT_WEIGHT * components["fit"].clip(0) + ladder
    return np.column_stack([strength, strength * components["target_rival"] / components["evidence"].clip(1)])


@dataclass(frozen=True, eq=False)
class Relatives:
    """The share of relatives among the confident components that reach each of some rising ``levels``."""

    levels: Floats
    rates: Floats

    @classmethod
    def of(cls, confident: Floats) -> Self:
        """Estimate it from the `strengths` of the confident components."""
        if not len(confident):
            return cls(np.empty(0), np.zeros(1))
        strength, rivals = confident.T
        found = np.sort(strength)
        relatives = np.sort(np.minimum(rivals, ORPHAN_STRENGTH * np.minimum(strength, np.median(found))))
        wrong, passed = (len(found) - np.searchsorted(values, found) for values in (relatives, found))
        return cls(found, np.minimum.accumulate(ORPHAN_RATE * np.r_[1.0, (wrong / passed).clip(max=1)]))

    def error_rates(self, strengths: Floats) -> Floats:
        """Return the share for components with these `strengths`."""
        return np.asarray(self.rates[np.searchsorted(self.levels, strengths[:, 0], "right")])
