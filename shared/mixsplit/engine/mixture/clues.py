"""What the filter of a FASTA search knows of the spectra: what a fragment earns, and a precursor."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON
from mixsplit.engine.mixture.precursors import envelope_cosine, envelope_odds, survey_reach
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import Accuracy, Queries
from mixsplit.spectra.table import Spectra

SELECTED_ION_WORTH, ISOTOPE_WORTH, ENVELOPE_WORTH = 1.0, 0.5, 0.35
"""The scores for being the selected ion, for having it as an isotope, and for each nat of an MS1 envelope."""
LEADING_SHARE = 0.2
"""This part of the peaks, the strongest, all rank as the last of them: they are seldom a faint peptide's."""
PARTS = 8
"""Scores are counted in whole numbers of these parts of a nat; a surprise has up to 255 of them."""
BINNED_MZ, _MOST_BINS_PER_MZ = 2048, 64
STEP = np.dtype([("mass", "f8"), ("spectrum", "i8"), ("opens", "i4"), ("bonus", "f4")])
"""From this neutral mass on, a spectrum's window opens (1) or closes (-1), or its ions' bonus changes."""


class Surprises(NamedTuple):
    """The bins of m/z in which a fragment meets a spectrum's peaks, with what it earns there, in `PARTS`.

    ``usual`` is what a random fragment earns in each spectrum, and ``deviation`` how far that scatters.
    """

    bins_per_mz: int
    spectrum: Ints
    bin: Ints
    earned: Array
    usual: Floats32
    deviation: Floats


def binned_surprises(queries: Queries, accuracy: Accuracy) -> Surprises:
    """Return ``log(1 + P(bin | the peak's ion) / P(bin | chance) * peaks / rank)`` for each peak's bins."""
    tolerance = accuracy.tolerance_da + 700e-6 * accuracy.tolerance_ppm
    per_mz = int(np.clip(np.exp2(np.ceil(np.log2(2 / tolerance))), 1, _MOST_BINS_PER_MZ))
    counts, rank = np.diff(queries.offsets), np.empty(len(queries.mz))
    spectrum = np.repeat(np.arange(len(counts)), counts)
    first = queries.offsets[spectrum]
    rank[first + queries.order] = np.arange(len(rank)) - first
    rarity = (counts[spectrum] + 2) / (np.maximum(rank, LEADING_SHARE * counts[spectrum]) + 2)

    low, high = (
        (edge * per_mz).astype(int).clip(0, BINNED_MZ * per_mz) for edge in (queries.low, queries.high)
    )
    sizes = (high + 1).clip(max=BINNED_MZ * per_mz) - low
    peak = np.repeat(np.arange(len(low)), sizes)
    bins = np.arange(len(peak)) + (low - offsets_of(sizes)[:-1])[peak]
    mz, spread, chance = queries.mz[peak], queries.spread[peak], queries.crowding[peak] / per_mz
    share = _below(((bins + 1) / per_mz - mz) / spread) - _below((bins / per_mz - mz) / spread)
    earned = np.rint(PARTS * np.log1p(rarity[peak] * share / chance)).clip(max=255).astype(np.uint8)
    meetings = chance / (1 + chance * sizes[peak])
    usual, squares = (
        np.bincount(spectrum[peak], meetings * earned.astype(float) ** power, len(counts)) / counts
        for power in (1, 2)
    )
    deviation = np.sqrt((squares - usual**2).clip(0))
    return Surprises(per_mz, spectrum[peak], bins, earned, usual.astype(np.float32), deviation)


def _below(error: Floats) -> Floats:
    """Return the distribution function of Student's t with 2 degrees of freedom, less one half."""
    return np.asarray(error / (2 * np.sqrt(2 + error * error)))


def precursor_steps(spectra: Spectra, spread: float, charge: int, mz_range: tuple[float, float]) -> Array:
    """Return the `STEP` records for ions of one charge, in no order.

    Windows are cut to ``mz_range``, which excludes its end. A ``spread`` of 0 ppm gives no bonus.
    """
    everyone, (first, stop) = np.arange(len(spectra)), (np.array(mz_range) - PROTON) * charge
    low = ((spectra.window_low - PROTON) * charge).clip(first, stop)
    high = np.nextafter((spectra.window_high - PROTON) * charge, np.inf).clip(first, stop)
    steps = [_steps(everyone, low, high, opens=1)]
    if spread > 0:
        allows = (spectra.charges == 0) | (spectra.charges >> charge & 1 > 0)
        ours = np.flatnonzero(allows & (spectra.precursor_mz > 0))
        selected = (spectra.precursor_mz[ours] - PROTON) * charge
        reach = np.minimum(5e-6 * spread * spectra.precursor_mz[ours] * charge, ISOTOPE_STEP / 2)
        for isotope, worth in enumerate((SELECTED_ION_WORTH, ISOTOPE_WORTH, ISOTOPE_WORTH)):
            mass = selected - isotope * ISOTOPE_STEP
            steps.append(_steps(ours, mass - reach, mass + reach, bonus=worth))
        odds, edges = np.empty(len(spectra.survey_mz)), np.empty((2, len(spectra.survey_mz)))
        survey = spectra.survey_offsets, spectra.survey_mz, spectra.survey_intensity
        _fill_envelopes(survey, charge, spread, odds, edges)
        ours, owner = np.flatnonzero(odds > 0), np.repeat(everyone, np.diff(spectra.survey_offsets))
        low, high = (edges[:, ours] - PROTON) * charge
        steps.append(_steps(owner[ours], low, high, bonus=ENVELOPE_WORTH * odds[ours]))
    return np.concatenate(steps)


def _steps(spectra: Ints, low: Floats, high: Floats, opens: int = 0, bonus: Floats | float = 0.0) -> Array:
    """Return a step up at each low mass, and after all those the steps down at the high ones."""
    steps, sign = np.empty((2, len(spectra)), STEP), np.array([[1], [-1]])
    steps["mass"], steps["spectrum"], steps["opens"] = (low, high), spectra, sign * opens
    steps["bonus"] = sign * np.rint(PARTS * bonus)
    return steps.ravel()


@lean
def _fill_envelopes(
    survey: tuple[Ints, Floats32, Floats32], charge: int, spread: float, odds: Floats, edges: Floats
) -> None:
    """Set the odds that each MS1 peak begins an envelope, and the range of m/z for which it stands."""
    offsets, mz, intensity = survey
    for spectrum in range(len(offsets) - 1):
        first, stop = offsets[spectrum], offsets[spectrum + 1]
        for peak in range(first, stop):
            here = np.float64(mz[peak])
            reach = survey_reach(here, spread)
            cosine = envelope_cosine(mz[first:stop], intensity[first:stop], here, charge, reach)
            below = (here - mz[peak - 1]) / 2 if peak > first else reach
            above = (mz[peak + 1] - here) / 2 if peak + 1 < stop else reach
            odds[peak] = envelope_odds(cosine)
            edges[0, peak], edges[1, peak] = here - min(reach, below), here + min(reach, above)
