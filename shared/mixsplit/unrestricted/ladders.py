"""From a spectrum to the fragment masses that it suggests, each with the odds that a match there gives.

All of them are the *evidence* that scores an alignment. The most telling ones of one fragment
charge are a *ladder*, which CPC aligns to the proteins. The odds and weights are our own design.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import PROTON
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.tables import Table, column, offsets
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.unrestricted.filters import charge_sep, half_widths, merge_duplicates
from mixsplit.unrestricted.patterns import MICRO
from mixsplit.unrestricted.settings import AlignSettings

NAT = 64
"""Odds and scores are natural logarithms, held as whole numbers of this many to the unit."""
MAX_WEIGHT = 255
"""The weights of a ladder add up to no more than this, so that their sums fit in a byte."""
LIGHTEST_FRAGMENT, HEAVIEST_FRAGMENT = 70.0, 6000.0
MAX_TOLERANCE = 10.0
"""In Da of fragment mass: well below half a residue, so that a peak meets one point at a time."""
MIN_PEAKS = 4
CLUSTER_WIDTH = 0.3
"""The masses of peptides and fragments keep to about this part of each Da."""

_NEIGHBOURHOOD = 57.0  # One series has at most one fragment within this many m/z.
_USUAL_RANGE = 1200.0
_RANK_OFFSET = 5.0
_FRAGMENT_SHARE = 0.17  # A fragment is the peak of rank r with chance _FRAGMENT_SHARE / (r + _RANK_OFFSET).
_DOUBT_OF_CHARGE, _DOUBT_OF_KNOWN_CHARGE = 1.5, 0.45


class Evidence(NamedTuple):
    """Each reading of a peak as a fragment, by rising neutral mass in Da.

    ``rank`` counts the peaks from 0 for the most telling. ``odds`` is the logarithm of how much likelier
    a true fragment is than a random mass to meet such a peak.
    """

    mz: Floats
    charge: Ints
    mass: Floats
    tolerance: Floats
    rank: Ints
    odds: Floats


@dataclass(frozen=True, eq=False)
class Ladders(Table):
    """One row per spectrum and fragment charge, with the spectrum's evidence. Masses are in microdaltons."""

    charge: Array = column("u1")
    peaks: Ints = offsets()
    mass: Ints = column("<i8", "peaks")
    tolerance: Ints = column("<i8", "peaks")
    weight: Array = column("u1", "peaks")
    readings: Ints = offsets()
    reading_mass: Ints = column("<i8", "readings")
    reading_tolerance: Array = column("<i4", "readings")
    reading_odds: Array = column("<i2", "readings")

    def check(self) -> None:
        """Raise ValueError on any value that would lead a kernel out of bounds."""
        for cuts, mass, tolerance in (
            (self.peaks, self.mass, self.tolerance),
            (self.readings, self.reading_mass, self.reading_tolerance),
        ):
            if (np.diff(cuts) == 0).any():
                raise ValueError("a ladder has no peaks")
            if ((mass < LIGHTEST_FRAGMENT * MICRO) | (mass > HEAVIEST_FRAGMENT * MICRO)).any():
                raise ValueError("a fragment mass is out of range")
            if ((tolerance < 1) | (tolerance > MAX_TOLERANCE * MICRO)).any():
                raise ValueError("a tolerance is out of range")
            if not np.isin(np.flatnonzero(np.diff(mass) < 0) + 1, cuts).all():
                raise ValueError("masses do not rise")
        totals = np.diff(np.r_[0, self.weight.cumsum(dtype=np.int64)][self.peaks])
        if (self.weight == 0).any() or (totals > MAX_WEIGHT).any():
            raise ValueError("a ladder's weights are out of range")


def evidence_of(
    spectrum: Spectrum, tolerance: Tolerance, settings: AlignSettings, taken: Sequence[float] = ()
) -> Evidence:
    """Filter the peaks, and read each at every charge below the precursor's that it may have.

    The m/z in ``taken`` are left out after the filters, so that their isotopes go too.
    """
    peaks = merge_duplicates(spectrum.peaks, tolerance) if settings.merge_peaks else spectrum.peaks
    highest = min(max(max(spectrum.charges, default=3) - 1, 1), settings.max_fragment_charge)
    allowed = np.ones((highest, len(peaks.mz)), bool)
    if settings.charge_sep:
        allowed = charge_sep(peaks, tolerance, highest)
    is_charge_known = allowed.sum(axis=0) < highest
    masses = np.arange(1, highest + 1)[:, None] * (peaks.mz - PROTON)
    allowed &= (masses >= LIGHTEST_FRAGMENT) & (masses <= HEAVIEST_FRAGMENT) & ~np.isin(peaks.mz, taken)
    usable = allowed.any(axis=0)
    mz, density = peaks.mz[usable], _density(Peaks(peaks.mz[usable], peaks.intensity[usable]))

    width = 2 * half_widths(tolerance, mz)
    chance = density * width * np.clip(CLUSTER_WIDTH / width, 1, 4)
    doubt = np.where(is_charge_known[usable], _DOUBT_OF_KNOWN_CHARGE, _DOUBT_OF_CHARGE)
    row, peak = np.nonzero(allowed[:, usable])
    charge = row + 1
    readings = Evidence(
        mz[peak],
        charge,
        charge * (mz[peak] - PROTON),
        np.minimum(charge * width[peak] / 2, MAX_TOLERANCE),
        _ranks(density)[peak],
        np.log(_FRAGMENT_SHARE / chance[peak]) - (charge > 1) * doubt[peak],
    )
    order = np.argsort(readings.mass, kind="stable")
    return Evidence._make(values[order] for values in readings)


def ladders_of(evidence: Evidence, max_peaks: int) -> Ladders:
    """Return a ladder for each charge that enough of the ``max_peaks`` most telling peaks may have."""
    shape = 1 / np.sqrt(np.sqrt(np.arange(max_peaks) + _RANK_OFFSET))
    weights = (MAX_WEIGHT * shape / shape.sum()).astype(np.int64)
    mass, tolerance = np.rint(evidence.mass * MICRO), np.ceil(evidence.tolerance * MICRO)
    rows = []
    for charge in np.unique(evidence.charge):
        chosen = (evidence.charge == charge) & (evidence.rank < max_peaks)
        if chosen.sum() >= MIN_PEAKS:
            ladder = Ladders.of(
                charge=[charge],
                peaks=[0, chosen.sum()],
                mass=mass[chosen],
                tolerance=tolerance[chosen],
                weight=weights[evidence.rank[chosen]],
                readings=[0, len(mass)],
                reading_mass=mass,
                reading_tolerance=tolerance,
                reading_odds=np.rint(evidence.odds * NAT),
            )
            rows.append(ladder)
    return Ladders.concatenate(rows)


def _density(peaks: Peaks) -> Floats:
    """Return the number per m/z of peaks at least as strong as each: a mean of near it and overall."""
    rank = _ranks(-peaks.intensity)
    is_near = np.abs(peaks.mz[:, None] - peaks.mz) <= _NEIGHBOURHOOD
    near = (is_near & (rank <= rank[:, None])).sum(axis=1)
    everywhere = (rank + 1 + _RANK_OFFSET) / _USUAL_RANGE
    return np.asarray(np.sqrt(everywhere * (near / (2 * _NEIGHBOURHOOD) + _RANK_OFFSET / _USUAL_RANGE)))


def _ranks(values: Floats) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))
