"""Several runs in one search: side by side or in batches, resumed, and with a damaged one among them."""

import os
import shutil

import pytest

import mixsplit
from mixsplit.example import write_example
from mixsplit.run import schedule, tasks
from mixsplit.runtime import execution
from mixsplit.runtime.execution import LocalExecutor
from tests.support import read_tsv, run


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three runs that stand alone and a small one, with a library of three shards."""
    folder = tmp_path_factory.mktemp("experiment")
    write_example(folder / "small", spectra=40)
    write_example(folder, spectra=tasks.SMALL_RUN)
    for name in "abc":
        os.link(folder / "run.mzML", folder / f"{name}.mzML")
    shutil.copy(folder / "small/run.mzML", folder / "s.mzML")
    mixsplit.build_library(
        folder / "library.msp", folder / "l.mixlib", settings=mixsplit.LibrarySettings(shards=3)
    )
    return folder


@pytest.fixture(autouse=True)
def own_journal(tmp_path, monkeypatch):
    (tmp_path / "journal").mkdir()
    monkeypatch.setattr("mixsplit.searching.cache_folder", lambda purpose: tmp_path / purpose)


def search(folder, names, executor=None, **more):
    runs = [folder / f"{name}.mzML" for name in names]
    return mixsplit.search(runs, folder / "l.mixlib", executor=executor or LocalExecutor(1), **more)


@pytest.fixture(scope="module")
def expected(folder):
    return search(folder, "asb").to_pandas()


class Recording(LocalExecutor):
    """Notes the file of each task, and can refuse whole runs."""

    def __init__(self, takes_whole_runs=True):
        super().__init__(1)
        vars(self).update(files=[], takes_whole_runs=takes_whole_runs)

    def whole_tasks(self, library):
        return int(self.takes_whole_runs)

    def map(self, tasks, library=None, ahead=0):
        for task in tasks:
            self.files.extend([(task.kind, task.file.path.stem)] if task.file else [])
            yield from super().map([task], library)


def test_runs_in_processes_and_in_batches_give_the_same(folder, expected, monkeypatch):
    assert expected.run.unique().tolist() == ["a.mzML", "s.mzML", "b.mzML"]
    assert search(folder, "asb", in_batches := Recording(False)).to_pandas().equals(expected)
    assert {kind for kind, _ in in_batches.files} == {"run_read"}
    monkeypatch.setattr(execution, "WORTH_A_PROCESS", 0)
    assert search(folder, "asb", LocalExecutor(2)).to_pandas().equals(expected)


def test_a_stopped_search_resumes_after_its_finished_runs(folder, expected, tmp_path):
    def stop_after_one(stage, done, total):
        if stage == "Runs" and done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        search(folder, "asb", progress=stop_after_one)
    told = []
    found = search(folder, "asb", again := Recording(), progress=lambda *step: told.append(step))
    assert again.files == [("run_search", "s"), ("run_search", "b")]
    assert found.to_pandas().equals(expected)
    assert [step[1:] for step in told if step[0] == "Runs"] == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert not list((tmp_path / "journal").iterdir())


def test_the_journal_does_not_answer_for_other_settings_or_content(folder, tmp_path):
    shutil.copy(folder / "s.mzML", changed := tmp_path / "x.mzML")

    def stop(stage, done, total):
        if stage == "Estimating error rates":
            raise KeyboardInterrupt

    loose = mixsplit.SearchSettings(fdr=1)
    with pytest.raises(KeyboardInterrupt):
        mixsplit.search(changed, folder / "l.mixlib", settings=loose, progress=stop)
    single = mixsplit.SearchSettings(fdr=1, max_peptides=1)
    assert len(mixsplit.search(changed, folder / "l.mixlib", settings=single)) == 40
    changed.write_text(changed.read_text().replace('id="scan=', 'id="scan=9'))
    table = mixsplit.search(changed, folder / "l.mixlib", settings=loose).to_pandas()
    assert table.spectrum_id.str.startswith("scan=9").all()


def test_small_runs_go_in_bundles(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "BUNDLE_SPECTRA", 80)
    runs, searched = [shutil.copy(folder / "s.mzML", tmp_path / f"{n}.mzML") for n in range(5)], []
    mixsplit.search(runs, folder / "l.mixlib", progress=lambda *step: searched.append(step))
    assert [total for stage, done, total in searched if stage == "Searching" and done == total] == [
        80,
        80,
        40,
    ]


def test_a_cut_run_is_named_before_any_work(folder, tmp_path):
    (tmp_path / "cut.mzML").write_bytes((folder / "s.mzML").read_bytes()[:-3000])
    with pytest.raises(mixsplit.InputError, match=r"cut\.mzML"):
        mixsplit.search(
            [folder / "a.mzML", tmp_path / "cut.mzML"], folder / "l.mixlib", executor=(seen := Recording())
        )
    assert not seen.files


def test_a_damaged_run_can_be_left_out(folder, tmp_path):
    (bad := tmp_path / "bad.mzML").write_text(
        (folder / "s.mzML").read_text().replace("<binary>", "<binary>AAAA", 9)
    )
    words = ["mixsplit", "search", folder / "s.mzML", bad, "--library", folder / "l.mixlib", "--fdr", "0.05"]
    words += ["--tsv", tmp_path / "out.tsv"]
    stopped = run(*words, check=False)
    assert (stopped.returncode, (tmp_path / "out.tsv").exists()) == (1, False)
    assert f"Error: {bad}, line " in stopped.stderr
    partial = run(*words, "--skip-damaged", check=False)
    assert partial.returncode == 3
    assert f"Left out a damaged run: {bad}, line " in partial.stdout
    assert {row["run"] for row in read_tsv(tmp_path / "out.tsv")} == {"s.mzML"}
