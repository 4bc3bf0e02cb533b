"""What a worker may open below ``--data``, and what a task then sees."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

from mixsplit.errors import ExecutionError, SettingsError
from mixsplit.runtime.messages import pack
from mixsplit.runtime.tasks import Task, TaskFile
from mixsplit_services.queues import ANY
from mixsplit_services.wire import pack_task, unpack_task
from mixsplit_services.worker import task_files
from mixsplit_services.worker.task_files import DataFolder, Stage

CONTENT = b"the client's run"


def written(path, content=CONTENT):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def wanted_at(path):
    return unpack_task(pack_task(Task("toy", {}, file=TaskFile.of(path)), ANY), [ANY])[1]


@pytest.fixture(params=[True, False], ids=["with proc", "without"], autouse=True)
def stages(request, tmp_path, monkeypatch):
    monkeypatch.setattr(task_files, "HAS_DESCRIPTOR_LINKS", request.param and task_files.HAS_DESCRIPTOR_LINKS)
    (folder := tmp_path / "stages").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert list(folder.iterdir()) == []


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    return DataFolder.at(tmp_path / "data")


@pytest.fixture
def outside(tmp_path):
    """The client's file, which the worker could read but must not."""
    return written(tmp_path / "client" / "study" / "run.mgf")


def shown(wanted, data):
    with Stage(wanted) as stage:
        return (stage.file.path.name, stage.file.path.read_bytes()) if stage.find(data) else None


@pytest.mark.parametrize("place", ["run.mgf", "study/run.mgf", "client/study/run.mgf"])
def test_a_file_is_found_under_any_tail_of_its_path_past_others_of_its_name(data, outside, place):
    for other in ("run.mgf", "study/run.mgf", "client/study/run.mgf"):
        written(data.root / other, CONTENT.upper())
    assert shown(wanted_at(outside), data) is None
    written(data.root / place)
    assert shown(wanted_at(outside), data) == ("run.mgf", CONTENT)


def test_links_serve_on_the_client_and_within_the_folder(data, outside, tmp_path):
    (tmp_path / "alias.mgf").symlink_to(outside)
    (data.root / "run.mgf").symlink_to(written(data.root / "store" / "0001"))
    assert shown(wanted_at(tmp_path / "alias.mgf"), data) == ("alias.mgf", CONTENT)


def test_no_link_leads_out(data, outside):
    (data.root / "run.mgf").symlink_to(outside)
    (data.root / "study").symlink_to("../client/study")
    (data.root / "client").symlink_to("client")
    assert list(data.candidates(wanted_at(outside))) == []


def test_no_name_leads_out(data, outside):
    for folders in (["..", "client", "study"], ["../client/study"], [str(outside.parent)], ["\0"]):
        assert list(data.candidates(replace(wanted_at(outside), paths=[[*folders, "run.mgf"]]))) == []


@pytest.mark.parametrize(
    "file", [[[[b".."]], 1, ""], [[[b"a/b"]], 1, ""], [[[]], 1, ""], [[[1]], 1, ""], [[[b"a"]], -1, ""], 7]
)
def test_a_message_that_names_no_file_is_refused(file):
    with pytest.raises(ExecutionError, match="malformed"):
        unpack_task(pack({"queue": ANY.name, "kind": "toy", "message": {}, "file": file}), [ANY])


def test_only_plain_files_are_opened(data, outside):
    os.mkfifo(data.root / "run.mgf")
    (data.root / "study" / "run.mgf").mkdir(parents=True)
    assert list(data.candidates(wanted_at(outside))) == []


@pytest.mark.parametrize("swapped", ["study", "study/run.mgf"])
def test_a_link_swapped_in_between_the_check_and_the_opening_is_not_followed(
    data, outside, monkeypatch, swapped
):
    wanted, inside, realpath = wanted_at(outside), written(data.root / "study" / "run.mgf"), os.path.realpath

    def check_and_then_swap(path):
        checked = realpath(path)
        if Path(checked) == inside:
            (data.root / swapped).rename(data.root / "gone")
            (data.root / swapped).symlink_to(outside.parents[1] / swapped)
        return checked

    monkeypatch.setattr(os.path, "realpath", check_and_then_swap)
    assert list(data.candidates(wanted)) == []
    assert inside.samefile(outside)


def test_a_link_swapped_in_after_the_opening_is_not_followed(data, outside, tmp_path):
    inside = written(data.root / "run.mgf")
    with Stage(wanted_at(outside)) as stage:
        assert stage.find(data)
        inside.unlink()
        inside.symlink_to(written(tmp_path / "private", b"not for the task"))
        assert stage.file.path.read_bytes() == CONTENT
        stage.confirm()


def test_a_file_that_is_written_to_while_it_is_read_is_noticed(data, outside):
    written(data.root / "run.mgf")
    with Stage(wanted_at(outside)) as stage:
        assert stage.find(data)
        stage.file.path.write_bytes(b"other")
        with pytest.raises(OSError, match="changed while it was being read"):
            stage.confirm()


def test_a_copy_must_have_the_fingerprint(outside):
    with Stage(wanted_at(outside)) as stage:
        stage.receive([CONTENT[:5], CONTENT[5:]])
        assert stage.file.path.read_bytes() == CONTENT
        with pytest.raises(ExecutionError, match="has changed since the search began"):
            stage.receive([CONTENT.upper()])


def test_only_the_stages_of_dead_processes_are_swept(outside, stages):
    written(stages / "mixsplit-task-dead" / "run.mgf")
    with Stage(wanted_at(outside)) as stage:
        stage.receive([CONTENT])
        task_files.sweep()
        assert list(stages.iterdir()) == [stage.file.path.parent]


def test_data_must_be_a_folder(outside):
    with pytest.raises(SettingsError, match=r"--data: .* is not a folder"):
        DataFolder.at(outside)
