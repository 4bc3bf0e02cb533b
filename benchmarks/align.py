"""What `mixsplit align` finds in real spectra against the human proteome, and what it costs.

    python -m benchmarks.align [comet] [left] [shuffled] [planted] [iontrap] [--run hek2] [--keep DIR]

Each part is one command on one thread, of up to three minutes. Without a part, all are run.

comet     the run, beside Comet's matches
left      the spectra of the run that Comet left, by way of --ids
shuffled  the run against shuffled proteins, where every accepted alignment is wrong
planted   Comet's spectra of the run, with their b or y ions moved as a changed end would move them
iontrap   the spectra of BSA1 that OMSSA identified, with the contaminants added to the proteins
"""

import argparse
import os
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from reference_data import reference

from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, PROTON, WATER
from mixsplit.formats.fasta import read_fasta
from mixsplit.formats.results.locating import confident_hits, match_identifications
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Peaks
from tests.planted import save_fasta, save_run
from tests.support import SCRIPTS

HUMAN, CONTAMINANTS = reference("data/fasta/human.fasta.gz"), reference("data/fasta/contaminants.fasta")
PLANTED_SPECTRA = 50


def identified(run, ids):
    """Return the spectra that another engine identified, each with its hit."""
    spectra = list(read_run(run, Skips()))
    (matches,) = match_identifications([ids], [(run, spectra)], Skips())
    return [(spectra[position], hit) for position, hit in confident_hits(matches, 1.0)]


def plain(sequence):
    return sequence.replace("I", "L")


class Bench:
    def __init__(self, name, folder):
        self.name, self.folder = name, folder
        self.run, self.ids = reference(f"data/hek/{name}.mzML"), reference(f"data/hek/{name}.comet.idXML")
        self.proteins = {p.accession: p.sequence for path in (HUMAN, CONTAMINANTS) for p in read_fasta(path)}

    def align(self, part, run, *options):
        """Run the command, print what it cost, and return its table. A kept table is read again."""
        table = self.folder / f"{self.name}-{part}.tsv"
        if not table.exists():
            words = [SCRIPTS / "mixsplit", "align", run, *options, "--fdr", "1", "--threads", "1"]
            words += ["--broker", "none", "-o", table.with_suffix(".idXML"), "--tsv", table]
            start, process = time.perf_counter(), subprocess.Popen(words)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            assert process.returncode == 0
            wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
            each = cpu / len(pd.read_csv(table, sep="\t"))
            print(f"{wall:.0f} s, {cpu:.0f} s of CPU, {each:.2f} s a spectrum, {usage.ru_maxrss >> 10} MiB")
        rows = pd.read_csv(table, sep="\t", index_col="spectrum_id")
        return rows.assign(accepted=(rows.q_value <= 0.01) & ~rows.is_decoy)

    def beside(self, rows, sequences):
        """Return the rows of spectra whose peptide is known, and tell which name a protein that holds it."""
        rows = rows[rows.index.isin(list(sequences))]
        wanted = [plain(sequences[name]) for name in rows.index]
        holds = [
            any(sequence in plain(self.proteins.get(protein, "")) for protein in group.split(";"))
            for sequence, group in zip(wanted, rows.proteins, strict=True)
        ]
        return rows.assign(holds=holds, same=rows.sequence.map(plain) == wanted)

    def compare(self, rows, known):
        rows = self.beside(rows, {spectrum.native_id: hit.peptide.sequence for spectrum, hit in known})
        accepted = rows[rows.accepted]
        print(f"Of {len(known)} identified spectra, {len(accepted)} are accepted at 1% FDR.")
        share = accepted.holds.sum() / max(len(accepted), 1)
        print(f"{accepted.holds.sum()} ({share:.1%}) name a protein that holds the peptide;")
        print(f"{accepted.same.sum()} give the peptide itself. Accepted or not, {rows.holds.sum()} name one.")
        return accepted

    def is_tryptic(self, row):
        sequence = self.proteins[row.proteins.split(";")[0]]
        starts = row.start <= 2 or sequence[row.start - 2] in "KR"
        return starts and (row.end == len(sequence) or sequence[row.end - 1] in "KR")


def in_comets_proteins(rows):
    """Tell which rows name a protein that Comet found in any of the four runs. Chance would seldom."""
    proteins = {
        protein
        for ids in reference("data/hek").glob("*.comet.idXML")
        for _, hit in identified(ids.with_name(ids.name.replace("comet.idXML", "mzML")), ids)
        for protein in hit.evidences
    }
    print(f"Comet found {len(proteins)} proteins in the four runs.")
    return np.array([bool(proteins.intersection(group.split(";"))) for group in rows.proteins], bool)


def comet(bench):
    rows = bench.align("comet", bench.run, "--fasta", HUMAN)
    accepted = bench.compare(rows, identified(bench.run, bench.ids))
    others = accepted[~accepted.holds]
    tryptic = sum(map(bench.is_tryptic, others.itertuples()))
    print(f"Of the other {len(others)}, {tryptic} are tryptic; the highest p is {others.p_value.max():.1g}.")


def left(bench):
    rows = bench.align("left", bench.run, "--fasta", HUMAN, "--ids", bench.ids)
    found = rows[rows.accepted]
    print(f"Of {len(rows)} spectra, {len(found)} are accepted at 1% FDR.")
    mass, width = found.unexplained_mass, 20e-6 * found.precursor_mz * found.charge
    explained = np.any([(mass - step * ISOTOPE_STEP).abs() <= width.clip(0.02) for step in range(3)], axis=0)
    kinds = {
        "within 20 ppm of the precursor or its isotopes": explained,
        "else within 2 m/z of it, so co-isolated": mass.abs() <= 2 * found.charge,
        "else with a mass on an end": found[["n_terminal_mass", "c_terminal_mass"]].abs().max(axis=1) > 0.5,
    }
    counts = found.assign(
        kind=np.select(list(kinds.values()), list(kinds), "other"),
        tryptic=list(map(bench.is_tryptic, found.itertuples())),
        in_comets_proteins=in_comets_proteins(found),
    )
    print(counts.groupby("kind")[["accepted", "tryptic", "in_comets_proteins"]].sum().to_string())


def shuffled(bench):
    random = np.random.default_rng(2024)
    letters = {p.accession: np.frombuffer(p.sequence.encode(), np.uint8) for p in read_fasta(HUMAN)}
    proteins = {name: random.permutation(some).tobytes().decode() for name, some in letters.items()}
    rows = bench.align("shuffled", bench.run, "--fasta", save_fasta(bench.folder / "random.fasta", proteins))
    print(f"Of {len(rows)} spectra, {rows.accepted.sum()} are accepted at 1% FDR.")
    for level in (0.1, 0.01, 0.001):
        targets, decoys = (((rows.p_value <= level) & (rows.is_decoy == kind)).sum() for kind in (0, 1))
        print(f"p <= {level}: {targets} targets and {decoys} decoys; {level * len(rows):.1f} each by chance")


def moved(spectrum, hit, name, series, mass):
    """Return the spectrum with a mass added to the precursor and to one series, its losses and isotopes."""
    residues, (mz, intensity) = np.array(hit.peptide.residue_masses()), spectrum.peaks
    ions = np.cumsum(residues[:-1]) if series == "b" else np.cumsum(residues[:0:-1]) + WATER
    changes = np.array([0, ISOTOPE_STEP, 2 * ISOTOPE_STEP, -WATER, -AMMONIA, -CARBON_MONOXIDE])
    shifts = np.zeros(len(mz))
    for charge in range(hit.charge - 1, 0, -1):
        expected = (ions[:, None] + changes).ravel() / charge + PROTON
        shifts[np.abs(mz[:, None] - expected).min(axis=1) <= 0.02] = mass / charge
    order = [peak for peak in np.argsort(mz + shifts) if mz[peak] + shifts[peak] > 50]
    peaks, precursor = (
        Peaks((mz + shifts)[order], intensity[order]),
        spectrum.precursor_mz + mass / hit.charge,
    )
    return replace(spectrum, native_id=name, peaks=peaks, precursor_mz=precursor)


def planted(bench):
    random, spectra, truth = np.random.default_rng(1), [], []
    known = [pair for pair in identified(bench.run, bench.ids) if pair[1].peptide.sequence[-2] not in "KR"]
    for number in random.choice(len(known), PLANTED_SPECTRA, replace=False):
        spectrum, hit = known[number]
        sequence, mass = hit.peptide.sequence, random.uniform(10, 300)
        for kind, series, shift, wanted in (
            ("unchanged", "b", 0, sequence),
            ("10 to 300 Da on the N-terminus", "b", mass, sequence),
            ("10 to 300 Da on the C-terminus", "y", mass, sequence),
            ("non-tryptic: last residue cut off", "y", -hit.peptide.residue_masses()[-1], sequence[:-1]),
        ):
            spectra.append(moved(spectrum, hit, f"s{len(spectra)}", series, shift))
            truth.append((spectra[-1].native_id, kind, wanted))
    truth = pd.DataFrame(truth, columns=["name", "kind", "wanted"]).set_index("name")
    rows = bench.align("planted", save_run(bench.folder / "planted.mgf", spectra), "--fasta", HUMAN)
    rows = bench.beside(rows, truth.wanted.to_dict()).join(truth)
    counts = rows.assign(
        best=rows.holds, protein=rows.accepted & rows.holds, peptide=rows.accepted & rows.same
    ).groupby("kind", sort=False)
    print(f"Of {PLANTED_SPECTRA} spectra each: the best alignment is right; accepted; and of those, right.")
    print(counts[["best", "accepted", "protein", "peptide"]].sum().to_string())


def iontrap(bench):
    known = identified(reference("data/bsa/BSA1.mzML.gz"), reference("data/bsa/BSA1_OMSSA.idXML"))
    run = save_run(bench.folder / "iontrap.mgf", [spectrum for spectrum, _ in known])
    bench.compare(bench.align("iontrap", run, "--fasta", HUMAN, "--fasta", CONTAMINANTS), known)


def main():
    parts = {part.__name__: part for part in (comet, left, shuffled, planted, iontrap)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--run", default="hek2", choices=["hek2", "hek3", "hek4", "hek5"])
    parser.add_argument("--keep", type=Path, help="keep the results here, and reuse those that are here")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.run, arguments.keep or Path(scratch))
        bench.folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.parts or parts:
            print(f"\n## {name}", flush=True)
            parts[name](bench)


if __name__ == "__main__":
    main()
