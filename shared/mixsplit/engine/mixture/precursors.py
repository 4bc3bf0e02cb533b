"""Precursor evidence: the selected ion's mass, and any candidate's isotope envelope in the MS1 scan."""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.spectra.table import Spectra

PRECURSOR = np.dtype([(name, "<f4") for name in ("error_ppm", "isotope", "odds", "envelope", "prior")])
"""The error is NaN without a precursor of that charge, and the envelope without MS1. ``prior`` sums both."""
_ISOTOPE_SHARES = (0.02, 0.86, 0.08, 0.03, 0.01)
"""How often the selected ion lies -1, 0, 1, 2 or 3 isotopes above the monoisotopic one."""
_MASS_PER_HEAVY_ATOM = 1800.0


class Observed(NamedTuple):
    """The columns of `Spectra` that tell of precursors, and the spread of precursor errors in ppm."""

    precursor_mz: Floats
    charges: Ints
    survey_offsets: Ints
    survey_mz: Floats32
    survey_intensity: Floats32
    spread: float


def observed_in(spectra: Spectra, spread: float) -> Observed:
    """Return the precursors of some spectra, for kernels."""
    survey = spectra.survey_offsets, spectra.survey_mz, spectra.survey_intensity
    return Observed(spectra.precursor_mz, spectra.charges, *survey, spread)


def precursor_evidence(spectra: Spectra, pool: Entries, candidates: Ints, spread: float) -> Array:
    """Return the `PRECURSOR` record of each candidate. With a ``spread`` of 0 ppm, all odds are 0."""
    found = np.zeros(candidates.shape, PRECURSOR)
    _fill(observed_in(spectra, spread), pool.precursor_mz, pool.charge, candidates, found)
    return found


@lean
def selected_ion_match(selected: float, mz: float, charge: int, spread: float) -> tuple[float, int, float]:
    """Return the error in ppm and in isotopes, and the log-odds over merely being in the window."""
    isotope = min(max(int(np.floor((selected - mz) * charge / ISOTOPE_STEP + 0.5)), -1), 3)
    error = (selected - mz - isotope * ISOTOPE_STEP / charge) / mz * 1e6
    if spread <= 0:
        return error, isotope, 0.0
    density = 0.37 / spread / (1 + (error / spread) ** 2 / 3) ** 2
    return error, isotope, np.log1p(_ISOTOPE_SHARES[isotope + 1] * density * 2e6 / mz)


@lean
def envelope_cosine(
    survey_mz: Floats32, survey_intensity: Floats32, mz: float, charge: int, reach: float
) -> float:
    """Return how well MS1 peaks fit a peptide's first three isotopes and the absence of one before them."""
    mean = mz * charge / _MASS_PER_HEAVY_ATOM
    dot = observed = expected = 0.0
    peak = 0
    for isotope, share in enumerate((0.0, 1.0, mean, mean * mean / 2)):
        centre, height = mz + (isotope - 1) * ISOTOPE_STEP / charge, 0.0
        while peak < len(survey_mz) and survey_mz[peak] <= centre + reach:
            if survey_mz[peak] >= centre - reach:
                height = max(height, survey_intensity[peak])
            peak += 1
        if isotope == 1 and height == 0 and mean < 1.5:
            return 0.0
        dot, observed, expected = dot + np.sqrt(height * share), observed + height, expected + share
    return float(dot / np.sqrt(observed * expected)) if observed else 0.0


@lean
def envelope_odds(cosine: float) -> float:
    """Return rough log-odds for an envelope: a lone peak earns next to nothing."""
    return 3.0 * max(cosine - 0.7, 0.0) / 0.3


@lean
def survey_reach(mz: float, spread: float) -> float:
    """Return the m/z within which an MS1 peak matches."""
    return min(max(4 * spread, 8.0) * 1e-6 * mz, 0.15)


@lean
def _fill(observed: Observed, pool_mz: Floats, pool_charge: Array, candidates: Ints, found: Array) -> None:
    selected, charges, survey_offsets, survey_mz, survey_intensity, spread = observed
    for spectrum in range(len(candidates)):
        a, b = survey_offsets[spectrum], survey_offsets[spectrum + 1]
        for slot, entry in enumerate(candidates[spectrum]):
            record = found[spectrum, slot]
            record["error_ppm"] = record["isotope"] = record["envelope"] = np.nan
            if entry < 0 or pool_charge[entry] == 0:
                continue
            mz, charge = pool_mz[entry], as_int(pool_charge[entry])
            is_allowed = charges[spectrum] == 0 or charges[spectrum] >> min(charge, 62) & 1 != 0
            if selected[spectrum] > 0 and is_allowed:
                match = selected_ion_match(selected[spectrum], mz, charge, spread)
                record["error_ppm"], record["isotope"], record["odds"] = match
                record["prior"] = record["odds"]
            if b > a and spread > 0:
                reach = survey_reach(mz, spread)
                cosine = envelope_cosine(survey_mz[a:b], survey_intensity[a:b], mz, charge, reach)
                record["envelope"] = cosine
                record["prior"] += envelope_odds(cosine)
