"""Where the MS1 scan shows the ion of each component."""

import numpy as np

from mixsplit.runtime.arrays import Array, Floats
from mixsplit.spectra.table import Spectra

REACH_PPM = 10.0
_ROWS_AT_ONCE = 20_000


def survey_mz(spectra: Spectra, spectrum: Array, mz: Floats) -> Floats:
    """Return the MS1 peak nearest to each m/z, in the scan beside its spectrum; NaN if none is within reach.

    Peaks are as ``spectra`` has them, that is, after recalibration.
    """
    found = np.full(len(mz), np.nan)
    for start in range(0, len(mz) if len(spectra.survey_mz) else 0, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        found[rows] = _nearest(spectra, spectrum[rows], mz[rows])
    return np.where(np.abs(found - mz) <= REACH_PPM * 1e-6 * mz, found, np.nan)


def _nearest(spectra: Spectra, spectrum: Array, mz: Floats) -> Floats:
    """Bisect the peaks of all scans at once."""
    peaks, last = spectra.survey_mz, len(spectra.survey_mz) - 1
    low, high = first, stop = spectra.survey_offsets[spectrum], spectra.survey_offsets[spectrum + 1]
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_below = peaks[middle.clip(max=last)] < mz
        low, high = np.where(is_open & is_below, middle + 1, low), np.where(is_below, high, middle)
    below = np.where(low > first, peaks[(low - 1).clip(0, last)], np.inf)
    above = np.where(low < stop, peaks[low.clip(max=last)], np.inf)
    return np.where(np.abs(mz - below) < np.abs(above - mz), below, above)
