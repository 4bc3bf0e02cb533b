"""Quantities against the truth of simulated runs, and against FeatureFinderIdentification on real ones.

python benchmarks/quantities.py simulated FOLDER   # from ../shared/judge/make_experiment.py FOLDER dda
python benchmarks/quantities.py hek|bsa [PLOT.png] # the plot has the traces where the two disagree most
"""

import gzip
import json
import os
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from reference_data import reference

import mixsplit
from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.chromatography.measuring import Sought
from mixsplit.chromatography.ms1.surveys import survey_table
from mixsplit.chromatography.ms1.tracing import trace_run
from mixsplit.confidence.fdr import q_values
from mixsplit.experiment.quantities.requests import Plan
from mixsplit.formats.runs.ms1 import read_ms1

ION = ["run", "sequence", "charge", "mz"]
PEER_OPTIONS = ("", "-extract:mz_window 24")
"""The default window of 5 ppm on each side cuts through the HEK runs' peaks, which are 5 ppm off."""


def timed_search(runs, **space):
    """Search and quantify on one thread, and print the CPU time of both."""
    start = time.process_time()
    result = mixsplit.search(runs, threads=1, **space)
    middle = time.process_time()
    assert result._quantities
    searching, quantifying = middle - start, time.process_time() - middle
    print(f"CPU: search {searching:.1f} s, quantities {quantifying:.1f} s (+{quantifying / searching:.0%})")
    return result


def simulated(result, folder, scratch):
    result.write_tsv(scratch / "precursors.tsv", "precursors")
    judge = [sys.executable, reference("judge/score_experiment.py"), folder / "truth.tsv"]
    print(json.loads(subprocess.check_output([*judge, scratch / "precursors.tsv"])))
    proteins = result.to_pandas("proteins")
    ratio = proteins.proteins.map(
        pd.read_csv(folder / "truth.tsv", sep="\t").groupby("protein").ratio.first()
    )
    a, b = proteins.filter(like="quantity:A"), proteins.filter(like="quantity:B")
    error = np.log2(b.mean(axis=1) / a.mean(axis=1) / ratio).abs()
    error = error[(ratio > 0) & (a.count(axis=1) > 1) & (b.count(axis=1) > 1)]
    print("Proteins, median absolute log2 error by ratio:", error.groupby(ratio).median().round(3).to_dict())
    print(f"Cells of absent proteins that are empty: {b[ratio == 0].isna().to_numpy().mean():.1%}")


def peer_features(result, runs, scratch, options):
    """Give FeatureFinderIdentification each run with that run's matches, and return its features."""
    import pyopenms as oms

    result.write_per_run(scratch)
    rows = []
    for run in runs:
        (scratch / f"{run.name.split('.')[0]}.idXML").replace(scratch / "run.idXML")
        content = run.read_bytes()
        (scratch / "run.mzML").write_bytes(gzip.decompress(content) if run.suffix == ".gz" else content)
        words = f"FeatureFinderIdentification -in run.mzML -id run.idXML -out run.featureXML {options}"
        environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON"}
        subprocess.run(words.split(), cwd=scratch, check=True, capture_output=True, env=environment)
        oms.FeatureXMLFile().load(str(scratch / "run.featureXML"), features := oms.FeatureMap())
        for one in features:
            peptide, charge = one.getPeptideIdentifications()[0].getHits()[0].getSequence(), one.getCharge()
            bounds = one.getMetaValue("leftWidth"), one.getMetaValue("rightWidth")
            ion = run.name, peptide.toUnmodifiedString(), charge, round(peptide.getMZ(charge), 1)
            rows.append((*ion, one.getIntensity(), *bounds))
    return pd.DataFrame(rows, columns=[*ION, "peer", "peer_start", "peer_end"]).query("peer > 0")


def real(result, runs, scratch, options):
    """Print how many accepted ions get a quantity from each tool, and return them side by side."""
    matches = result.to_pandas().assign(mz=lambda table: table.peptide_mz.round(1))
    ions = matches.groupby(ION).agg(place=("component", "min"), matched=("retention_time", list))
    ours = result.to_pandas("precursors").assign(mz=lambda table: table.peptide_mz.round(1))
    for table in ours, peer_features(result, runs, scratch, options):
        ions = ions.join(table.drop_duplicates(ION).set_index(ION))
    print(f"Peer: FeatureFinderIdentification {options}")
    for name, some in ions.groupby(np.where(ions.place == 1, "first", "later only")):
        shares = f"MixSplit {some.area.notna().mean():.1%}, peer {some.peer.notna().mean():.1%}"
        print(f"{len(some):,} ions accepted as {name}; with a quantity: {shares}")
    both = np.log2(ions[["area", "peer"]].dropna())
    by_run = both.groupby("run").apply(lambda run: run.area.corr(run.peer)).round(3).to_dict()
    print(f"Correlation of log areas: {both.area.corr(both.peer):.3f} over {len(both):,} ions; {by_run}")
    return ions.reset_index()


def held_out(result, spread=3.0):
    """Hide each third of a run's ions in turn, and transfer them back, with as many that are not there."""
    plan, rng, rows = Plan.of(result._experiment), np.random.default_rng(0), []
    for number, path in enumerate(plan.experiment.paths):
        surveys, sought = survey_table(read_ms1(path)), plan.request(number).sought
        sought = sought.take(np.flatnonzero(sought.is_sure))
        apex = trace_run(surveys, sought).areas.apex
        for third in range(3):
            is_hidden = (np.arange(len(sought)) % 3 == third) & np.isfinite(apex)
            times, elsewhere = np.where(is_hidden, np.nan, sought.time), rng.normal(apex, spread)
            asked = replace(sought, time=times, is_sure=~is_hidden, elsewhere=elsewhere)
            absent = asked.take(np.flatnonzero(is_hidden))
            absent.mz[:] += rng.choice([-23, -19, 17, 27], len(absent)) * 1.0005 / absent.charge
            found = trace_run(surveys, Sought.concatenate([asked, absent])).areas
            is_right = np.abs(found.apex - np.r_[apex, np.full(len(absent), np.nan)]) < 10
            is_asked = np.r_[is_hidden, np.ones(len(absent), bool)]
            rows.append(np.c_[found.transfer_score, found.is_decoy_transfer, is_right][is_asked])
    score, is_decoy, is_right = np.concatenate(rows).T
    q = q_values(np.nan_to_num(score, nan=-np.inf), (is_decoy > 0) | np.isnan(score))
    is_right = is_right[(q <= 0.01) & (is_decoy == 0)]
    wrong = len(is_right) - is_right.sum()
    print(
        f"Of {len(score) // 2:,} hidden ions, {is_right.sum():,.0f} come back at 1%, with {wrong:.0f} wrong"
    )


def plot_disagreements(ions, runs, path):
    """Draw three isotopes within 12 ppm, our peak (a bar), the peer's (shaded) and the matches (dotted)."""
    from matplotlib.figure import Figure

    ions = ions.assign(gap=np.log2(ions.area / ions.peer)).dropna(subset="gap")
    ions["gap"] -= ions.gap.median()
    scans, figure = {run.name: list(read_ms1(run)) for run in runs}, Figure((18, 12), layout="constrained")
    worst = ions.loc[ions.gap.abs().nlargest(20).index].itertuples()
    for axes, ion in zip(figure.subplots(4, 5).flat, worst, strict=False):
        near = [scan for scan in scans[ion.run] if abs(scan.time - ion.retention_time) < 90]
        for mz in (
            np.nan_to_num(ion.observed_mz, nan=ion.peptide_mz) + np.arange(3) * ISOTOPE_STEP / ion.charge
        ):
            heights = [one.peaks.intensity[np.abs(one.peaks.mz / mz - 1) < 12e-6].sum() for one in near]
            axes.plot([scan.time for scan in near], heights, ".-")
        axes.axvspan(ion.peer_start, ion.peer_end, color="0.9")
        axes.plot(ion.retention_time + np.array([-0.5, 0.5]) * ion.peak_width, [0, 0], "k", linewidth=6)
        for matched in ion.matched:
            axes.axvline(matched, color="k", linestyle=":")
        axes.set_title(f"{ion.run} {ion.sequence}/{ion.charge}: {ion.gap:+.1f} log2", fontsize=9)
    figure.savefig(path)


def main(kind, argument, scratch):
    if kind == "simulated":
        folder = Path(argument)
        simulated(
            timed_search(sorted(folder.glob("*.mzML")), library=folder / "library.tsv"), folder, scratch
        )
        return
    runs = sorted(reference(f"data/{kind}").glob("*.mzML*"))
    spaces = {"hek": {"fasta": reference("data/fasta/human.fasta.gz")}}
    result = timed_search(runs, **spaces.get(kind, {"library": reference("data/bsa/nist_bsa.msp")}))
    for options in PEER_OPTIONS:
        ions = real(result, runs, scratch, options)
    held_out(result)
    if argument:
        plot_disagreements(ions, runs, argument)


if __name__ == "__main__":
    with TemporaryDirectory() as temporary:
        main(sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else "", Path(temporary))
