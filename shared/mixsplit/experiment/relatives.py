"""The errors of a search in wide windows that decoys cannot show.

A library holds relatives: other charges and modified forms of a peptide, and peptides that overlap it. With
no precursor filter, a peptide that the library lacks is matched by a relative that it holds, far better than
by any shuffle. A match that `shows_relative` is not accepted. In an open search two kinds that do not show
are counted too, which only ever raises a q-value.

- Other forms. Like a decoy, each shown one stands for an unseen one that is as strong, among the matches that
  leave some residue in doubt. So their number is measured in the search.
- Faint relatives and other charges, which seldom show. How well they match is measured by leaving one out:
  each confident match records what the best other target earned on its peaks. How often they occur is
  assumed, as `ORPHAN_RATE` and `ORPHAN_STRENGTH`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Bools, Floats

WIDE_WINDOW, OPEN_WINDOW = 10.0, 100.0
"""From these widths in m/z, a window may take in a peptide's relatives, and is likely to."""
ORPHAN_RATE = 0.05
"""Missing peptides whose relatives match without a sign, per peptide found."""
ORPHAN_STRENGTH = 0.3
"""Those are taken to reach at most this part of the median strength of the peptides found."""
SHOWN_ERROR = 0.5
"""What is added to the q-value and the PEP of a match that shows the signs."""
_LEAST_GAIN, _CLEAR_FINE, _CLEAR_COARSE = 2.0, 12.0, 16.0
_FIT_WEIGHT, _MOST_WHOLENESS = 3.0, 20.0
_CONFIRMED = 2.0
"""With these log-odds from the selected ion's mass and the MS1 scan, a match is no other form or charge."""
_WHOLE = 5.0
"""With this much evidence for every residue, a match is no other form."""

SIGNS = np.dtype(
    [
        ("strength", "<f4"),  # the evidence, with what a relative lacks: a close fit and a whole ladder
        ("wholeness", "<f4"),  # the evidence for its least supported residue
        ("rival", "<f4"),  # the strength of the best other target on its peaks; 0 unless the search is open
        ("is_shown", "?"),
        ("is_doubtful", "?"),  # whether an open search leaves room for another form
    ]
)


def shows_relative(components: Array, is_fine: Bools) -> Bools:
    """Tell which matches clearly lack the ions of one residue and have them elsewhere, or lack a charge's.

    A shift is the best of many, so it counts half. At low resolution chance gives more of these signs.
    """
    residue = components["changed_residue"]
    moved = np.where(residue > _LEAST_GAIN, residue + components["shifted_series"] / 2, 0)
    is_clear = np.maximum(moved, components["changed_charge"]) > np.where(is_fine, _CLEAR_FINE, _CLEAR_COARSE)
    return np.asarray(is_clear & (components["prior"] < _CONFIRMED))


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
    is_open = window_widths(table)[rows] >= OPEN_WINDOW
    signs["rival"] = np.where(is_open, signs["strength"] * share, 0)
    is_fine = np.array([one.tolerance.is_fine for one in table.calibrations], np.bool_)
    signs["is_shown"] = shows_relative(components, is_fine[table.labels.analyser[components["spectrum"]]])
    signs["is_doubtful"] = is_open & (signs["wholeness"] < _WHOLE) & (components["prior"] < _CONFIRMED)
    return signs


@dataclass(frozen=True, eq=False)
class _Rates:
    """The share of some errors among the matches that are left if those below each rising level go."""

    levels: Floats
    rates: Floats

    @classmethod
    def of(cls, found: Floats, wrong: Floats, weight: float, others: int = 0) -> Self:
        """Each of ``wrong`` is ``weight`` errors at its level. So many ``others`` stay at any level."""
        levels = np.sort(found)
        errors, left = (len(values) - np.searchsorted(np.sort(values), levels) for values in (wrong, found))
        rates = weight * errors / (left + others)
        return cls(levels, np.minimum.accumulate(np.r_[rates[:1] if len(rates) else 0.0, rates]))

    def at(self, levels: Floats) -> Floats:
        return np.asarray(self.rates[np.searchsorted(self.levels, levels, "right")])


@dataclass(frozen=True, eq=False)
class Relatives:
    """The shares of ``unseen`` forms and of ``orphans``' relatives, by strength plus wholeness."""

    unseen: _Rates
    orphans: _Rates

    @classmethod
    def of(cls, confident: Array) -> Self:
        """Estimate them from the `SIGNS` of the confident components."""
        shown, found = confident[confident["is_shown"]], confident[~confident["is_shown"]]
        levels, strength, is_doubtful = _levels(found), found["strength"], found["is_doubtful"]
        typical = np.median(strength) if len(found) else 0
        rivals = np.minimum(found["rival"], ORPHAN_STRENGTH * np.minimum(strength, typical))
        return cls(
            _Rates.of(levels[is_doubtful], shown["strength"], 1, int((~is_doubtful).sum())),
            _Rates.of(levels, rivals[rivals > 0], ORPHAN_RATE),
        )

    def error_rates(self, signs: Array) -> Floats:
        """Return what relatives add to the error rates of components with these `SIGNS`."""
        unseen = self.unseen.at(_levels(signs)) * signs["is_doubtful"]
        return np.asarray(unseen + self.orphans.at(_levels(signs)) + SHOWN_ERROR * signs["is_shown"])


def _levels(signs: Array) -> Floats:
    return np.asarray(signs["strength"] + signs["wholeness"])
