"""Spectra with their strongest peaks, and a guess at their tolerance that needs no search."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import RESIDUE_MASSES
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column, offsets
from mixsplit.spectra.analysers import sharpness, tell_analysers
from mixsplit.spectra.spectrum import Peaks

MOST_CHARGE = 8
_SAMPLE = 300


@dataclass(frozen=True, eq=False)
class Scans(Table):
    """MS/MS spectra with their strongest peaks. Bit z of ``charges`` is set if the charge may be z."""

    precursor_mz: Floats = column("<f8")
    charges: Ints = column("<i8")
    offsets: Ints = offsets()
    mz: Floats32 = column("<f4", "offsets")
    intensity: Floats32 = column("<f4", "offsets")

    def peaks(self, row: int) -> Peaks:
        """Return one spectrum's peaks."""
        part = slice(self.offsets[row], self.offsets[row + 1])
        return Peaks(self.mz[part].astype(np.float64), self.intensity[part].astype(np.float64))

    def charges_of(self, row: int) -> list[int]:
        """Return the charges that one spectrum may have."""
        return [charge for charge in range(1, MOST_CHARGE + 1) if self.charges[row] >> charge & 1]


def strongest(values: Array, count: int) -> Ints:
    """Return the places of the ``count`` highest values, in their own order."""
    return np.sort(np.argsort(-values, kind="stable")[:count])


def guess_tolerances(scans: Scans, run: Ints) -> list[Tolerance]:
    """Return a fragment tolerance for each spectrum: the one that its run and analyser call for."""
    odds = sharpness(scans.offsets, scans.mz, scans.intensity)
    analysers, place = tell_analysers(run, np.full(len(run), ""), odds)
    each = [_guess_tolerance(scans, np.flatnonzero(place == number)) for number in range(len(analysers))]
    return [each[number] for number in place]


def _guess_tolerance(scans: Scans, rows: Ints) -> Tolerance:
    """Choose a tolerance by how closely the distances between strong peaks meet the residues' masses.

    Chance distances are spread over each Da, so accurate spectra stand out by a spike at no error.
    """
    residues = np.unique(list(RESIDUE_MASSES.values()))
    errors = [np.zeros(0)]
    for row in rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]:
        mz, intensity = scans.peaks(row)
        strong = mz[strongest(intensity, 30)]
        distances = np.subtract.outer(strong, strong).ravel()
        distances = distances[(distances > 56) & (distances < 187)]
        errors.append(np.abs(distances[:, None] - residues).min(axis=1))
    error = np.concatenate(errors)
    near = (error <= 0.5).sum()
    for tolerance, share in ((0.02, 0.35), (0.05, 0.45)):
        if (error <= tolerance / 4).sum() > share * near:
            return Tolerance(da=tolerance)
    return Tolerance(da=0.5)
