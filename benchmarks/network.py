"""Measure spectral networks.

usage: network.py pairs [REFERENCE]    precision, recall, tags, sites and the paper's Table 1
       network.py charges [REFERENCE]  precision, recall and tags on NIST's BSA spectra of other charges
       network.py runs [REFERENCE]     the raw BSA and HEK runs: shifts, and agreement with Comet
       network.py speed [SPECTRA]      time and memory on a simulated workload, by default of 45,000 spectra

REFERENCE is the folder that holds data/ and judge/, by default ../shared.
"""

import csv
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from reference_data import FOLDER, reference

from mixsplit import NetworkSettings, spectral_network
from mixsplit.chemistry.modifications import build_peptide
from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, WATER
from mixsplit.formats.libraries.registry import read_library
from mixsplit.formats.results.tsv import write_tsv
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.network.results.tables import tag_table
from mixsplit.network.sequencing.identify import read_upstream
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Spectrum

ION_TRAP = NetworkSettings(fragment_tolerance="0.5Da")
SAME = str.maketrans("IQ", "LK")


def read_labels(network, truth):
    """Return the peptide of each cluster's representative."""
    with truth.open() as table:
        rows = {row["spectrum_id"]: row for row in csv.DictReader(table, delimiter="\t")}
    labels = []
    for spectrum in network.clusters.representatives:
        row = rows[network.origins[spectrum].location.native_id]
        sites = (text.split(":", 1) for text in row["mods"].split())
        labels.append(build_peptide(row["sequence"], [(int(site), name) for site, name in sites]))
    return labels


def share_with_a_correct_tag(network, labels):
    """Count a tag only if it reads from the N terminus."""
    tags = tag_table(network)
    right = {
        cluster
        for cluster, tag in zip(tags["cluster"], tags["tag"], strict=True)
        if tag.translate(SAME) in labels[cluster - 1].sequence.translate(SAME)
    }
    return len(right) / np.count_nonzero(network.stars.degree)


def peak_kinds(spectra, peptides, may_be_mirrored):
    """Return the mean number of b, y, satellite and unexplained peaks, and their shares of the score.

    As in the paper, the ladder that a pair or star holds more of counts as b.
    """
    counts, scores = np.zeros(4), np.zeros(4)
    for row, peptide in enumerate(peptides):
        mass, score = spectra.peaks(row)
        b = np.cumsum(peptide.residue_masses())[:-1]
        y = peptide.mass - b
        losses = (np.r_[b, y][:, None] + np.array([-WATER, -AMMONIA, -CARBON_MONOXIDE, 1.0])).ravel()
        satellites = np.r_[
            losses, peptide.mass - losses, b / 2, y / 2, peptide.mass - b / 2, peptide.mass - y / 2
        ]
        near = [(np.abs(mass[:, None] - ions) <= 0.5).any(axis=1) for ions in (b, y, satellites)]
        if may_be_mirrored and near[1].sum() > near[0].sum():
            near[:2] = near[1], near[0]
        kinds = np.select(near, [0, 1, 2], 3)
        counts += np.bincount(kinds, minlength=4)
        scores += np.bincount(kinds, score, 4)
    return counts / len(peptides), scores / scores.sum()


def table_one(network, labels):
    """Return the rows of the paper's Table 1 by name."""
    stars, pairs, ladders = np.flatnonzero(network.stars.degree), network.pairs, network.ladders
    both = type(ladders.light).concatenate([ladders.light, ladders.heavy])
    return {
        "single": peak_kinds(network.spectra.take(network.clusters.representatives), labels, False),
        "pair": peak_kinds(both, [labels[row] for row in np.r_[pairs.light, pairs.heavy]], True),
        "star": peak_kinds(network.stars.spectra.take(stars), [labels[row] for row in stars], True),
    }


def sites_found(network, labels):
    """Count the pairs that differ at one end or one residue, and those whose site covers the place."""
    counts = Counter()
    for a, b, start, end in zip(network.pairs.light, network.pairs.heavy, *network.sites, strict=True):
        light, heavy = (np.array(labels[row].residue_masses()) for row in (a, b))
        if len(light) == len(heavy) and len(sites := np.flatnonzero(abs(light - heavy) > 0.1)) == 1:
            counts[
                "residue", start < light[: sites[0]].sum() + 1 and end > light[: sites[0] + 1].sum() - 1
            ] += 1
        elif len(light) < len(heavy) and np.allclose(light, heavy[: len(light)]):
            counts["end", end > light.sum() - 1] += 1
        elif len(light) < len(heavy) and np.allclose(light, heavy[-len(light) :]):
            counts["end", start == 0] += 1
    return counts


def judge(result, truth, root):
    with tempfile.TemporaryDirectory() as folder:
        result.write_tsv(Path(folder, "pairs.tsv"), "pairs")
        return runpy.run_path(reference("judge/score_pairs.py", root))["score"](
            truth, Path(folder, "pairs.tsv")
        )


def measure_pairs(root):
    data = reference("data/pairs", root).parent
    result = spectral_network(
        data / "pairs/spectra.mgf", fasta=data / "fasta/contaminants.fasta", settings=ION_TRAP
    )
    network, truth = result._network, data / "pairs/truth.tsv"
    labels, judged = read_labels(network, truth), judge(result, truth, root)
    print(
        result.summary(), f"Aligned {network.aligned_pairs:,} of {network.possible_pairs:,} pairs\n", sep="\n"
    )
    print(f"{'':32}{'here':>8}{'paper':>8}")
    print(f"{'precision of pairs, %':32}{judged['precision']:8.1f}{95:8.1f}")
    print(f"{'recall of pairs, %':32}{judged['recall']:8.1f}{78.4:8.1f}")
    print(
        f"{'stars with a correct tag, %':32}{100 * share_with_a_correct_tag(network, labels):8.1f}{82:8.1f}\n"
    )
    sites = sites_found(network, labels)
    for kind in ("end", "residue"):
        right, wrong = sites[kind, True], sites[kind, False]
        print(f"Site right, at one {kind}: {right} of {right + wrong} pairs")
    agree = Counter(
        (one.evidence, one.peptide.sequence.translate(SAME) == labels[row].sequence.translate(SAME))
        for row, one in network.reported.items()
    )
    for kind in ("tag", "pair"):
        print(f"NIST's sequence, by {kind}: {agree[kind, True]} of {agree[kind, True] + agree[kind, False]}")
    print("\n| Spectra | b | y | Satellite | Unexplained | Signal to noise | Paper | b score | y score |")
    for (name, (n, share)), paper in zip(table_one(network, labels).items(), (0.27, 3.83, 2.89), strict=True):
        cells = " | ".join(f"{value:.2f}" for value in (*n, n[0] / n[3], paper))
        print(f"| {name} | {cells} | {share[0]:.0%} | {share[1]:.0%} |")


def write_truth(path, ids, peptides):
    sites = [" ".join(f"{max(site, 0)}:{kind}" for site, kind in one.modifications) for one in peptides]
    sequences, masses = [one.sequence for one in peptides], [one.mass for one in peptides]
    write_tsv(path, {"spectrum_id": ids, "sequence": sequences, "mods": sites, "mass": masses})


def measure_charges(root):
    """Spectra of one peptide share a cluster, so pairs are judged among the representatives."""
    library = list(read_library(reference("data/bsa/nist_bsa.msp", root), Skips()))
    print("| Charges | Spectra | Precision, % | Recall, % | Stars with a correct tag, % |")
    for name, charges in (("1", [1]), ("3", [3]), ("all, 1 to 5", range(1, 6))):
        entries = [entry for entry in library if entry.charge in charges]
        spectra = [
            Spectrum(str(n), n, e.peaks, e.peptide.mz(e.charge), (e.charge,)) for n, e in enumerate(entries)
        ]
        with tempfile.TemporaryDirectory() as folder:
            write_mgf(Path(folder, "run.mgf"), spectra)
            result = spectral_network(Path(folder, "run.mgf"), settings=ION_TRAP)
            network = result._network
            ids = [network.origins[row].location.native_id for row in network.clusters.representatives]
            labels = [entries[int(number)].peptide for number in ids]
            write_truth(Path(folder, "truth.tsv"), ids, labels)
            judged = judge(result, Path(folder, "truth.tsv"), root)
        tagged = 100 * share_with_a_correct_tag(network, labels)
        print(f"| {name} | {len(entries)} | {judged['precision']} | {judged['recall']} | {tagged:.1f} |")


def measure_runs(root):
    data = reference("data/hek", root).parent
    for runs, fasta, fdr in (
        ("bsa/*.mzML.gz", "contaminants.fasta", 0.05),
        ("hek/*.mzML", "human.fasta.gz", 0.01),
    ):
        settings = NetworkSettings(fdr=fdr)
        result = spectral_network(sorted(data.glob(runs)), fasta=data / "fasta" / fasta, settings=settings)
        network = result._network
        starred = np.flatnonzero(network.stars.degree)
        charges = Counter(network.charges[network.clusters.representatives[starred]].tolist())
        print(f"\n{runs}", result.summary(), f"Stars by charge: {dict(sorted(charges.items()))}", sep="\n")
        for shift in network.shifts[:12]:
            print(f"{shift.mass:10.3f}{shift.pairs:6}  {', '.join(shift.names) or 'unexplained'}")
    compare_with_comet(network, sorted(data.glob("hek/*.idXML")))


def compare_with_comet(network, ids):
    upstream = read_upstream(ids, network.runs, network.origins, 0.01, Skips())
    comet = {row: found[0].peptide.sequence.replace("I", "L") for row, found in upstream.items()}
    labels = [[comet[row] for row in members if row in comet] for members in network.clusters.members]
    several = [own for own in labels if len(own) > 1]
    print(
        f"Clusters whose Comet labels agree: {sum(len(set(own)) == 1 for own in several)} of {len(several)}"
    )
    ours = [(one.peptide.sequence.replace("I", "L"), labels[row]) for row, one in network.reported.items()]
    print(
        f"Identifications that are Comet's: {sum(a in b for a, b in ours)} of {sum(bool(b) for _, b in ours)}"
    )
    pairs = [(labels[a], labels[b]) for a, b in zip(network.pairs.light, network.pairs.heavy, strict=True)]
    print("Pairs with two Comet labels:", *(f"{a[0]}/{b[0]}" for a, b in pairs if a and b))


def measure_speed(spectra):
    from network_workload import write_workload

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command = [
            Path(sys.executable).with_name("mixsplit"),
            "network",
            folder / "run.mgf",
            "-o",
            folder / "out",
        ]
        command += ["--fasta", folder / "proteins.fasta", "--threads", "2"]
        write_workload(folder, 300, 20)
        subprocess.run(command, check=True, capture_output=True)  # Compiles the kernels if need be.
        write_workload(folder, spectra, 20_000)
        before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        subprocess.run(command, check=True)
        wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    print(f"\n{spectra:,} simulated ion-trap spectra and 20,000 random proteins, on two threads")
    print(f"wall {wall:.0f} s, CPU {cpu:.0f} s, peak memory {after.ru_maxrss / 1024:.0f} MiB")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["pairs" | "charges" | "runs" as topic, *rest] if len(rest) < 2:
            measure = {"pairs": measure_pairs, "charges": measure_charges, "runs": measure_runs}[topic]
            measure(Path(rest[0]) if rest else FOLDER)
        case ["speed", *rest] if len(rest) < 2:
            measure_speed(int(rest[0]) if rest else 45_000)
        case _:
            sys.exit(__doc__)
