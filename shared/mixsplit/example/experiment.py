"""What ``mixsplit example`` writes: random proteins, their library, and a short gradient."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from mixsplit.chromatography.retention_model import Peptides, predict, prior
from mixsplit.example.files import write_files
from mixsplit.example.gradient import Eluting, Gradient, acquire_dda, acquire_dia
from mixsplit.example.ions import SimulatedIon, fasta_text, is_listed, msp_entry, simulate_proteins
from mixsplit.example.mixtures import spectrum_truth
from mixsplit.library.alphabet import Alphabet
from mixsplit.runtime.paths import StrPath

SECONDS = 100
_PROTEINS, _MARGIN = 60, 8
_WINDOWS = list(pairwise(range(350, 1151, 50)))
_CHANGED_PROTEINS, _CHANGE = 10, 3.0


def write_experiment(folder: StrPath, seed: int = 1, acquisition: str = "dda") -> list[Path]:
    """Write run.mzML, library.msp, proteins.fasta and truth.tsv, and return their paths.

    For DIA, run2.mzML comes second. It has three times as much of the first ten proteins.
    """
    rng = np.random.default_rng(seed)
    sample = eluting(rng, ions := simulate_proteins(rng, _PROTEINS), SECONDS)
    library = "".join(
        msp_entry(one.ion, one.apex + rng.normal(0, 1))
        for number, one in enumerate(sample)
        if is_listed(number)
    )
    if acquisition == "dda":
        scans, mixtures = acquire_dda(Gradient(rng, sample), SECONDS)
        return write_files(
            folder, {"run.mzML": scans}, library, fasta_text(ions), spectrum_truth(scans, mixtures)
        )
    changed = list(dict.fromkeys(ion.protein for ion in ions))[:_CHANGED_PROTEINS]
    second = [
        replace(
            one,
            apex=one.apex + rng.normal(1.5, 0.3),
            height=one.height * _CHANGE ** (one.ion.protein in changed),
        )
        for one in sample
    ]
    samples = {"run.mzML": sample, "run2.mzML": second}
    runs = {name: acquire_dia(Gradient(rng, ours), [_WINDOWS] * SECONDS) for name, ours in samples.items()}
    rows = (
        f"{name}\t{one.ion.peptide.sequence}\t{one.ion.charge}\t{one.apex:.2f}\t{one.height:.4f}\n"
        for name, ours in samples.items()
        for one in ours
    )
    truth = "".join(["run\tsimulated_sequence\tcharge\tapex\theight\n", *rows])
    return write_files(folder, runs, library, fasta_text(ions), truth)


def eluting(rng: np.random.Generator, ions: list[SimulatedIon], seconds: float) -> list[Eluting]:
    """Spread ions over a gradient, about in the order in which reversed phase lets them go."""
    alphabet = Alphabet()
    retention = predict(prior(), Peptides(*alphabet.encode([ion.peptide for ion in ions])), alphabet)
    order = np.argsort(np.argsort(retention + rng.normal(0, 0.02, len(ions))))
    apexes = _MARGIN + order / len(ions) * (seconds - 2 * _MARGIN)
    heights = rng.lognormal(-0.4, 0.6, len(ions))
    return [Eluting(*values) for values in zip(ions, apexes.tolist(), heights.tolist(), strict=True)]
