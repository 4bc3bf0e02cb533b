"""Whole searches on simulated data, whose truth is known."""

from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mixsplit
from mixsplit.errors import ExecutionError
from mixsplit.example import msp_entry, simulate_ion, simulate_peaks, write_example
from mixsplit.formats.runs.registry import read_run
from mixsplit.run import dispatch
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tasks import run_task
from tests.support import read_tsv


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_example(path := tmp_path_factory.mktemp("example"))
    write_example(path / "small", spectra=60)
    for shards in (1, 7):
        chosen = mixsplit.LibrarySettings(shards=shards)
        mixsplit.build_library(path / "library.msp", path / f"{shards}.mixlib", settings=chosen)
    return path


def search(folder, library="1.mixlib", run="run.mzML", threads=1, **chosen):
    return mixsplit.search(
        folder / run, folder / library, settings=mixsplit.SearchSettings(**chosen), threads=threads
    )


@pytest.fixture(scope="module")
def result(folder):
    return search(folder)


@pytest.fixture(scope="module")
def everything(folder):
    return search(folder, fdr=1).to_pandas()


def test_the_planted_peptides_are_found_at_a_true_error_rate(folder, result):
    truth = defaultdict(dict)
    for row in read_tsv(folder / "truth.tsv"):
        truth[row["spectrum_id"]][row["simulated_sequence"]] = float(row["alpha"])
    listed = (folder / "library.msp").read_text()
    findable = sum(f"Name: {sequence}/" in listed for planted in truth.values() for sequence in planted)
    table = result.to_pandas()
    table["true"] = [truth[row.spectrum_id].get(row.sequence, np.nan) for row in table.itertuples()]
    assert table.true.notna().sum() >= 0.98 * findable
    assert table.true.isna().groupby(table.component > 1).mean().max() <= 0.025
    relative = table.true / table.groupby("spectrum_id").true.transform("first")
    errors = np.log2(table.alpha / relative)[table.component > 1].dropna()
    assert abs(errors.mean()) < 0.1
    assert errors.std() < 0.4
    assert set(table.verdict[table.component > 1]) == {"mixture"}


def test_the_first_pass_measures_the_simulated_instrument(result):
    ((calibration,),) = result._experiment.calibrations
    assert 15 <= calibration.tolerance.ppm <= 30
    assert calibration.shift.fragments.at(np.array(1000.0)) == pytest.approx(0.002, abs=3e-4)
    assert calibration.shift.precursor_ppm == pytest.approx(1, abs=0.3)
    assert abs(result.to_pandas().fragment_error_ppm.median()) < 0.3
    assert f"Fragment tolerance {calibration.tolerance} (measured" in result.summary()


def test_fdr_1_writes_everything_and_changes_no_value(result, everything):
    assert everything.is_decoy.any()
    assert ((everything.component == 2) & (everything.q_value > 0.1)).sum() > 30
    assert (everything.groupby("spectrum_id").q_value.diff().dropna() >= 0).all()
    assert (everything.alpha[everything.component == 1] == 1).all()
    kept = everything.merge(result.to_pandas()[["spectrum_id", "component"]])
    assert kept.equals(result.to_pandas())


@settings(max_examples=8)
@given(st.sampled_from(["auto", "0.4", "30", "open"]), st.integers(5, 40), st.integers(1, 12))
def test_shards_threads_and_batches_change_nothing(folder, window, batch, candidates):
    def table(library, threads):
        found = search(
            folder, library, "small/run.mzML", threads, window=window, fdr=1, candidates=candidates
        )
        found.write_tsv(folder / "same.tsv")
        return (folder / "same.tsv").read_bytes()

    plain = table("1.mixlib", 1)
    assert plain.count(b"\n") > 60
    assert table("1.mixlib", 2) == plain
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dispatch, "BATCH_SPECTRA", batch)
        assert table("7.mixlib", 2) == plain
    assert table("7.mixlib", 1) == plain


def test_several_libraries_and_runs_make_one_search(folder, result, tmp_path):
    entries = (folder / "library.msp").read_text().split("\n\n")
    for name, part in (("a.msp", entries[::2]), ("b.msp", entries[1::2])):
        (tmp_path / name).write_text("\n\n".join(part) + "\n")
    mixsplit.build_library(tmp_path / "b.msp", tmp_path / "b.mixlib")
    runs = [folder / "run.mzML", folder / "small/run.mzML"]
    table = mixsplit.search(runs, [tmp_path / "a.msp", tmp_path / "b.mixlib"]).to_pandas()
    assert set(table.run) == set(map(str, runs)), "runs of one name are told apart by their paths"
    assert (table.run == str(runs[0])).sum() == pytest.approx(len(result), rel=0.02)


def test_titles_are_no_evidence(folder, tmp_path):
    from mixsplit.formats.runs.mgf import write_mgf

    write_mgf(tmp_path / "a.mgf", read_run(folder / "small/run.mzML", Skips()))
    (tmp_path / "b.mgf").write_text((tmp_path / "a.mgf").read_text().replace("TITLE=scan=", "TITLE=DECOY_"))
    a, b = (search(folder, run=tmp_path / name, fdr=1).to_pandas() for name in ("a.mgf", "b.mgf"))
    names = ["run", "spectrum_id", "scan"]
    assert a.drop(columns=names).equals(b.drop(columns=names))


def test_next_to_nothing_passes_against_another_library(folder, tmp_path):
    rng = np.random.default_rng(99)
    (tmp_path / "other.msp").write_text("".join(msp_entry(simulate_ion(rng, "P")) for _ in range(1500)))
    found = search(folder, tmp_path / "other.msp", window="open")
    assert len(found) == 0
    assert "No first component passed" in found.summary()


def test_a_spectrum_without_a_peptide_explains_peaks_but_is_not_reported(folder, everything, tmp_path):
    pair = everything[(everything.component == 2) & (everything.q_value <= 0.01)].iloc[0]
    first = everything[everything.spectrum_id == pair.spectrum_id].iloc[0]
    text = (folder / "library.msp").read_text()
    start = text.index(f"Name: {first.sequence}/")
    nameless = f"Name: Polymer 7\nComment: Parent={first.peptide_mz}\n"
    (tmp_path / "l.msp").write_text(text[:start] + nameless + text[text.index("Num peaks", start) :])
    table = search(folder, tmp_path / "l.msp").to_pandas()
    rows = table[table.spectrum_id == pair.spectrum_id]
    assert (rows.iloc[0].sequence, rows.iloc[0].component, rows.iloc[0].alpha) == (pair.sequence, 1, 1)
    assert rows.iloc[0].ion_current_share == pytest.approx(pair.ion_current_share, rel=0.1)


def test_residuals_lack_the_accepted_peptides(folder, result, tmp_path):
    result.write_residuals(tmp_path / "left.mgf")
    residuals = list(read_run(tmp_path / "left.mgf", Skips()))
    assert {spectrum.native_id for spectrum in residuals} == set(result.to_pandas().spectrum_id)
    assert 45 < np.median([len(spectrum.peaks.mz) for spectrum in residuals]) <= 60, (
        "60 noise peaks were planted"
    )
    assert len(search(folder, run=tmp_path / "left.mgf")) == 0


def test_too_few_targets_are_explained(folder):
    summary = search(folder, run="small/run.mzML").summary()
    assert "too few targets for this FDR. An FDR of 0.01 takes 20 to 100 targets" in summary
    assert "try --fdr 0.02" in summary
    assert "Retention time is " in summary
    assert len(search(folder, run="small/run.mzML", fdr=0.02)) >= 50


def test_empty_windows_are_explained(folder, tmp_path):
    (tmp_path / "far.mgf").write_text("BEGIN IONS\nPEPMASS=2500\n200 1\n300 2\nEND IONS\n")
    found = search(folder, run=tmp_path / "far.mgf")
    assert "no library entry in the precursor windows" in found.summary()
    found.write_tsv(tmp_path / "none.tsv")
    assert (tmp_path / "none.tsv").read_text().startswith("run\tspectrum_id\tcomponent\t")


@pytest.mark.parametrize("tolerance", ["1ppm", "0.5Da"])
def test_a_wrong_tolerance_is_pointed_out(folder, tolerance):
    assert (
        "tolerance looks wrong"
        in search(folder, run="small/run.mzML", fragment_tolerance=tolerance).summary()
    )


DAMAGE = {
    "offsets": lambda m: m["spectra"].update(peak_offsets=m["spectra"]["peak_offsets"] + 1),
    "type": lambda m: m["spectra"].update(mz=m["spectra"]["mz"].astype(float)),
    "order": lambda m: m["spectra"].update(mz=m["spectra"]["mz"][::-1].copy()),
    "alphabet": lambda m: m["parameters"].update(residue_masses=np.ones(2), residue_shares=np.ones(2)),
    "candidates": lambda m: m["parameters"].update(candidates=10**9),
    "missing": lambda m: m.pop("upstream"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_malformed_task_never_reaches_a_kernel(folder, damage):
    class Damaging(LocalExecutor):
        def map(self, tasks, library=None, ahead=0):
            for task in tasks:
                if task.kind == "search":
                    DAMAGE[damage](task.message)
                yield run_task(task, library)

    with pytest.raises(ExecutionError, match="malformed"):
        mixsplit.search(folder / "small/run.mzML", folder / "1.mixlib", executor=Damaging())


@pytest.mark.parametrize("window", ["auto", "300", "open"])
def test_each_selected_ion_of_a_scan_is_found_once(tmp_path, window):
    rng = np.random.default_rng(8)
    ions = [simulate_ion(rng, "P") for _ in range(300)]
    (tmp_path / "library.msp").write_text("".join(map(msp_entry, ions)))
    with (tmp_path / "run.mgf").open("w") as run:
        for number, pair in enumerate(zip(ions[:30], ions[30:60], strict=True)):
            print("BEGIN IONS", f"TITLE={number}", *(f"PEPMASS={ion.mz}" for ion in pair), sep="\n", file=run)
            for peak in zip(*simulate_peaks(rng, [(ion, 1.0) for ion in pair]), strict=True):
                print(*peak, file=run)
            print("END IONS", file=run)
    found = search(tmp_path, "library.msp", "run.mgf", window=window, fdr=0.05)
    matches = found.to_pandas().value_counts(["spectrum_id", "sequence"])
    assert {
        matches.get((str(number % 30), ion.peptide.sequence)) for number, ion in enumerate(ions[:60])
    } == {1}
    found.write_residuals(tmp_path / "left.mgf")
    assert len(list(read_run(tmp_path / "left.mgf", Skips()))) == 30
    assert len(search(tmp_path, "library.msp", "left.mgf", window="open", fdr=0.1)) == 0
