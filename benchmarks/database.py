"""A search with only a FASTA file, against Comet: counts, agreement, entrapment, time and memory.

    python benchmarks/database.py [bsa] [counts] [yeast] [shuffled] [speed] [digestions]

Without a word, all parts are run. `speed` needs Debian's comet-ms, and `digestions` 5 GB in TMPDIR.
"""

import gzip
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from reference_data import reference

import mixsplit
from mixsplit.formats.fasta import read_fasta
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips

HEK, HUMAN = sorted(reference("data/hek").glob("hek?.mzML")), reference("data/fasta/human.fasta.gz")
BSA, CONTAMINANTS = (
    sorted(reference("data/bsa").glob("BSA?.mzML.gz")),
    reference("data/fasta/contaminants.fasta"),
)
MIXSPLIT = Path(sys.executable).with_name("mixsplit")
COMET_SETTINGS = {
    "database_name": "human.fasta",
    "decoy_search": 1,
    "num_threads": 1,
    "allowed_missed_cleavage": 1,
    "isotope_error": 1,
    "fragment_bin_tol": 0.02,
    "fragment_bin_offset": 0.0,
    "theoretical_fragment_ions": 0,
    "num_output_lines": 1,
}
"""With its defaults (20 ppm, Carbamidomethyl C, Oxidation M), those of the reference results."""


def describe(table):
    first = table.component == 1
    return (
        f"{first.sum()} first and {(~first).sum()} later components, "
        f"{table.sequence.nunique()} sequences ({table.sequence[first].nunique()} as first components)"
    )


def comet_matches():
    """Return Comet's accepted sequence for each run and spectrum, with L for I."""
    pattern = r'spectrum_reference="([^"]*)"[^>]*>\s*<PeptideHit[^>]*sequence="([^"]*)"'
    return {
        (run.name, spectrum): re.sub(r"\(.*?\)|\.", "", peptide).replace("I", "L")
        for run in HEK
        for spectrum, peptide in re.findall(pattern, run.with_suffix(".comet.idXML").read_text())
    }


def bsa(_):
    found = mixsplit.search(BSA, fasta=CONTAMINANTS)
    table = found.to_pandas()
    print(f"BSA: {describe(table)}; {table.proteins.str.contains('ALBU_BOVIN').sum()} are of albumin")


def counts(_):
    found, theirs = mixsplit.search(HEK, fasta=HUMAN), comet_matches()
    table = found.to_pandas()
    ours = table.sequence.str.replace("I", "L").groupby([table.run, table.spectrum_id]).agg(set)
    agreed = [theirs[key] in sequences for key, sequences in ours.items() if key in theirs]
    print(f"MixSplit: {describe(table)}")
    print(f"Protein groups at q <= 0.01: {(found.to_pandas('proteins').q_value <= 0.01).sum()}")
    print(f"Comet: {len(theirs)} matches, {len(set(theirs.values()))} sequences")
    print(f"Agreement: {sum(agreed)} of {len(agreed)} spectra, {np.mean(agreed):.1%}")


def entrapment(folder, foreign):
    """Print the error that hits to foreign proteins alone imply: they are r / (1 + r) of the wrong hits."""
    index = folder / "index.mixlib"
    own, both = (
        mixsplit.build_library([], index, fasta=files)["details"]["target_sequences"]
        for files in ([HUMAN], [HUMAN, foreign])
    )
    ratio, human = (both - own) / own, {protein.accession for protein in read_fasta(HUMAN)}
    table = mixsplit.search(HEK, index, settings=mixsplit.SearchSettings(fdr=0.05)).to_pandas()
    table["is_foreign"] = [human.isdisjoint(names.split(";")) for names in table.proteins]
    print(f"Entrapment with {foreign.name}, r = {ratio:.3f}")
    for level in (0.01, 0.05):
        passed = table[table.q_value <= level]
        for kind, rows in (("first", passed[passed.component == 1]), ("later", passed[passed.component > 1])):
            error = rows.is_foreign.mean() * (1 + 1 / ratio)
            print(f"  q <= {level}, {kind}: {rows.is_foreign.sum()} of {len(rows)}, error {error:.2%}")


def yeast(folder):
    entrapment(folder, reference("data/fasta/yeast.fasta.gz"))


def shuffled(folder):
    """Entrap with a shuffle of each human protein that keeps its cleavage sites: the counts are larger."""
    rng, path = np.random.default_rng(1), folder / "scrambled-human.fasta"
    with path.open("w") as file:
        for number, protein in enumerate(read_fasta(HUMAN)):
            letters = np.frombuffer(protein.sequence.encode(), np.uint8).copy()
            free = ~np.isin(letters, list(b"KRP"))
            letters[free] = rng.permutation(letters[free])
            file.write(f">FOREIGN{number}\n{letters.tobytes().decode()}\n")
    entrapment(folder, path)


def timed(folder, *words):
    """Run a command, and return its wall and CPU seconds and its peak memory in GiB."""
    start = time.perf_counter()
    process = subprocess.Popen(words, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{words[0]} failed")
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def speed(folder):
    """Time both on one thread. Comet reads its FASTA anew for each file, so it gets all spectra in one."""
    write_mgf(folder / "all.mgf", [spectrum for run in HEK for spectrum in read_run(run, Skips())], [])
    (folder / "human.fasta").write_bytes(gzip.decompress(HUMAN.read_bytes()))
    subprocess.run(["comet-ms", "-p"], cwd=folder, stdout=subprocess.DEVNULL, check=False)
    text = (folder / "comet.params.new").read_text()
    for name, value in COMET_SETTINGS.items():
        text = re.sub(rf"(?m)^{name} =.*", f"{name} = {value}", text)
    (folder / "comet.params").write_text(text)

    search = (MIXSPLIT, "search", "--threads", "1", "--broker", "none", "-o", "out.idXML", "--fasta")
    timed(folder, *search, CONTAMINANTS, *BSA)  # compiles the kernels
    figures = {
        "MixSplit, index and search": timed(folder, *search, HUMAN, *HEK),
        "comet-ms": timed(folder, "comet-ms", "all.mgf"),
    }
    if "<search_hit" not in (folder / "all.pep.xml").read_text():
        sys.exit("comet-ms searched nothing")
    print(pd.DataFrame(figures, ["wall s", "CPU s", "peak GiB"]).T.round(2))


def digestions(folder):
    """Search one run from the FASTA file with each specificity, on two threads, in 8 GB of addresses."""
    limits, firsts = resource.getrlimit(resource.RLIMIT_AS), {}
    resource.setrlimit(resource.RLIMIT_AS, (8_000_000 * 1024, limits[1]))
    options = "--threads", "2", "--broker", "none", "--tsv", "out.tsv"
    search = MIXSPLIT, "search", HEK[2], "--fasta", HUMAN, *options
    # The run has fewer than 100 matches of 8 to 12 residues, so none of those could pass 1%.
    short = "--min-length", "8", "--max-length", "12", "--fdr", "0.05"
    for name, *more in (["full"], ["semi"], ["none", *short]):
        wall, cpu, memory = timed(folder, *search, "--specificity", name, *more)
        table = pd.read_csv(folder / "out.tsv", sep="\t")
        first = table[table.component == 1]
        firsts[name] = set(zip(first.spectrum_id, first.sequence.str.replace("I", "L"), strict=True))
        kept = len(firsts[name] & firsts["full"]) / len(firsts["full"])
        print(f"{name}: {wall:.0f} s, {cpu:.0f} s of CPU, {memory:.2f} GiB; {describe(table)}")
        print(f"  {kept:.1%} of the fully specific search's first components", flush=True)
    resource.setrlimit(resource.RLIMIT_AS, limits)


PARTS = {part.__name__: part for part in (bsa, counts, yeast, shuffled, speed, digestions)}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for word in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[word](Path(scratch))
