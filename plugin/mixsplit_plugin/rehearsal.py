"""A small job of every kind, on simulated data. Running them compiles all that real jobs use.

``mixsplit prepare`` runs this module in an empty folder. To cover a new kernel, add a command that reaches it
to `JOBS`; tests/plugin/test_rehearsal.py names the kernels that none does.
"""

from collections.abc import Iterator
from contextlib import redirect_stdout
from io import StringIO
from itertools import product

import numpy as np

from mixsplit.chemistry.peptide import PROTON, Modification, Peptide
from mixsplit.example import simulate_ion, write_example
from mixsplit.formats.runs.binary import numpress_pic
from mixsplit.formats.runs.centroid import centroid, needs_centroiding
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.formats.runs.mobility import has_repeated_points, sum_near_points
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit_plugin.cli import cli

_OUTPUTS = "-o a.idXML --tsv a.tsv --peptides p.tsv --proteins q.tsv --pin a.pin --report a.html"
JOBS = {
    "library search": [
        f"search run.mzML --library library.msp --fasta proteins.fasta {_OUTPUTS} --residuals rest.mgf",
        "library build a.idXML --runs run.mzML --shards 2 -o own.mixlib",
        "search rest.mgf --library own.mixlib --window open --mixgf joint --tsv b.tsv",
        "plot a.tsv run.mzML -o a.svg",
    ],
    "FASTA search": ["search run.mzML --fasta proteins.fasta --ids a.idXML -o b.idXML"],
    "network": ["network run.mzML variants.mgf --pair-fdr 0.5 --fasta proteins.fasta -o network"],
    "alignment": ["align rest.mgf --fasta proteins.fasta -o c.idXML --tsv c.tsv"],
}
"""The commands of each kind of job, in order: a later one may read what an earlier one wrote."""


def rehearse() -> None:
    """Do the jobs in the current folder, and print the name of each as it begins."""
    print("Preparing: reading runs", flush=True)
    write_example(".", proteins=8, spectra=120)
    write_mgf("variants.mgf", _variants(), [])
    _read_rare_peaks()
    for name, commands in JOBS.items():
        print(f"Preparing: {name}", flush=True)
        for command in commands:
            run_command(command.split())


def run_command(words: list[str]) -> None:
    here = ["--threads", "1", "--broker", "none"] if words[0] in ("search", "network", "align") else []
    with redirect_stdout(StringIO()):
        cli.main([*words, *here], standalone_mode=False)


def _variants() -> Iterator[Spectrum]:
    """Yield spectra of a few peptides, each with several mass shifts, so that a network finds pairs."""
    rng = np.random.default_rng(1)
    sequences = [simulate_ion(rng, "").peptide.sequence for _ in range(10)]
    for index, (sequence, shift) in enumerate(product(sequences, (14.016, 42.011, 79.966))):
        peptide = Peptide(sequence, ((4, Modification(shift)),))
        prefixes = np.cumsum(peptide.residue_masses())[:-1]
        mz = np.sort(np.r_[prefixes, peptide.mass - prefixes] + PROTON)
        yield Spectrum(f"scan={index + 1}", index, Peaks(mz, np.ones(len(mz))), peptide.mz(2), (2,))


def _read_rare_peaks() -> None:
    """Use what only some instruments' files need: profiles, ion mobility frames and Numpress."""
    peaks = Peaks(np.linspace(500, 500.1, 30), np.ones(30))
    needs_centroiding(peaks, None)
    centroid(peaks)
    has_repeated_points(peaks)
    sum_near_points(peaks)
    numpress_pic(b"\x88")


if __name__ == "__main__":
    rehearse()
