"""Sensitivity and true error on the mixture sets, and the BSA count over five decoy draws.

    python benchmarks/accuracy.py [NAME=VALUE ...]

Each set is searched as it is, and again made noisier. Settings may be changed, as in
``count_relatives=false``. The data and the scorer are read from ../shared.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from reference_data import reference

import mixsplit
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Peaks

SETS = ("iontrap", "orbitrap")
ADDED_ERROR = {"iontrap": 0.1, "orbitrap": 0.004}


def noisier(spectra, error):
    """Drop a fifth of the peaks, blur the rest, and add as many weak ones drawn from the other spectra."""
    rng, everyones = np.random.default_rng(0), np.concatenate([spectrum.peaks.mz for spectrum in spectra])
    for spectrum in spectra:
        mz, intensity = spectrum.peaks
        kept, count = rng.random(len(mz)) < 0.8, len(mz)
        noise = np.quantile(intensity, 0.25) * rng.lognormal(0, 0.7, count)
        intensity = np.r_[(intensity * rng.lognormal(0, 0.4, count))[kept], noise]
        mz = np.r_[mz[kept], rng.choice(everyones, count)] + rng.normal(0, error, len(intensity))
        yield replace(spectrum, peaks=Peaks(np.sort(mz), intensity[np.argsort(mz)]))


def score_set(name, noisy=False, **changes):
    """Return the scorer's figures for an open search of one set."""
    folder = reference(f"data/mixtures/{name}")
    settings = mixsplit.SearchSettings(**{"window": "open", "fdr": 1, **changes})
    with tempfile.TemporaryDirectory() as scratch:
        run = folder / "queries.mgf.gz"
        if noisy:
            spectra, run = list(read_run(run, Skips())), Path(scratch, "noisy.mgf")
            write_mgf(run, noisier(spectra, ADDED_ERROR[name]))
        result = mixsplit.search(run, folder / "library.msp.gz", settings=settings)
        result.write_tsv(table := Path(scratch, "result.tsv"))
        scorer = [sys.executable, reference("judge/score_mixtures.py"), folder / "truth.tsv", table]
        figures = json.loads(subprocess.check_output(scorer))
    truth, found = pd.read_csv(folder / "truth.tsv", sep="\t"), result.to_pandas()
    hits = found[(found.q_value <= 0.01) & ~found.is_decoy].merge(
        truth[truth.kind == "none"], on="spectrum_id"
    )
    # As for the scorer, a peptide this near to a source's precursor may really have been isolated with it.
    is_near = hits[["first_mz", "second_mz"]].sub(hits.peptide_mz, axis=0).abs().min(axis=1) <= 2.5
    return {**figures, "none_false": int((~is_near).sum()), "none_unjudged": int(is_near.sum())}


def bsa_count(seed, **changes):
    """Return the number of first components at q <= 0.01 in the three BSA runs."""
    folder = reference("data/bsa")
    settings = mixsplit.SearchSettings(seed=seed, **changes)
    result = mixsplit.search(sorted(folder.glob("BSA?.mzML.gz")), folder / "nist_bsa.msp", settings=settings)
    return int((result.to_pandas().component == 1).sum())


def main(words):
    changes = {name: json.loads(value) for name, value in (word.split("=") for word in words)}
    for noisy, name in product((False, True), SETS):
        figures = score_set(name, noisy, **changes)
        name += ", noisier" * noisy
        print(f"\n| {name} | {' | '.join(figures['both'])} |\n|---|{'---|' * len(figures['both'])}")
        for row in ("top_pair", "both"):
            print(f"| {row} | {' | '.join(map(str, figures[row].values()))} |")
        errors = [f"{mean:+.2f} ({spread:.2f})" for mean, spread in figures["alpha_log2"].values()]
        print(f"| alpha_log2 mean (sd) | {' | '.join(errors)} | | |\n")
        totals = ("single", "false_first", "false_later", "unjudged", "none_false", "none_unjudged")
        print(", ".join(f"{key} {figures[key]}" for key in totals))
    counts = [bsa_count(seed, **changes) for seed in range(1, 6)]
    print(f"\nBSA first components, seeds 1 to 5: {counts}, median {statistics.median(counts)}")


if __name__ == "__main__":
    main(sys.argv[1:])
