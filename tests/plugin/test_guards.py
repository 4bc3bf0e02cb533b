"""Jobs that are mistyped, stopped, or short of memory or open files."""

import errno
import signal
import sys

import pytest

import mixsplit
from mixsplit.example import write_example
from mixsplit.library.store import open_library
from mixsplit_plugin.topp.tool import run_tool
from tests.support import run

SEARCH = ["run.mzML", "--library", "library.msp", "-o", "out.idXML", "--tsv", "out.tsv"]
NODE = ["-in", "run.mzML", "-lib", "library.msp", "-out", "out.idXML", "-out_tsv", "out.tsv"]
CALLERS = {
    "command": f"from mixsplit_plugin.cli import main; sys.argv[1:] = ['search', *{SEARCH}]; main()",
    "node": f"from mixsplit_plugin.topp.tool import run_tool; sys.exit(run_tool('MixSplitSearch', {NODE}))",
    "function": "import mixsplit; mixsplit.search('run.mzML', 'library.msp')",
}


@pytest.fixture
def demo(tmp_path, monkeypatch):
    write_example(tmp_path, proteins=10, spectra=40)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def interrupted(demo, caller, statement):
    """Run a search that meets ``statement`` once its temporary library is written; it must leave nothing."""
    (demo / "tmp").mkdir()
    before = set(demo.rglob("*"))
    code = (
        "import signal, sys, numpy, mixsplit.library.store as store\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
        f"store.add_text = lambda *_: {statement}\n{CALLERS[caller]}"
    )
    done = run(sys.executable, "-c", code, check=False, env={"TMPDIR": str(demo / "tmp")})
    assert set(demo.rglob("*")) == before
    return done


@pytest.mark.parametrize(
    ("caller", "name", "status"),
    [("command", "SIGTERM", 143), ("node", "SIGHUP", 129), ("function", "SIGTERM", -signal.SIGTERM)],
)
def test_a_stop_signal_leaves_nothing(demo, caller, name, status):
    done = interrupted(demo, caller, f"signal.raise_signal(signal.{name})")
    assert (done.returncode, "Traceback" in done.stderr) == (status, False)


@pytest.mark.parametrize(("caller", "status"), [("command", 1), ("node", 8)])
def test_running_out_of_memory_is_one_line(demo, caller, status):
    done = interrupted(demo, caller, "numpy.empty(2**60, 'u1')")
    (line,) = [line for line in done.stderr.splitlines() if "Compiling" not in line]
    assert (done.returncode, line.partition(",")[0]) == (status, "Error: out of memory; reduce --threads")


@pytest.mark.parametrize(
    ("error", "advice"),
    [
        (MemoryError(), "out of memory; reduce"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "out of memory; reduce"),
        (RuntimeError("can't start new thread"), "threads; reduce --threads"),
        (OSError(errno.EMFILE, "Too many open files"), "ulimit -n"),
    ],
)
def test_a_shortage_is_not_blamed_on_the_library(demo, monkeypatch, error, advice):
    def fail(*_):
        raise error

    mixsplit.build_library("library.msp", "l.mixlib")
    monkeypatch.setattr("mixsplit.library.container.map_range", fail)
    with pytest.raises(mixsplit.MixSplitError, match=advice):
        mixsplit.search("run.mzML", "l.mixlib")


def test_a_forgotten_output_name_costs_no_run(demo):
    (demo / "first.mzML").write_bytes(content := (demo / "run.mzML").read_bytes())
    done = run("mixsplit", "search", "--library", "library.msp", "-o", "first.mzML", "run.mzML", check=False)
    assert (done.returncode, done.stderr.startswith("Error: first.mzML: holds")) == (1, True)
    assert (demo / "first.mzML").read_bytes() == content


@pytest.mark.parametrize("log", ["proteins.fasta", "net/pairs.tsv"])
def test_a_nodes_log_is_no_source_and_no_output(demo, log):
    (demo / "net").mkdir()
    before = {path: path.read_bytes() for path in demo.rglob("*.*")}
    assert run_tool("MixSplitNetwork", ["-in", "run.mzML", "-out_dir", "net", "-log", log]) == 5
    assert {path: path.read_bytes() for path in demo.rglob("*.*")} == before


def test_many_shards_need_few_open_files(demo):
    def limited(*words):
        run("sh", "-c", 'ulimit -n 64 && exec mixsplit "$@"', "sh", *words)

    limited("library", "build", "library.msp", "-o", "many.mixlib", "--shards", 100)
    open_library("many.mixlib").extract("folder", range(100))
    mixsplit.search("run.mzML", "library.msp", settings=mixsplit.SearchSettings(fdr=1)).write_tsv("one.tsv")
    for library in "many.mixlib", "folder":
        limited("search", "run.mzML", "--library", library, "-o", "r.idXML", "--tsv", "r.tsv", "--fdr", 1)
        assert (demo / "r.tsv").read_text() == (demo / "one.tsv").read_text()
