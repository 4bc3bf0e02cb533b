"""A DIA search from end to end."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import distance

import mixsplit
from mixsplit.chromatography.measuring import Sought
from mixsplit.errors import ExecutionError
from mixsplit.example import write_example
from mixsplit.experiment.fragment_areas import measure_fragments
from mixsplit.library.store import open_library
from mixsplit.results.fragment_traces import fragment_traces
from mixsplit.run.dia import tiles
from mixsplit.run.dia.messages import Stretch
from mixsplit.runtime import execution
from mixsplit.runtime.messages import pack, unpack
from mixsplit.runtime.tasks import run_task
from mixsplit.runtime.values import from_bytes, to_bytes
from tests.gradients import FIXED, accepted, sample, scans_of, sequences, write_library, write_run
from tests.support import read_tsv


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dia")
    staggered = [FIXED, [(low + 20, high + 20) for low, high in [(560, 600), *FIXED]]]
    return (
        write_run(folder / "run.mzML", scans_of(staggered)),
        write_library(folder),
        folder / "proteins.fasta",
    )


@pytest.fixture(scope="module")
def result(files):
    return mixsplit.search(*files[:2], threads=1)


@pytest.mark.parametrize("kind", ["library", "fasta"])
def test_shards_and_threads_change_nothing(files, tmp_path, kind):
    sources, tables = {"sources": files[1]} if kind == "library" else {"sources": (), "fasta": files[2]}, []
    for count in (1, 5):
        built = tmp_path / f"{count}.mixlib"
        mixsplit.build_library(output=built, settings=mixsplit.LibrarySettings(shards=count), **sources)
        found = mixsplit.search(files[0], built, settings=mixsplit.SearchSettings(fdr=1), threads=count)
        tables.append(found.to_pandas())
    assert tables[0].equals(tables[1])
    sure = tables[0][(tables[0].q_value <= 0.01) & ~tables[0].is_decoy]
    same = {name.replace("I", "L") for name in sequences(sample()[0])}
    assert 110 <= sure.sequence.str.replace("I", "L").isin(same).sum() >= len(sure) - 3


def test_a_peak_at_the_border_of_two_tiles_is_found_once(files, result, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CYCLES", 5)
    monkeypatch.setattr(tiles, "TILE_WINDOWS", 2)
    whole, cut = (
        accepted(one).set_index("sequence") for one in (result, mixsplit.search(*files[:2], threads=1))
    )
    assert cut.index.is_unique
    assert sequences(sample()[0]) <= set(cut.index)
    assert (cut.quantity / whole.quantity - 1).abs().quantile(0.9) < 0.1


def test_each_precursor_is_one_component_at_its_apex_scan(result):
    table, truth = result.to_pandas(), {one.ion.peptide.sequence: one.apex for one in sample()[0]}
    assert table.sequence.is_unique
    assert (table.retention_time - table.sequence.map(truth)).abs().median() < 0.6
    assert table.mixgf_log10_p.median() < -6
    assert table.component.max() > 4


def test_the_traces_of_a_plot_peak_at_the_apex(result):
    run = result._experiment.result(0)
    for traces in fragment_traces(run, np.flatnonzero(run.accepted)[:20]):
        assert traces.intensity.shape == (len(traces.labels), len(traces.time)) == (6, len(traces.time))
        assert traces.start < traces.time[traces.intensity.sum(axis=0).argmax()] < traces.stop
        assert traces.labels[0][0] in "by"


def test_a_library_is_built_of_the_fragments_that_elute_together(files, result, tmp_path):
    result.write_idxml(tmp_path / "r.idXML")
    mixsplit.build_library(tmp_path / "r.idXML", tmp_path / "r.mixlib", runs=files[0])
    truth, cosines = {one.ion.peptide.sequence: one.ion.peaks for one in sample()[0]}, []
    for entry in open_library(tmp_path / "r.mixlib").entries():
        if not entry.is_decoy and (true := truth.get(entry.peptide.sequence)):
            theirs = (np.abs(entry.peaks.mz[:, None] - true.mz) < 0.01) @ true.intensity
            cosines.append(1 - distance.cosine(entry.peaks.intensity, theirs))
    assert len(cosines) >= 115
    assert np.median(cosines) > 0.96
    assert np.quantile(cosines, 0.1) > 0.8


def test_two_runs_give_the_ratios_that_were_put_in(files, tmp_path):
    present = sample()[0]
    changed = [
        replace(one, apex=one.apex + 1, height=one.height * (4 if n < 20 else 1))
        for n, one in enumerate(present)
    ]
    second = write_run(tmp_path / "second.mzML", scans_of(present=changed[:-10], seed=2))
    table = accepted(mixsplit.search([files[0], second], files[1], threads=1))
    quantity = table.pivot(index="sequence", columns="run", values="quantity")
    ratio = quantity["second.mzML"] / quantity["run.mzML"]
    assert ratio[list(sequences(present[:20]))].median() == pytest.approx(4, rel=0.1)
    assert ratio[list(sequences(present[20:-10]))].median() == pytest.approx(1, rel=0.05)
    assert ratio[list(sequences(present[-10:]))].count() <= 1


def test_a_malformed_task_is_refused(files, monkeypatch):
    tasks = []
    monkeypatch.setattr(
        execution, "run_task", lambda task, library: tasks.append(task) or run_task(task, library)
    )
    mixsplit.search(*files[:2], threads=1)
    task = next(task for task in tasks if task.kind == "dia_settle")
    stretch = from_bytes(Stretch, task.message["stretch"])
    peaks, model = stretch.nominees.peaks.copy(), stretch.tracing.model.copy()
    peaks["spectrum"][0], model["sigma"] = len(stretch.spectra), np.nan
    for wrong in (
        replace(stretch, time=stretch.time[::-1].copy()),
        replace(stretch, is_own=stretch.is_own[1:]),
        replace(stretch, nominees=replace(stretch.nominees, peaks=peaks)),
        replace(stretch, tracing=replace(stretch.tracing, model=model)),
        replace(stretch, tracing=replace(stretch.tracing, letters=stretch.tracing.letters[:3])),
    ):
        with pytest.raises(ExecutionError, match="malformed"):
            run_task(replace(task, message=task.message | {"stretch": to_bytes(wrong)}), None)


def test_a_run_of_mere_noise_finds_nothing(files, tmp_path):
    stranger = replace(sample()[0][0], height=1e-9)
    run = write_run(tmp_path / "noise.mzML", scans_of(present=[stranger]))
    assert accepted(mixsplit.search(run, files[1], threads=1)).empty


def test_tasks_give_the_same_after_a_trip_over_the_wire(files, result, monkeypatch):
    def remote(task, library):
        return unpack(pack(run_task(replace(task, message=unpack(pack(task.message))), library)))

    monkeypatch.setattr(execution, "run_task", remote)
    assert mixsplit.search(*files[:2], threads=1).to_pandas().equals(result.to_pandas())


def test_a_peak_is_offered_for_transfer_only_where_other_runs_saw_it(result):
    run = result._experiment.result(0)
    rows = np.flatnonzero(run.accepted)
    apex, entry = run.table.elution.peaks["apex"][rows], run.entry[rows]
    elsewhere = 2 * apex + 30 * (np.arange(len(rows)) < 5)
    sought = Sought.of(mz=np.ones(len(rows)), is_sure=np.arange(len(rows)) >= 10, elsewhere=elsewhere)
    areas = measure_fragments(run, entry, sought).areas
    assert np.flatnonzero(np.isfinite(areas.transfer_score)).tolist() == [5, 6, 7, 8, 9]
    assert not areas.is_decoy_transfer.any()


def test_dda_and_dia_runs_share_one_pin(files, tmp_path):
    dda, library, *_ = write_example(tmp_path, spectra=40)
    mixsplit.search([dda.rename(tmp_path / "dda.mzML"), files[0]], [library, files[1]]).write_pin(
        tmp_path / "both.pin"
    )
    rows = read_tsv(tmp_path / "both.pin")
    for feature, run in (("mixgf_odds", "dda.mzML"), ("mixgf_surprise", "run.mzML")):
        assert {row["SpecId"].partition(":")[0] for row in rows if float(row[feature])} == {run}
