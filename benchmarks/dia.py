"""DIA: a simulated experiment against its truth, the real slices, and their real error rate.

python benchmarks/dia.py simulated FOLDER [PEER]   # from ../shared/judge/make_experiment.py FOLDER dia
python benchmarks/dia.py real
python benchmarks/dia.py entrapment [SEED...]

PEER is another `mixsplit` program, such as a release's, whose CPU time on the same runs is the yardstick.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
from reference_data import reference

MIXSPLIT = Path(sys.executable).with_name("mixsplit")
HELA = ("data/dia/hela_wide.mzML.gz", "data/formats/runs/BCS_hela_narrow_3_2.mzML")


def measured(*words):
    """Run a program, and return its CPU seconds and its peak memory in MiB."""
    process = subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{words[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def precursors(scratch, run, library):
    """Search one run, and return its accepted precursors."""
    measured(MIXSPLIT, "search", run, "--library", library, "--threads", 1, "--precursors", scratch / "p.tsv")
    table = pd.read_csv(scratch / "p.tsv", sep="\t")
    return table[(table.q_value <= 0.01) & ~table.is_decoy]


def indexed(scratch, *more):
    """Return the index of the human proteins and any others."""
    options = [word for path in (reference("data/fasta/human.fasta.gz"), *more) for word in ("--fasta", path)]
    measured(MIXSPLIT, "library", "build", *options, "-o", scratch / "human.mixlib")
    return scratch / "human.mixlib"


def simulated(scratch, folder, peer=None):
    search = [
        "search",
        *sorted(Path(folder).glob("*.mzML")),
        "--library",
        Path(folder, "library.tsv"),
        "--threads",
        1,
    ]
    seconds, memory = measured(MIXSPLIT, *search, "--precursors", scratch / "p.tsv")
    judge = [
        sys.executable,
        reference("judge/score_experiment.py"),
        Path(folder, "truth.tsv"),
        scratch / "p.tsv",
    ]
    print(subprocess.check_output(judge, text=True), f"{seconds:.1f} s of CPU, {memory:.0f} MiB", sep="")
    if peer:
        theirs, _ = measured(peer, *search, "-o", scratch / "peer.idXML")
        print(f"{seconds / theirs:.2f} times the peer's {theirs:.1f} s")


def real(scratch):
    library = indexed(scratch)
    for name in HELA:
        print(name, len(precursors(scratch, reference(name), library)))
    found = precursors(
        scratch, reference("data/dia/ecoli.mzML.gz"), reference("data/dia/ecoli.library.tsv.gz")
    )
    pioneer = pd.read_csv(reference("data/dia/ecoli.pioneer.tsv"), sep="\t")
    print(
        "ecoli", len(found), f"with {pioneer.sequence.isin(found.sequence).sum()} of Pioneer's {len(pioneer)}"
    )


def entrapment(scratch, *seeds):
    """A twin of each protein is as likely a wrong match, so twice the matches to twins alone are wrong."""
    total = twins = 0
    for seed in seeds or range(1, 6):
        make = [reference("judge/entrapment.py"), "make", reference("data/fasta/human.fasta.gz")]
        measured(sys.executable, *make, scratch / "twins.fasta", seed)
        library = indexed(scratch, scratch / "twins.fasta")
        for name in HELA:
            found = precursors(scratch, reference(name), library).proteins.str.split(";")
            wrong = sum(all(accession.startswith("TWIN_") for accession in names) for names in found)
            total, twins = total + len(found), twins + wrong
            print(f"seed {seed}, {name}: {len(found)} accepted, {wrong} to twins alone", flush=True)
    print(f"{200 * twins / total:.2f}% of {total} precursors are wrong")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (simulated, real, entrapment)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    with TemporaryDirectory() as folder:
        jobs[sys.argv[1]](Path(folder), *sys.argv[2:])
