"""What the engine is given: a table of spectra, and the parameters of one pass over them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixsplit.arrays import Array, Floats, Floats32, Ints
from mixsplit.library.intensities import FACTOR_COUNT, FACTOR_RANGE, prior_intensities
from mixsplit.limits import MAX_MZ
from mixsplit.mixgf.ion_model import MODEL_SHAPE
from mixsplit.queries import Accuracy
from mixsplit.tables import Table, column, offsets

MAX_QUERY_PEAKS = 4000
MAX_CANDIDATES = 5000
MAX_PEPTIDES = 16
MAX_RESIDUE_MASS = 20_000.0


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


@dataclass(frozen=True, eq=False)
class Parameters:
    """The settings as the engine takes them, with what the first pass has learned.

    ``precursor_spread`` is the spread of precursor errors in ppm; 0 turns precursor evidence off.
    ``intensity_spread`` is that of ``log(observed / library)`` intensity. ``residue_shares`` gives the
    composition of MixGF's random peptides. ``mixgf`` is off, product or joint. ``intensity_model`` predicts
    the peaks of peptides that have no library spectrum.
    """

    accuracy: Accuracy
    precursor_spread: float
    intensity_spread: float
    candidates: int
    max_peptides: int
    mixgf: str
    ion_model: Floats
    residue_masses: Floats
    residue_shares: Floats
    intensity_model: Floats = dataclasses.field(default_factory=prior_intensities)

    def to_message(self) -> dict[str, Any]:
        """Return the parameters as part of a message."""
        return {**vars(self), "accuracy": list(self.accuracy), "ion_model": self.ion_model.ravel()}

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> Self:
        """Undo `to_message`; raise ValueError, KeyError or TypeError unless every value is in range."""

        def floats(name: str) -> Array:
            return np.array(message[name], np.float64)

        found = cls(
            Accuracy(*floats("accuracy").tolist()),
            float(message["precursor_spread"]),
            float(message["intensity_spread"]),
            int(message["candidates"]),
            int(message["max_peptides"]),
            str(message["mixgf"]),
            floats("ion_model").reshape(MODEL_SHAPE),
            floats("residue_masses").ravel(),
            floats("residue_shares").ravel(),
            floats("intensity_model").reshape(FACTOR_COUNT),
        )
        da, ppm, spread_da, spread_ppm = found.accuracy
        in_range = (
            all(0 <= value <= 2 for value in (da, ppm / 1e3, spread_da, spread_ppm / 1e3))
            and da + ppm > 0 < spread_da + spread_ppm
            and 0 <= found.precursor_spread < math.inf
            and 0.05 <= found.intensity_spread <= 10
            and 1 <= found.candidates <= MAX_CANDIDATES
            and 1 <= found.max_peptides <= MAX_PEPTIDES
            and found.mixgf in ("off", "product", "joint")
            and ((found.ion_model > 1e-12) & (found.ion_model <= 1)).all()
            and (np.abs(found.residue_masses) <= MAX_RESIDUE_MASS).all()
            and found.residue_shares.shape == found.residue_masses.shape
            and ((found.residue_shares >= 0) & (found.residue_shares <= 1)).all()
            and found.residue_shares.any()
            and (found.intensity_model.clip(*FACTOR_RANGE) == found.intensity_model).all()
        )
        if not in_range:
            raise ValueError("a parameter is out of range")
        return found

    def changed(self, **changes: Any) -> Self:
        """Return a copy with some values replaced."""
        return dataclasses.replace(self, **changes)
