"""The whole FASTA search against Sage's scoring alone, on one thread each.

    pip install sagepy
    python benchmarks/sage.py

Both search the HEK runs in their isolation windows, for up to four peptides a spectrum, against human
Swiss-Prot digested alike. Neither is charged for its index. MixSplit is timed as a whole process, from its
start to its written results, and as a call of `mixsplit.search` in a process that has searched before.
Sage is timed with sagepy's defaults, and lean: without isotope errors, which a wide window hardly needs.
"""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from reference_data import reference
from sagepy import core as sage

import mixsplit
from mixsplit.confidence.fdr import q_values
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips

HEK, HUMAN = sorted(reference("data/hek").glob("hek?.mzML")), reference("data/fasta/human.fasta.gz")
MIXSPLIT = Path(sys.executable).with_name("mixsplit")
MODIFICATIONS = {"static_mods": {"C": "[UNIMOD:4]"}, "variable_mods": {"M": ["[UNIMOD:35]"]}}
LEAN = {
    "min_matched_peaks": 4,
    "min_isotope_err": 0,
    "max_isotope_err": 0,
    "min_precursor_charge": 2,
    "max_precursor_charge": 5,
    "annotate_matches": False,
    "max_fragment_charge": 2,
}
HALF_WINDOW, REPEATS = 2.0, 3


def sage_index():
    digestion = mixsplit.SearchSettings()
    lengths = digestion.min_length, digestion.max_length
    return sage.SageSearchConfiguration(
        fasta=gzip.decompress(HUMAN.read_bytes()).decode(),
        enzyme_builder=sage.EnzymeBuilder(digestion.missed_cleavages, *lengths, "KR", "P", c_terminal=True),
        peptide_min_mass=400,
        peptide_max_mass=6000,
        max_variable_mods=digestion.max_variable_modifications,
        **MODIFICATIONS,
    ).generate_indexed_database()


def sage_spectra():
    processor, window = sage.SpectrumProcessor(), sage.Tolerance(da=(-HALF_WINDOW, HALF_WINDOW))
    for run in HEK:
        for number, spectrum in enumerate(read_run(run, Skips())):
            mz, intensity = (values.astype(np.float32) for values in spectrum.peaks)
            precursor = sage.Precursor(spectrum.precursor_mz, isolation_window=window)
            raw = sage.RawSpectrum(0, f"{run.name} {number}", intensity.sum(), [precursor], mz, intensity)
            yield processor.process(raw)


def time_sage(index, spectra, options):
    """Return the CPU seconds of Sage's scoring, and the peptides that pass 1% by hyperscore."""
    tolerance = sage.Tolerance(ppm=(-20, 20))
    scorer = sage.Scorer(
        fragment_tolerance=tolerance,
        chimera=True,
        report_psms=4,
        wide_window=True,
        **options,
        **MODIFICATIONS,
    )
    start = time.process_time()
    found = scorer.score_collection_top_n(index, spectra, num_threads=1)
    seconds = time.process_time() - start
    matches = [match for ours in found for match in ours]
    is_decoy = np.array([match.label < 0 for match in matches])
    passes = (q_values(np.array([match.hyperscore for match in matches]), is_decoy) <= 0.01) & ~is_decoy
    return seconds, len({index[matches[row].peptide_idx].sequence for row in np.flatnonzero(passes)})


def time_process(index):
    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, options = spent(), ["--threads", "1", "--broker", "none", "-o", index.with_suffix(".idXML")]
    subprocess.run([MIXSPLIT, "search", *HEK, "--library", index, *options], check=True, capture_output=True)
    return spent() - start


def time_call(index):
    start = time.process_time()
    found = mixsplit.search(HEK, index, threads=1)
    return time.process_time() - start, found.to_pandas().sequence.nunique()


def main():
    with tempfile.TemporaryDirectory() as scratch:
        index = Path(scratch, "human.mixlib")
        mixsplit.build_library([], index, fasta=HUMAN)
        _, sequences = time_call(index)
        prepared = sage_index(), list(sage_spectra())
        usual, lean = (time_sage(*prepared, options) for options in ({}, LEAN))
        process = median(time_process(index) for _ in range(REPEATS))
        call = median(time_call(index)[0] for _ in range(REPEATS))
    print("| | CPU seconds | Times as fast as Sage | as lean Sage | Sequences at 1% |\n|---|--:|--:|--:|--:|")
    for name, (seconds, found) in {
        "Sage, scoring alone": usual,
        "Lean Sage, scoring alone": lean,
        "MixSplit, whole process": (process, sequences),
        "`mixsplit.search`": (call, sequences),
    }.items():
        print(f"| {name} | {seconds:.2f} | {usual[0] / seconds:.1f} | {lean[0] / seconds:.1f} | {found} |")


if __name__ == "__main__":
    main()
