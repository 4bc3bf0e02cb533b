"""What the filter of a FASTA search knows of the spectra: what a fragment earns, and a precursor."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON
from mixsplit.engine.mixture.precursors import envelope_cosine, envelope_odds, survey_reach
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.vectors import quick_log
from mixsplit.spectra.queries import Accuracy, Queries, query_at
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
    offsets: Ints
    bin: Array
    earned: Array
    usual: Floats32
    deviation: Floats


def binned_surprises(queries: Queries, accuracy: Accuracy) -> Surprises:
    """Return ``log(1 + P(bin | the peak's ion) / P(bin | chance) * peaks / rank)`` for each peak's bins."""
    tolerance = accuracy.tolerance_da + 700e-6 * accuracy.tolerance_ppm
    per_mz = int(np.clip(np.exp2(np.ceil(np.log2(2 / tolerance))), 1, _MOST_BINS_PER_MZ))
    most = int(per_mz * (queries.high - queries.low).sum(dtype=np.float64)) + 3 * len(queries.mz)
    count = len(queries.offsets) - 1
    found = Surprises(
        bins_per_mz=per_mz,
        offsets=np.zeros(count + 1, np.int64),
        bin=np.empty(most, np.int32),
        earned=np.empty(most, np.uint8),
        usual=np.empty(count, np.float32),
        deviation=np.empty(count),
    )
    _fill_surprises(queries, found)
    return found._replace(bin=found.bin[: found.offsets[-1]], earned=found.earned[: found.offsets[-1]])


@lean
def _below(error: float) -> float:
    """Return the distribution function of Student's t with 2 degrees of freedom, less one half."""
    return float(error / (2 * np.sqrt(2 + error * error)))


@lean
def _fill_surprises(queries: Queries, found: Surprises) -> None:
    per_mz, filled = found.bins_per_mz, 0
    for spectrum in range(len(found.usual)):
        query, mean, squares = query_at(queries, spectrum), 0.0, 0.0
        count = len(query.mz)
        for rank, peak in enumerate(query.order):
            first, stop = max(int(query.low[peak] * per_mz), 0), int(query.high[peak] * per_mz) + 1
            chance, per_spread = query.crowding[peak] / per_mz, 1 / query.spread[peak]
            odds = (count + 2) / (max(rank, LEADING_SHARE * count) + 2) / chance
            meetings = chance / (1 + chance * (stop - first)) / count
            before = _below((first / per_mz - query.mz[peak]) * per_spread)
            for place in range(first, min(stop, BINNED_MZ * per_mz)):
                after = _below(((place + 1) / per_mz - query.mz[peak]) * per_spread)
                earned = min(int(PARTS * quick_log(np.float32(1 + odds * (after - before))) + 0.5), 255)
                found.bin[filled], found.earned[filled], before, filled = place, earned, after, filled + 1
                mean, squares = mean + meetings * earned, squares + meetings * earned**2
        found.offsets[spectrum + 1], found.usual[spectrum] = filled, mean
        found.deviation[spectrum] = np.sqrt(max(squares - mean**2, 0.0))


@lean
def paint(surprises: Surprises, first: int, table: Array, is_erasing: bool) -> None:
    """Write the surprises of the spectra from ``first`` on into a table's columns, or erase them again."""
    for lane in range(min(table.shape[1], len(surprises.usual) - first)):
        for place in range(surprises.offsets[first + lane], surprises.offsets[first + lane + 1]):
            row = table[np.uint32(surprises.bin[place])]
            row[lane] = 0 if is_erasing else max(row[lane], surprises.earned[place])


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
