"""The measured spectra of a network: reading them, and judging how accurate they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mixsplit.analysers import sharpness, tell_analysers
from mixsplit.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit.formats.runs import read_run
from mixsplit.identified import Location
from mixsplit.mixgf.prm import NOMINAL_SCALE
from mixsplit.network.spectra import HEAVIEST, LIGHTEST
from mixsplit.peptide import PROTON, RESIDUE_MASSES
from mixsplit.progress import Progress
from mixsplit.skips import Skips
from mixsplit.spectrum import Peaks, Spectrum
from mixsplit.tables import Table, column, offsets
from mixsplit.tolerance import Tolerance

STRONGEST_PEAKS = 200
FEWEST_PEAKS = 5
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


@dataclass(frozen=True, slots=True)
class Origin:
    """Where a spectrum came from. ``run`` counts the runs of the call."""

    run: int
    location: Location


def read_scans(runs: Sequence[Path], skips: Skips, progress: Progress) -> tuple[Scans, list[Origin]]:
    """Return the spectra that a network can use, and count the others."""
    origins: list[Origin] = []
    charges, mz, intensity = [], [np.zeros(0, np.float32)], [np.zeros(0, np.float32)]
    for run, path in enumerate(runs):
        for spectrum in read_run(path, skips):
            if spectrum.precursor_mz is None:
                skips.add("no precursor m/z", path, f"spectrum {spectrum.native_id}")
            elif len(spectrum.peaks.mz) < FEWEST_PEAKS:
                skips.add(f"fewer than {FEWEST_PEAKS} peaks", path, f"spectrum {spectrum.native_id}")
            elif not (possible := _possible_charges(spectrum, spectrum.precursor_mz)):
                reason = f"mass outside {LIGHTEST:g}-{HEAVIEST:g} Da, or charge above {MOST_CHARGE}"
                skips.add(reason, path, f"spectrum {spectrum.native_id}")
            else:
                kept = strongest(spectrum.peaks.intensity, STRONGEST_PEAKS)
                heights = spectrum.peaks.intensity[kept]
                mz.append(spectrum.peaks.mz[kept].astype(np.float32))
                intensity.append(np.maximum(heights / heights.max(), 1e-30).astype(np.float32))
                charges.append(sum(1 << charge for charge in possible))
                origins.append(Origin(run, Location.of(spectrum)))
                if len(origins) % 500 == 0:
                    progress("Reading spectra", len(origins), None)
    scans = Scans.of(
        precursor_mz=[origin.location.precursor_mz for origin in origins],
        charges=charges,
        offsets=offsets_of([len(part) for part in mz[1:]]),
        mz=np.concatenate(mz),
        intensity=np.concatenate(intensity),
    )
    return scans, origins


def strongest(values: Array, count: int) -> Ints:
    """Return the places of the ``count`` highest values, in their own order."""
    return np.sort(np.argsort(-values, kind="stable")[:count])


def _possible_charges(spectrum: Spectrum, precursor_mz: float) -> set[int]:
    """Without a stated charge, a spectrum that ends at its precursor has 1, and any other 2 or 3."""
    charges = spectrum.charges
    if not charges:
        mz, intensity = spectrum.peaks
        charges = (1,) if intensity[mz > precursor_mz + 3].sum() < 0.02 * intensity.sum() else (2, 3)
    return {z for z in charges if z <= MOST_CHARGE and LIGHTEST <= (precursor_mz - PROTON) * z <= HEAVIEST}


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


def has_monoisotopic_precursors(scans: Scans) -> bool:
    """Tell whether the masses lie where peptides' do, in a narrow part of each Da; an ion trap's do not."""
    offsets_from_nominal = []
    for charge in range(1, MOST_CHARGE + 1):
        masses = (scans.precursor_mz[scans.charges >> charge & 1 == 1] - PROTON) * charge * NOMINAL_SCALE
        offsets_from_nominal.append(np.abs(masses - masses.round()))
    distance = np.concatenate(offsets_from_nominal)
    # Half of all masses would be strays if they were spread evenly.
    return len(distance) < 20 or bool((distance > 0.25).mean() < 0.35)
