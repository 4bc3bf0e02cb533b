"""A simulated TMT run, in which the selected ion is often not the one that fills the spectrum."""

import numpy as np

from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.chemistry.peptide import PROTON
from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.spectra.spectrum import Peaks, Spectrum

LABEL = ("TMT6plex (K)", "TMT6plex (N-term)")
REPORTERS = np.array([126.127726, 127.124761, 128.134436, 129.131471, 130.141145, 131.138180])


def write_labelled(folder, runs=("one.mzML", "two.mzML"), scans=200):
    """Write runs and proteins.fasta. Return each (run, native ID)'s sequences, the dominant one first."""
    rng = np.random.default_rng(3)
    inner = list("ADEFGHLNQSTVWY")
    sequences = ["".join(rng.choice(inner, rng.integers(9, 12))) + rng.choice(["K", "R"]) for _ in range(900)]
    headers = (f">sp|P{n}|SIM_{n} Protein {n}, simulated OS=None GN=GENE{n} PE=5" for n in range(150))
    records = (f"{header}\n{''.join(sequences[6 * n : 6 * n + 6])}\n" for n, header in enumerate(headers))
    (folder / "proteins.fasta").write_text("".join(records))
    peptides = [parse_peptide(f"[TMT6plex]-{one.replace('K', 'K[TMT6plex]')}") for one in sequences]
    mz, truth = np.array([peptide.mz(2) for peptide in peptides]), {}
    for run in runs:
        spectra = []
        for scan, selected in enumerate(rng.integers(len(mz), size=scans)):
            near = np.flatnonzero((np.abs(mz - mz[selected]) < 0.9) & (np.abs(mz - mz[selected]) > 0.1))
            present = rng.permutation([selected, *rng.permutation(near)[: int(rng.random() < 0.8)]])
            parts = [_fragments(rng, peptides[n], 1e5 * 0.2**rank) for rank, n in enumerate(present)]
            parts += [(REPORTERS, np.full(6, 1e4)), (rng.uniform(200, 1500, 40), rng.uniform(200, 800, 40))]
            peaks, heights = map(np.concatenate, zip(*parts, strict=True))
            order, centre, name = (
                np.argsort(peaks),
                mz[selected] * rng.normal(1 + 3e-6, 1e-6),
                f"scan={2 * scan + 2}",
            )
            survey = Peaks(np.sort(mz[present]) * (1 + 3e-6), np.full(len(present), 1e6))
            spectra.append(Spectrum(f"scan={2 * scan + 1}", 2 * scan, survey, retention_time=scan + 1.0))
            window = {"precursor_mz": centre, "charges": (2,), "isolation": (centre - 1, centre + 1)}
            found = Peaks(peaks[order], heights[order])
            spectra.append(Spectrum(name, 2 * scan + 1, found, retention_time=scan + 1.5, **window))
            truth[run, name] = [sequences[n] for n in present]
        write_mzml(folder / run, spectra, "simulated")
    return truth


def _fragments(rng, peptide, height):
    prefixes = np.cumsum(peptide.residue_masses())[:-1]
    mz = np.r_[prefixes + PROTON, peptide.mass - prefixes + PROTON]
    return mz * rng.normal(1, 2e-6, len(mz)), height * rng.lognormal(-1, 0.3, len(mz))
