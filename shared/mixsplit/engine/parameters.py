"""The parameters of one pass over some spectra."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mixsplit.engine.ion_model import MODEL_SHAPE
from mixsplit.library.intensities import FACTOR_COUNT, FACTOR_RANGE, prior_intensities
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.spectra.queries import Accuracy

MAX_CANDIDATES = 5000
MAX_PEPTIDES = 16
MAX_RESIDUE_MASS = 20_000.0
SPECIFIC_ODDS = math.log(10)
"""Fully specific peptides are a twentieth of a wider space at most, and half of a usual sample at least."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """The settings as the engine takes them, with what the first pass has learned.

    ``precursor_spread`` is the spread of precursor errors in ppm; 0 turns precursor evidence off.
    ``intensity_spread`` is that of ``log(observed / library)`` intensity. ``residue_shares`` gives the
    composition of MixGF's random peptides. ``mixgf`` is off, product or joint. ``intensity_model`` predicts
    the peaks of peptides that have no library spectrum. ``specific_odds`` are the log-odds that a peptide
    gains for having the enzyme's ends, where not all have them.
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
    specific_odds: float = 0.0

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
            float(message["specific_odds"]),
        )
        da, ppm, spread_da, spread_ppm = found.accuracy
        in_range = (
            all(0 <= value <= 2 for value in (da, ppm / 1e3, spread_da, spread_ppm / 1e3))
            and da + ppm > 0 < spread_da + spread_ppm
            and 0 <= found.precursor_spread < math.inf
            and 0.05 <= found.intensity_spread <= 10
            and 0 <= found.specific_odds <= SPECIFIC_ODDS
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
