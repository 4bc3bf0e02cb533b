"""What goes wrong on Windows, brought about on any system by the same mechanism."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from mixsplit.errors import OutOfMemoryError, OutputError, UnreadableInputError
from mixsplit.example import write_example
from mixsplit.formats.libraries.sqlite import read_sqlite_library
from mixsplit.formats.outputs import check_outputs
from mixsplit.runtime import portable
from mixsplit.runtime.guards import shortages_explained
from mixsplit_plugin.topp.launchers import batch_launcher
from tests.support import PROJECT, run

LIKE_WINDOWS = "from tests import like_windows; like_windows.begin()\n"
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it imitates Windows")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("portable") / "Łódź #1 100%"
    write_example(folder, proteins=8, spectra=120)
    (folder / "scratch").mkdir()
    return folder


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(portable, "SYSTEM", "win32")


def run_script(folder, code, *arguments, **options):
    """Run a user's script, which has no guard for `__main__`, with a narrow console."""
    (script := folder / "script.py").write_text(LIKE_WINDOWS + code, encoding="utf-8")
    env = {"PYTHONPATH": str(PROJECT), "TMPDIR": str(folder / "scratch"), "PYTHONIOENCODING": "cp1252"}
    words = [sys.executable, "-X", "warn_default_encoding", script, *arguments]
    done = run(*words, cwd=folder, env=env, encoding="cp1252", **options)
    assert not list((folder / "scratch").iterdir())
    return done


def test_a_script_searches_in_child_processes_and_leaves_no_file_in_use(folder):
    code = """
import pathlib, shutil, mixsplit
from mixsplit.runtime import execution, processes
print("started")
execution.WORTH_A_PROCESS, children = 0, []
execution.Child = lambda: children.append(processes.Child()) or children[-1]
shutil.copy("run.mzML", "again.mzML")
mixsplit.build_library("library.msp", "built.mixlib")
first = mixsplit.search(["run.mzML", "again.mzML"], "built.mixlib", threads=2)
mixsplit.build_library("library.msp", "built.mixlib")
second = mixsplit.search("run.mzML", fasta="proteins.fasta", threads=1)
pathlib.Path("again.mzML").unlink()
print(bool(children), len(first) > 100, len(second) > 50, list(pathlib.Path("scratch").iterdir()))
"""
    assert run_script(folder, code).stdout.splitlines() == ["started", "True True True []"]


@pytest.mark.parametrize(
    ("entry", "arguments"),
    [
        ("cli import main", "search run.mzML --library library.msp --threads 1 --report Ł.html -o"),
        ("topp import search as main", "-in run.mzML -lib library.msp -log Ł.log -out"),
    ],
)
def test_a_narrow_console_spells_a_name_out(folder, entry, arguments):
    code = f"from mixsplit_plugin.{entry}\nraise SystemExit(main())"
    assert "\\u0141ód\\u017a.idXML" in run_script(folder, code, *arguments.split(), "Łódź.idXML").stdout
    (folder / "Łódź.idXML").unlink()


@pytest.mark.skipif(sys.platform == "darwin", reason="nothing refuses the removal there")
def test_a_folder_in_use_is_removed_when_the_process_ends(folder):
    code = """
import mmap
from mixsplit.runtime.folders import scratch_folder
with scratch_folder() as scratch:
    (scratch / "held").write_bytes(b"x")
    with (scratch / "held").open("r+b") as file:
        mapping = mmap.mmap(file.fileno(), 0)
print(scratch.exists())
mapping.close()
"""
    assert run_script(folder, code).stdout == "True\n"


@posix_only
@pytest.mark.parametrize("name", [r"\\server\share\a b#1%20.blib", r"\\?\C:\Łódź\x.blib", r"C:\x.blib"])
def test_sqlite_opens_exactly_the_path_that_windows_gives(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path(name).touch()
    sqlite3.connect(portable.sqlite_uri(PureWindowsPath(name)) + "?mode=ro", uri=True).close()


def test_the_usual_uri_of_a_share_is_refused():
    with pytest.raises(sqlite3.OperationalError, match="invalid uri authority"):
        sqlite3.connect(PureWindowsPath(r"\\server\share\x.blib").as_uri(), uri=True)


def test_a_database_out_of_reach_is_not_called_damaged(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "x.blib")) as link:
        link.execute("CREATE TABLE RefSpectra (id)")
    monkeypatch.setattr(Path, "resolve", lambda _: tmp_path / "lost share/x.blib")
    with pytest.raises(UnreadableInputError, match="copy it to a local disk"):
        list(read_sqlite_library(tmp_path / "x.blib"))


@posix_only
@pytest.mark.parametrize("name", ["12:30.tsv", "what?.tsv", "NUL", "aux.idXML", "com1 .tsv", "result."])
def test_a_name_that_windows_refuses_is_refused_there_before_any_work(tmp_path, monkeypatch, name):
    check_outputs([tmp_path / name], [])
    monkeypatch.setattr(portable, "SYSTEM", "win32")
    check_outputs([tmp_path / "auxiliary.tsv", tmp_path / "control.nul"], [])
    with pytest.raises(OutputError, match="Windows"):
        check_outputs([tmp_path / name], [])


def test_names_that_differ_in_case_are_one_output(tmp_path, windows):
    with pytest.raises(OutputError, match="named for two outputs"):
        check_outputs([tmp_path / "A.tsv", tmp_path / "a.tsv"], [])


def test_an_output_that_a_spreadsheet_holds_is_refused_before_any_work(tmp_path, windows, monkeypatch):
    def held(*_):
        raise PermissionError

    (tmp_path / "a.tsv").write_text("old")
    check_outputs([tmp_path / "a.tsv"], [])
    assert (tmp_path / "a.tsv").read_text() == "old"
    monkeypatch.setattr(Path, "open", held)
    with pytest.raises(OutputError, match="open in another program"):
        check_outputs([tmp_path / "a.tsv"], [])


def test_a_full_paging_file_is_a_lack_of_memory():
    error = OSError(22, "Die Auslagerungsdatei ist zu klein")
    error.winerror = 1455
    with pytest.raises(OutOfMemoryError), shortages_explained():
        raise error


def test_a_command_is_quoted_as_cmd_expects(windows):
    assert portable.shell_line(["mixsplit", r"demo\run.mzML", "a b"]) == r'mixsplit demo\run.mzML "a b"'


def test_a_launcher_names_its_python_in_a_code_page_that_has_the_letters(windows, monkeypatch):
    monkeypatch.setattr(sys, "executable", r"C:\Users\Łukasz\python.exe")
    lines = batch_launcher("MixSplitSearch").splitlines()
    (place,) = [number for number, line in enumerate(lines) if not line.isascii()]
    assert (lines[place - 1], lines[place + 1]) == ("chcp 65001 >nul", "chcp %code_page% >nul")


def test_windows_and_macos_can_hold_the_project():
    if not (PROJECT / ".git").exists():
        pytest.skip("this is not a git checkout")
    names = run("git", "ls-files", cwd=PROJECT).stdout.splitlines()
    assert len({name.lower() for name in names}) == len(names) > 100
    assert not [name for name in names if any(map(portable.windows_objection, name.split("/")))]
