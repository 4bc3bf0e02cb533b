"""Simulated runs for spectral networks. They serve timing and tests, and say nothing about accuracy."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from mixsplit.chemistry.modifications import build_peptide
from mixsplit.chemistry.peptide import PROTON, WATER, Peptide
from mixsplit.network.pairs.residues import SHARES

LETTERS = np.array(list(SHARES))
FREQUENCIES = np.array(list(SHARES.values())) / sum(SHARES.values())
SHIFTS = ("Oxidation", "Phospho", "Methyl", "Acetyl", "Dehydrated", "+21.9819")
Ion = tuple[Peptide, int]


def random_sequence(rng: np.random.Generator, length: int) -> str:
    return "".join(rng.choice(LETTERS, length, p=FREQUENCIES))


def fragment(
    rng: np.random.Generator, ion: Ion, error: float, noise: int = 100, seen: float = 0.8
) -> np.ndarray:
    """Return rows of m/z and intensity: b and y ions, their satellites, and weaker noise."""
    peptide, charge = ion
    b = np.cumsum(peptide.residue_masses())[:-1] + PROTON
    y = peptide.mass + 2 * PROTON - b
    series = [(y, 1.0, seen), (b, 0.5, seen), (b - WATER, 0.1, 0.3), (y + 1.003, 0.2, 0.4)]
    series += [((y + PROTON) / 2, 0.5, 0.5)] * (charge > 2)
    parts = [
        np.c_[mz, height * rng.lognormal(0, 0.7, len(mz))][rng.random(len(mz)) < p]
        for mz, height, p in series
    ]
    peaks = np.concatenate(
        [*parts, np.c_[rng.uniform(120, peptide.mass, noise), rng.lognormal(-3.5, 0.7, noise)]]
    )
    peaks[:, 0] += rng.normal(0, error, len(peaks))
    return peaks[np.argsort(peaks[:, 0])]


def mgf_entry(title: str, precursor_mz: float, charge: int | None, peaks: np.ndarray) -> str:
    lines = "".join(f"{mz:.4f} {height * 1e4:.1f}\n" for mz, height in peaks.tolist())
    stated = f"CHARGE={charge}+\n" if charge else ""
    return f"BEGIN IONS\nTITLE={title}\nPEPMASS={precursor_mz:.5f}\n{stated}{lines}END IONS\n"


def write_fasta(path: Path, sequences: Iterable[str]) -> None:
    path.write_text("".join(f">P{number}\n{sequence}\n" for number, sequence in enumerate(sequences)))


def family(rng: np.random.Generator, protein: str) -> list[Peptide]:
    """Return a peptide of a protein and some relatives: shorter at either end, or modified."""
    length = rng.integers(8, 21)
    start = rng.integers(len(protein) - length)
    sequence = protein[start : start + length]
    members = [Peptide(sequence)]
    for kind in rng.integers(3, size=rng.geometric(0.4) - 1):
        cut = rng.integers(1, 3)
        modified = build_peptide(sequence, [(int(rng.integers(length)), str(rng.choice(SHIFTS)))])
        members.append([Peptide(sequence[cut:]), Peptide(sequence[:-cut]), modified][kind])
    return members


def write_workload(folder: Path, spectra: int, proteins: int, error: float = 0.1, seed: int = 1) -> None:
    """Write ``run.mgf`` and ``proteins.fasta``. Most ions have one spectrum, and a fifth are only noise."""
    rng = np.random.default_rng(seed)
    sequences = [random_sequence(rng, 550) for _ in range(proteins)]
    write_fasta(folder / "proteins.fasta", sequences)
    written = 0
    with (folder / "run.mgf").open("w") as run:
        while written < spectra:
            for peptide in family(rng, sequences[rng.integers(proteins)]):
                charge = 3 if len(peptide.sequence) > 13 and rng.random() < 0.5 else 2
                seen = 0.8 * (rng.random() < 0.8)
                for _ in range(min(rng.geometric(0.7), spectra - written)):
                    peaks = fragment(rng, (peptide, charge), error, 150, seen)
                    mz = peptide.mz(charge) * (1 + rng.normal(0, 3e-6))
                    run.write(mgf_entry(f"s{written}", mz, charge, peaks))
                    written += 1
