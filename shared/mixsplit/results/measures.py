"""What a run's file measured of each component: its scan, its precursor's m/z and its part in the scan."""

import re
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.experiment.experiment import RunResult
from mixsplit.runtime.arrays import Array, Bools, Floats

MZ_SOURCES = ("estimated", "selected ion", "MS1")
_SCAN = re.compile(
    r"""\b(?:scan(?:s|Id|_?number)?|spectrum)(?:=|:\s?)([0-9]{1,15})\b
    | \.([0-9]{1,15})\.[0-9]+\.[0-9]*(?:\.dta)?(?:\s|$)""",
    re.I | re.X,
)
_NEAR_PPM, _SPREADS = 20.0, 6
_FEWEST_TO_LEARN, _TRUSTED_Q = 10, 0.05
_UNRELATED = 0.2
"""In Da: about the median distance of a mass from the nearest isotope of another, taken at random."""


class MeasuredMz(NamedTuple):
    """The monoisotopic m/z of each component before any recalibration, or NaN, and its `MZ_SOURCES`.

    ``estimate`` is for formats that must have a value: the calculated m/z with the run's systematic error.
    The calculated one itself would tell a calibration that there is no error.
    """

    mz: Floats
    source: Array
    estimate: Floats


def scan_numbers(native_ids: list[str]) -> Floats:
    """Return the scan number that each native ID or title gives, or NaN.

    >>> scan_numbers(["controllerType=0 controllerNumber=1 scan=7", "run.8.8.2", "index=9"]).tolist()
    [7.0, 8.0, nan]
    """
    return np.array(
        [(one[1] or one[2]) if (one := _SCAN.search(text)) else "nan" for text in native_ids], float
    )


def measured_mz(run: RunResult) -> MeasuredMz:
    """Take the selected ion, less its isotopes, where it is this peptide's; else a peak of the MS1 scan."""
    table, labels = run.table, run.table.labels
    spectrum, mz, charge = table.spectrum, table.entries.precursor_mz[table.entry], table.entries.charge
    selected, step = labels.precursor_mz[spectrum], ISOTOPE_STEP / charge[table.entry].clip(1)
    isotope = np.rint((selected - mz) / step).clip(-1, 3)
    selected = selected - isotope * step
    # The engine compares the two unless the charges differ, or the search is open.
    is_compared = np.isfinite(table.components["precursor_error_ppm"]) | np.isinf(labels.window_low[spectrum])
    is_compared &= table.elution is None  # DIA selects no ion.
    is_selected = _is_usual(np.where(is_compared, (selected / mz - 1) * 1e6, np.nan), step / mz * 1e6, run)
    # If the selected ion is a confident peptide's own, it is no other's isotope.
    is_owner = is_selected & (isotope == 0) & (run.confidence.q_value <= _TRUSTED_Q)
    is_selected &= (isotope == 0) | ~np.isin(spectrum, spectrum[is_owner])

    shift = np.array([one.shift.precursor_ppm for one in table.calibrations])[labels.analyser[spectrum]]
    in_survey = table.survey_mz / (1 - shift * 1e-6)
    source = np.where(is_selected, 1, 2 * np.isfinite(in_survey))
    return MeasuredMz(np.where(is_selected, selected, in_survey), source, mz / (1 - shift * 1e-6))


def _is_usual(error: Floats, step: Floats, run: RunResult) -> Bools:
    """Mark the errors that are like those of the run's confident first components. All is in ppm."""
    is_trusted = (run.place == 0) & (run.confidence.q_value <= _TRUSTED_Q) & ~run.table.is_decoy
    rows, centre, spread = np.flatnonzero(is_trusted & np.isfinite(error)), 0.0, 0.0
    if len(rows) >= _FEWEST_TO_LEARN:
        centre = float(np.median(error[rows]))
        spread = 1.4826 * float(np.median(distance := np.abs(error[rows] - centre)))
        if np.median(distance / step[rows]) > _UNRELATED:
            return np.zeros(len(error), np.bool_)
    return np.asarray(np.abs(error - centre) <= np.minimum(max(_SPREADS * spread, _NEAR_PPM), step / 2))


def purities(run: RunResult) -> tuple[Floats, Bools]:
    """Return each component's share of its scan's identified ion current, and whether it is the largest.

    First components always count, and later ones if they were accepted or come from upstream.
    """
    table = run.table
    _, scan = np.unique(table.labels.index[table.spectrum], return_inverse=True)
    is_found = run.accepted | run.is_upstream
    counts = is_found | ((run.place == 0) & (np.bincount(scan, is_found)[scan] == 0))
    share = table.components["ion_current_share"].astype(np.float64).clip(1e-9) * counts
    order, is_dominant = np.lexsort((-share, scan)), np.zeros(len(scan), np.bool_)
    is_dominant[order[np.diff(scan[order], prepend=-1) > 0]] = True
    return share / np.bincount(scan, share)[scan], is_dominant
