"""Measuring in DIA: the search has already fitted each precursor's area to its fragments.

A transfer is a peak that was too weak to pass alone, and lies where other runs saw its precursor. Its decoy
transfer is any peak there of the precursor's shuffled or reversed twin, which met every step that it met.
"""

import numpy as np

from mixsplit.chromatography.measuring import Areas, Measured, Sought, expected_times
from mixsplit.experiment.experiment import RunResult
from mixsplit.experiment.features import peptide_groups
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Floats, Ints

_HALF_HEIGHT = 2.355
_REACH = 5.0
"""In spreads of the alignment."""


def measure_fragments(run: RunResult, entry: Ints, sought: Sought) -> Measured:
    """Return the answer of a DIA run. ``entry`` is the row in the catalogue of each ion that is sought."""
    assert run.table.elution
    peaks, count, catalogue = run.table.elution.peaks, len(sought), run.experiment.catalogue
    ion = 256 * catalogue.peptide + catalogue.entries.charge
    own = _best(ion[entry], ion[run.entry], run.confidence.score)
    ours = np.r_[peaks, np.zeros(1, peaks.dtype)][own]
    apex = np.where(ours["area"] > 0, ours["apex"], np.nan)
    score, is_decoy = np.full(count, np.nan), np.zeros(count, np.bool_)
    if curve := expected_times(sought, apex):
        expected = np.where(sought.is_sure, np.nan, curve(sought.elsewhere))
        # A decoy is an error in any case, and its twin may well be there.
        twin = np.where(sought.is_decoy, -1, _twins(run, catalogue.entries.take(entry)))
        spread = max(curve.spread, run.table.elution.sigma / 4)
        target, decoy = (_transfer_scores(peaks, rows, expected, spread) for rows in (own, twin))
        score, is_decoy = np.fmax(target, decoy), (decoy >= target) | (np.isnan(target) & np.isfinite(decoy))
    areas = Areas.of(
        area=np.where(np.isnan(apex), np.nan, ours["area"]),
        apex=apex,
        width=_HALF_HEIGHT * ours["sigma"],
        transfer_score=score,
        is_decoy_transfer=is_decoy,
        observed_mz=sought.mz * (1 + 1e-6 * ours["survey_error_ppm"].astype(np.float64)),
    )
    errors = ours["survey_error_ppm"][sought.is_sure & np.isfinite(ours["survey_error_ppm"])]
    return Measured(areas, mass_shift_ppm=float(np.median(errors)) if len(errors) else np.nan)


def _best(wanted: Array, keys: Array, scores: Floats) -> Ints:
    """Return the row with the best score among those that have each wanted key, or -1."""
    order = np.r_[np.lexsort((-scores, keys)), -1]
    place = np.searchsorted(keys[order[:-1]], wanted)
    return np.where(np.searchsorted(keys[order[:-1]], wanted, "right") > place, order[place], -1)


def _twins(run: RunResult, entries: Entries) -> Ints:
    """Return the run's best component with each entry's composition and charge, but of the other kind."""
    letters, table = run.experiment.alphabet.letters, run.table

    def keys(some: Entries, is_decoy: Array) -> Ints:
        masses = np.rint(some.precursor_mz).astype(np.int64)
        return np.asarray(((peptide_groups(some, letters) + masses) * 64 + some.charge) * 2 + is_decoy)

    found = keys(table.entries, table.entries.is_decoy)[table.entry]
    return _best(keys(entries, ~entries.is_decoy), found, run.confidence.score)


def _transfer_scores(peaks: Array, rows: Ints, expected: Floats, spread: float) -> Floats:
    """Return the evidence of some peaks, less what their distance from the expected time costs; else NaN."""
    ours = np.r_[peaks, np.zeros(1, peaks.dtype)][rows]
    deviation = (ours["apex"] - expected) / spread
    score = ours["evidence"] + ours["survey_odds"] - 2 * np.log1p(deviation**2 / 3)
    return np.where((ours["area"] > 0) & (np.abs(deviation) <= _REACH), score, np.nan)
