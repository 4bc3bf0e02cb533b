"""The measured spectra of a network: reading them, and judging how accurate they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import PROTON
from mixsplit.engine.mixgf.prm import NOMINAL_SCALE
from mixsplit.formats.results.locating import Location
from mixsplit.formats.runs.registry import read_run
from mixsplit.network.pairs.spectra import HEAVIEST, LIGHTEST
from mixsplit.runtime.arrays import offsets_of
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.scans import MOST_CHARGE, Scans, strongest
from mixsplit.spectra.spectrum import Spectrum

STRONGEST_PEAKS = 200
FEWEST_PEAKS = 5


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


def _possible_charges(spectrum: Spectrum, precursor_mz: float) -> set[int]:
    """Without a stated charge, a spectrum that ends at its precursor has 1, and any other 2 or 3."""
    charges = spectrum.charges
    if not charges:
        mz, intensity = spectrum.peaks
        charges = (1,) if intensity[mz > precursor_mz + 3].sum() < 0.02 * intensity.sum() else (2, 3)
    return {z for z in charges if z <= MOST_CHARGE and LIGHTEST <= (precursor_mz - PROTON) * z <= HEAVIEST}


def has_monoisotopic_precursors(scans: Scans) -> bool:
    """Tell whether the masses lie where peptides' do, in a narrow part of each Da; an ion trap's do not."""
    offsets_from_nominal = []
    for charge in range(1, MOST_CHARGE + 1):
        masses = (scans.precursor_mz[scans.charges >> charge & 1 == 1] - PROTON) * charge * NOMINAL_SCALE
        offsets_from_nominal.append(np.abs(masses - masses.round()))
    distance = np.concatenate(offsets_from_nominal)
    # Half of all masses would be strays if they were spread evenly.
    return len(distance) < 20 or bool((distance > 0.25).mean() < 0.35)
