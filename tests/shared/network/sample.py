"""A simulated digest whose network is known."""

import numpy as np

from benchmarks.network_workload import fragment, mgf_entry, random_sequence, write_fasta
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.chemistry.peptide import WATER
from mixsplit.network.pairs.spectra import PrmSpectra

HOSTILE = '=<b>x</b> & "y" </title><script>alert(1)</script>'
IONS = {
    "plain": ("TEVAFSLDNYPER", 2),
    "again": ("TEVAFSLDNYPER", 2),
    "triply": ("TEVAFSLDNYPER", 3),
    "phospho": ("TEVAFS[Phospho]LDNYPER", 2),
    "novel": ("TEVAFSLD[+213.777]NYPER", 2),
    "shorter": ("VAFSLDNYPER", 2),
    "longer": ("TEVAFSLDNYPERW", 2),
    HOSTILE: ("HLGDAYMEWSTLK", 2),
    "methyl": ("HLGDAYME[Methyl]WSTLK", 2),
}
PROTEINS = ["MGGK" + "TEVAFSLDNYPERW" + "AADK", "MSSR" + "HLGDAYMEWSTLK" + "GGPE"]
STRANGERS = 40


def write_run(path, ions, error=0.002, seed=1, stated=True, slip=0.0):
    """Write a spectrum for each title's peptide and charge. Precursors are up to ``slip`` Da off."""
    rng, entries = np.random.default_rng(seed), []
    for title, (text, charge) in ions.items():
        peptide = parse_peptide(text)
        mz = peptide.mz(charge) + rng.uniform(-slip, slip) / charge
        peaks = fragment(rng, (peptide, charge), error, noise=40, seen=0.95)
        entries.append(mgf_entry(title, mz, charge if stated else None, peaks))
    path.write_text("".join(entries))
    return path


def strangers(count):
    rng = np.random.default_rng(2)
    return {f"stranger{number}": (random_sequence(rng, 11) + "K", 2) for number in range(count)}


def write_sample(folder):
    """Write ``run.mgf``, with two families among unrelated peptides, and all their proteins."""
    others = strangers(STRANGERS)
    write_fasta(folder / "proteins.fasta", [*PROTEINS, *(f"MAK{text}AA" for text, _ in others.values())])
    return write_run(folder / "run.mgf", IONS | others), folder / "proteins.fasta"


def prefixes(text):
    return np.cumsum(parse_peptide(text).residue_masses())[:-1]


def ideal_spectra(*texts, score=6.0):
    """Return PRM spectra that hold each cleavage and its mirror image, and nothing else."""
    parents = [parse_peptide(text).mass - WATER for text in texts]
    masses = [
        np.sort(np.r_[prefixes(t), p + WATER - prefixes(t)]) for t, p in zip(texts, parents, strict=True)
    ]
    return PrmSpectra.of_rows(parents, [(mass, np.full(len(mass), score)) for mass in masses])


def random_spectra(rng, count, peaks=30):
    parents = np.sort(rng.uniform(600, 900, count))
    rows = [(np.sort(rng.uniform(57, parent - 57, peaks)), rng.uniform(0.5, 2, peaks)) for parent in parents]
    return PrmSpectra.of_rows(parents, rows)
