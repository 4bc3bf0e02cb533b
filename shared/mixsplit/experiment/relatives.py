"""The errors of a search in wide windows that decoys cannot show.

A library holds relatives: other charges and modified forms of a peptide, and peptides that overlap it. With
no precursor filter, a peptide that the library lacks is matched by a relative that it holds, far better than
by any shuffle. Such errors are counted in two parts, which only ever raise a q-value.

- A match that `shows_relative` is not accepted. Like a decoy, it also stands for one that is as strong and
  shows nothing. So this part is measured in the search itself.
- A faint relative, or one in another charge, seldom shows. How well those match is measured by leaving one
  out: each confident match records what the best other target earned on its peaks. How often they occur is
  assumed, as `ORPHAN_RATE` and `ORPHAN_STRENGTH`, and only in an open search.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Bools, Floats

WIDE_WINDOW, OPEN_WINDOW = 10.0, 100.0
"""From these widths in m/z, a window may take in a peptide's relatives, and is likely to."""
ORPHAN_RATE = 0.03
"""Missing peptides whose relatives match without a sign, per peptide found."""
ORPHAN_STRENGTH = 0.3
"""Those are taken to reach at most this part of the median strength of the peptides found."""
SHOWN_ERROR = 0.5
"""What is added to the q-value and the PEP of a match that shows the signs."""
_LEAST_GAIN, _CLEAR_FINE, _CLEAR_COARSE = 2.0, 12.0, 16.0
_FIT_WEIGHT, _MOST_WHOLENESS = 3.0, 20.0
_CONFIRMED = 2.0
"""With these log-odds from the selected ion's mass, a match is no other form or charge."""

SIGNS = np.dtype(
    [
        ("strength", "<f4"),  # the evidence, with what a relative lacks: a close fit and a whole ladder
        ("wholeness", "<f4"),  # the evidence for its least supported residue
        ("rival", "<f4"),  # the strength of the best other target on its peaks; 0 unless the search is open
        ("is_shown", "?"),
    ]
)


def shows_relative(components: Array, is_fine: Bools) -> Bools:
    """Tell which matches clearly lack the ions of one residue and have them elsewhere, or lack a charge's.

    A shift is the best of many, so it counts half. At low resolution chance gives more of these signs.
    """
    residue = components["changed_residue"]
    moved = np.where(residue > _LEAST_GAIN, residue + components["shifted_series"] / 2, 0)
    is_clear = np.maximum(moved, components["changed_charge"]) > np.where(is_fine, _CLEAR_FINE, _CLEAR_COARSE)
    return np.asarray(is_clear & (components["precursor_odds"] < _CONFIRMED))


def window_widths(table: RunTable) -> Floats:
    """Return the width of each component's precursor window."""
    return np.asarray((table.labels.window_high - table.labels.window_low)[table.spectrum])


def signs_of(table: RunTable, rows: Array) -> Array:
    """Return the `SIGNS` of some components of a run."""
    components, signs = table.components[rows], np.zeros(len(rows), SIGNS)
    ladder = -np.log(10) * np.nan_to_num(components["mixgf_log10_p"])
    signs["strength"] = components["evidence"] + _FIT_WEIGHT * components["fit"].clip(0) + ladder
    signs["wholeness"] = -components["changed_residue"].clip(-_MOST_WHOLENESS, _MOST_WHOLENESS)
    share = components["target_rival"] / components["evidence"].clip(1)
    signs["rival"] = np.where(window_widths(table)[rows] >= OPEN_WINDOW, signs["strength"] * share, 0)
    is_fine = np.array([one.tolerance.is_fine for one in table.calibrations], np.bool_)
    signs["is_shown"] = shows_relative(components, is_fine[table.labels.analyser[components["spectrum"]]])
    return signs


@dataclass(frozen=True, eq=False)
class Relatives:
    """The share of unseen relatives among the confident components that reach each of some rising ``levels``.

    A level is strength plus wholeness; an unseen relative is taken to have no wholeness.
    """

    levels: Floats
    rates: Floats

    @classmethod
    def of(cls, confident: Array) -> Self:
        """Estimate it from the `SIGNS` of the confident components."""
        shown, found = confident[confident["is_shown"]], confident[~confident["is_shown"]]
        if not len(found):
            return cls(np.empty(0), np.zeros(1))
        levels, strength = np.sort(found["strength"] + found["wholeness"]), found["strength"]
        orphans = np.minimum(found["rival"], ORPHAN_STRENGTH * np.minimum(strength, np.median(strength)))

        def reaching(values: Floats) -> Array:
            return len(values) - np.searchsorted(np.sort(values), levels)

        unseen = reaching(shown["strength"]) + ORPHAN_RATE * reaching(orphans[orphans > 0])
        rates = unseen / reaching(levels)
        return cls(levels, np.minimum.accumulate(np.r_[rates[0], rates]))

    def error_rates(self, signs: Array) -> Floats:
        """Return what relatives add to the error rates of components with these `SIGNS`."""
        rates = self.rates[np.searchsorted(self.levels, signs["strength"] + signs["wholeness"], "right")]
        return np.asarray(rates + SHOWN_ERROR * signs["is_shown"])
