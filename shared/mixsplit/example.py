"""Simulated data to try MixSplit on: random proteins, their library, and a run full of mixtures."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mixsplit.chemistry.fragments import RESIDUE_FREQUENCIES
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON, WATER, Modification, Peptide
from mixsplit.errors import OutputError
from mixsplit.formats.outputs import atomic, together
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum

_CARBAMIDOMETHYL = Modification(57.021464, "Carbamidomethyl", 4)
_HALF_ISOLATION = 2.0
_PEPTIDES_PER_PROTEIN = 12
_SCANS_PER_CYCLE = 5


@dataclass(frozen=True)
class SimulatedIon:
    """A peptide ion, with the fragment intensities that its spectra scatter around, at unit norm."""

    peptide: Peptide
    charge: int
    protein: str
    peaks: Peaks

    @property
    def mz(self) -> float:
        """Its precursor m/z."""
        return self.peptide.mz(self.charge)


Mixture = list[tuple[SimulatedIon, float]]
"""Ions with their abundances; the first is the selected one."""


def simulate_ion(rng: np.random.Generator, protein: str) -> SimulatedIon:
    """Return a random tryptic peptide with b and y ions."""
    inner = {letter: share for letter, share in RESIDUE_FREQUENCIES.items() if letter not in "KR"}
    shares = np.array(list(inner.values()))
    letters = rng.choice(list(inner), rng.integers(8, 18), p=shares / shares.sum())
    sequence = "".join([rng.choice(list("AGLSV")), *letters[1:], rng.choice(["K", "R"])])
    peptide = Peptide(
        sequence, tuple((i, _CARBAMIDOMETHYL) for i, letter in enumerate(sequence) if letter == "C")
    )
    prefixes = np.cumsum(peptide.residue_masses())[:-1]
    b, y = prefixes[1:] + PROTON, peptide.mass - prefixes + PROTON
    mz = np.r_[y, b, b - WATER]
    intensity = np.repeat([1.0, 0.35, 0.07], [len(y), len(b), len(b)]) * rng.lognormal(0, 0.8, len(mz))
    order = np.argsort(mz)
    charge = 3 if len(sequence) > 13 and rng.random() < 0.5 else 2
    return SimulatedIon(
        peptide, charge, protein, Peaks(mz[order], intensity[order] / np.linalg.norm(intensity))
    )


def simulate_mixture(rng: np.random.Generator, ions: list[SimulatedIon]) -> Mixture:
    """Return a selected ion and up to two others from its isolation window."""
    selected = ions[rng.integers(len(ions))]
    near = [ion for ion in ions if ion is not selected and abs(ion.mz - selected.mz) < _HALF_ISOLATION]
    others = rng.permutation(len(near))[: rng.choice(3, p=[0.4, 0.5, 0.1])]
    return [(selected, 1.0), *((near[other], float(rng.uniform(0.1, 0.8))) for other in others)]


def simulate_peaks(rng: np.random.Generator, mixture: Mixture) -> Peaks:
    """Return a mixture's spectrum: with noise, scatter in intensity, and mass errors of 2 +- 3 ppm."""
    mz = np.concatenate([*(ion.peaks.mz for ion, _ in mixture), rng.uniform(150, 1500, 60)])
    intensity = np.concatenate(
        [*(ion.peaks.intensity * alpha for ion, alpha in mixture), rng.lognormal(-4.8, 0.5, 60)]
    )
    mz, intensity = mz * rng.normal(1 + 2e-6, 3e-6, len(mz)), 1e5 * intensity * rng.lognormal(0, 0.3, len(mz))
    seen = np.flatnonzero(intensity > 500)
    seen = seen[np.argsort(mz[seen])]
    return Peaks(mz[seen], intensity[seen])


def write_example(folder: StrPath, seed: int = 1, proteins: int = 60, spectra: int = 600) -> list[Path]:
    """Write run.mzML, library.msp, proteins.fasta and truth.tsv, and return their paths."""
    rng = np.random.default_rng(seed)
    ions = [
        simulate_ion(rng, f"SIMULATED_{n // _PEPTIDES_PER_PROTEIN + 1}")
        for n in range(proteins * _PEPTIDES_PER_PROTEIN)
    ]
    # A tenth of the peptides are not in the library, as in life.
    listed = [ion for number, ion in enumerate(ions) if number % 10]
    mixtures = [simulate_mixture(rng, ions) for _ in range(spectra)]
    paths = [Path(folder, name) for name in ("run.mzML", "library.msp", "proteins.fasta", "truth.tsv")]
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(folder, f"cannot be made: {error.strerror}") from error
    with together():
        ids = _write_run(paths[0], rng, mixtures)
        truth = [
            f"{name}\t{ion.peptide.sequence}\t{alpha:.3f}\n"
            for name, mixture in zip(ids, mixtures, strict=True)
            for ion, alpha in mixture
        ]
        texts = [
            "".join(map(msp_entry, listed)),
            _fasta(ions),
            "".join(["spectrum_id\tsimulated_sequence\talpha\n", *truth]),
        ]
        for path, text in zip(paths[1:], texts, strict=True):
            with atomic(path) as temporary:
                temporary.write_text(text, encoding="utf-8")
    return paths


def msp_entry(ion: SimulatedIon) -> str:
    """Return an ion as an entry of a NIST MSP file."""
    peptide = ion.peptide
    mods = "".join(f"/{site},{peptide.sequence[site]},{change}" for site, change in peptide.modifications)
    peaks = "".join(f"{mz:.4f}\t{1e4 * height:.1f}\n" for mz, height in zip(*ion.peaks, strict=True))
    return (
        f"Name: {peptide.sequence}/{ion.charge}\n"
        f"Comment: Spec=Simulated Mods={len(peptide.modifications)}{mods} "
        f"Parent={ion.mz:.4f} Protein={ion.protein}\nNum peaks: {len(ion.peaks.mz)}\n{peaks}\n"
    )


def _fasta(ions: list[SimulatedIon]) -> str:
    sequences: dict[str, str] = {}
    for ion in ions:
        sequences[ion.protein] = sequences.get(ion.protein, "") + ion.peptide.sequence
    return "".join(f">{name} Simulated protein, not a real one\n{text}\n" for name, text in sequences.items())


def _envelopes(mixtures: list[Mixture]) -> tuple[Floats, Floats]:
    peaks = sorted(
        ((ion.mz + k * ISOTOPE_STEP / ion.charge) * (1 + 1e-6), 1e6 * alpha * share)
        for mixture in mixtures
        for ion, alpha in mixture
        for mean in [ion.peptide.mass / 1800]
        for k, share in enumerate((1, mean, mean**2 / 2))
    )
    return np.array([mz for mz, _ in peaks]), np.array([height for _, height in peaks])


def _write_run(path: Path, rng: np.random.Generator, mixtures: list[Mixture]) -> list[str]:
    """Write cycles of one MS1 scan and a few MS2 scans, and return the native IDs of the latter."""
    scans: list[Spectrum] = []

    def add(seconds: float, peaks: Peaks, **precursor: Any) -> None:
        index = len(scans)
        scans.append(Spectrum(f"scan={index + 1}", index, peaks, retention_time=seconds, **precursor))

    for start in range(0, len(mixtures), _SCANS_PER_CYCLE):
        cycle = mixtures[start : start + _SCANS_PER_CYCLE]
        add(float(start), Peaks(*_envelopes(cycle)))
        for number, mixture in enumerate(cycle, 1):
            selected, seconds = mixture[0][0], start + 0.2 * number
            mz = selected.mz * rng.normal(1 + 1e-6, 1.5e-6)
            window, peaks = (mz - _HALF_ISOLATION, mz + _HALF_ISOLATION), simulate_peaks(rng, mixture)
            add(seconds, peaks, precursor_mz=mz, charges=(selected.charge,), isolation=window)
    write_mzml(path, scans, "Simulated by mixsplit example")
    return [scan.native_id for scan in scans if scan.precursor_mz]
