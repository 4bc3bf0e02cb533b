"""Random peptide ions, their spectra, and the library and proteins that name them."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.fragments import RESIDUE_FREQUENCIES
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON, WATER, Modification, Peptide
from mixsplit.runtime.arrays import Floats
from mixsplit.spectra.spectrum import Peaks

_CARBAMIDOMETHYL = Modification(57.021464, "Carbamidomethyl", 4)
_PEPTIDES_PER_PROTEIN = 12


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


def simulate_proteins(rng: np.random.Generator, count: int) -> list[SimulatedIon]:
    """Return the ions of some proteins."""
    numbers = range(count * _PEPTIDES_PER_PROTEIN)
    return [simulate_ion(rng, f"SIMULATED_{number // _PEPTIDES_PER_PROTEIN + 1}") for number in numbers]


def is_listed(number: int) -> bool:
    """Tell whether the library has an ion. It lacks a tenth of them, as in life."""
    return number % 10 > 0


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


def msp_entry(ion: SimulatedIon, retention: float | None = None) -> str:
    """Return an ion as an entry of a NIST MSP file."""
    peptide = ion.peptide
    mods = "".join(f"/{site},{peptide.sequence[site]},{change}" for site, change in peptide.modifications)
    peaks = "".join(f"{mz:.4f}\t{1e4 * height:.1f}\n" for mz, height in zip(*ion.peaks, strict=True))
    time = "" if retention is None else f" iRT={retention:.2f}"
    return (
        f"Name: {peptide.sequence}/{ion.charge}\n"
        f"Comment: Spec=Simulated Mods={len(peptide.modifications)}{mods} "
        f"Parent={ion.mz:.4f} Protein={ion.protein}{time}\nNum peaks: {len(ion.peaks.mz)}\n{peaks}\n"
    )


def fasta_text(ions: list[SimulatedIon]) -> str:
    """Return the proteins that consist of some ions' peptides."""
    sequences: dict[str, str] = {}
    for ion in ions:
        sequences[ion.protein] = sequences.get(ion.protein, "") + ion.peptide.sequence
    return "".join(f">{name} Simulated protein, not a real one\n{text}\n" for name, text in sequences.items())


def envelopes(mixtures: list[Mixture]) -> tuple[Floats, Floats]:
    """Return the m/z and the height of the isotopes of all the ions."""
    peaks = sorted(
        ((ion.mz + k * ISOTOPE_STEP / ion.charge) * (1 + 1e-6), 1e6 * alpha * share)
        for mixture in mixtures
        for ion, alpha in mixture
        for mean in [ion.peptide.mass / 1800]
        for k, share in enumerate((1, mean, mean**2 / 2))
    )
    return np.array([mz for mz, _ in peaks]), np.array([height for _, height in peaks])
