"""Spectra as the engine takes them: a table of arrays."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.limits import MAX_MZ
from mixsplit.runtime.arrays import Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column, offsets

MAX_QUERY_PEAKS = 4000


@dataclass(frozen=True, eq=False)
class Spectra(Table):
    """MS/MS spectra after the window filter. They carry no names, so no name can serve as evidence.

    Bit ``z`` of ``charges`` is set if the selected precursor may have charge ``z``; 0 allows any.
    ``precursor_mz`` is NaN where it is unknown or must not be used. Candidates come from
    ``window_low`` to ``window_high``.
    """

    precursor_mz: Floats = column("<f8")
    charges: Ints = column("<i8")
    window_low: Floats = column("<f8")
    window_high: Floats = column("<f8")
    peak_offsets: Ints = offsets()
    mz: Floats32 = column("<f4", "peak_offsets")
    intensity: Floats32 = column("<f4", "peak_offsets")
    survey_offsets: Ints = offsets()
    survey_mz: Floats32 = column("<f4", "survey_offsets")
    survey_intensity: Floats32 = column("<f4", "survey_offsets")

    @property
    def most_peaks(self) -> int:
        """The size of the largest spectrum."""
        return int(np.diff(self.peak_offsets).max(initial=0))

    def currents(self) -> Floats:
        """Return the summed intensity of each spectrum, which `ion_current_share` is a share of."""
        return np.asarray(np.add.reduceat(self.intensity, self.peak_offsets[:-1], dtype=np.float64))

    def check(self) -> None:
        """Raise ValueError on any value that would lead a kernel out of bounds."""
        if self.most_peaks > MAX_QUERY_PEAKS or (np.diff(self.peak_offsets) == 0).any():
            raise ValueError("a spectrum has no peaks, or too many")
        if not (
            (self.mz > 0) & (self.mz <= 2 * MAX_MZ) & (self.intensity > 0) & (self.intensity < np.inf)
        ).all():
            raise ValueError("a peak is out of range")
        if not np.isin(np.flatnonzero(np.diff(self.mz) < 0) + 1, self.peak_offsets).all():
            raise ValueError("peaks are not in rising m/z")
        if not (self.window_low <= self.window_high).all():
            raise ValueError("a precursor window is upside down")
