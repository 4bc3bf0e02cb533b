"""A run of any number of mixture spectra, drawn one by one."""

from pathlib import Path
from typing import Any

import numpy as np

from mixsplit.example.files import write_files
from mixsplit.example.ions import (
    Mixture,
    SimulatedIon,
    envelopes,
    fasta_text,
    is_listed,
    msp_entry,
    simulate_peaks,
    simulate_proteins,
)
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum

HALF_ISOLATION = 2.0
_SCANS_PER_CYCLE = 5


def simulate_mixture(rng: np.random.Generator, ions: list[SimulatedIon]) -> Mixture:
    """Return a selected ion and up to two others from its isolation window."""
    selected = ions[rng.integers(len(ions))]
    near = [ion for ion in ions if ion is not selected and abs(ion.mz - selected.mz) < HALF_ISOLATION]
    others = rng.permutation(len(near))[: rng.choice(3, p=[0.4, 0.5, 0.1])]
    return [(selected, 1.0), *((near[other], float(rng.uniform(0.1, 0.8))) for other in others)]


def write_example(folder: StrPath, seed: int = 1, proteins: int = 60, spectra: int = 600) -> list[Path]:
    """Write run.mzML, library.msp, proteins.fasta and truth.tsv, and return their paths."""
    rng = np.random.default_rng(seed)
    ions = simulate_proteins(rng, proteins)
    mixtures = [simulate_mixture(rng, ions) for _ in range(spectra)]
    scans = _scans(rng, mixtures)
    library = "".join(msp_entry(ion) for number, ion in enumerate(ions) if is_listed(number))
    return write_files(
        folder, {"run.mzML": scans}, library, fasta_text(ions), spectrum_truth(scans, mixtures)
    )


def spectrum_truth(scans: list[Spectrum], mixtures: list[Mixture]) -> str:
    """Return the table of what each MS2 scan holds."""
    rows = (
        f"{scan.native_id}\t{ion.peptide.sequence}\t{alpha / mixture[0][1]:.3f}\n"
        for scan, mixture in zip((scan for scan in scans if scan.precursor_mz), mixtures, strict=True)
        for ion, alpha in mixture
    )
    return "".join(["spectrum_id\tsimulated_sequence\talpha\n", *rows])


def _scans(rng: np.random.Generator, mixtures: list[Mixture]) -> list[Spectrum]:
    """Return cycles of one MS1 scan and a few MS2 scans."""
    scans: list[Spectrum] = []

    def add(seconds: float, peaks: Peaks, **precursor: Any) -> None:
        index = len(scans)
        scans.append(Spectrum(f"scan={index + 1}", index, peaks, retention_time=seconds, **precursor))

    for start in range(0, len(mixtures), _SCANS_PER_CYCLE):
        cycle = mixtures[start : start + _SCANS_PER_CYCLE]
        add(float(start), Peaks(*envelopes(cycle)))
        for number, mixture in enumerate(cycle, 1):
            selected, seconds = mixture[0][0], start + 0.2 * number
            mz = selected.mz * rng.normal(1 + 1e-6, 1.5e-6)
            window, peaks = (mz - HALF_ISOLATION, mz + HALF_ISOLATION), simulate_peaks(rng, mixture)
            add(seconds, peaks, precursor_mz=mz, charges=(selected.charge,), isolation=window)
    return scans
