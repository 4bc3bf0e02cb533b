import json
import sys

import pytest

import mixsplit
from tests.support import program, read_tsv, reference, run

COLUMNS = [
    "run",
    "spectrum_id",
    "component",
    "peptide",
    "sequence",
    "charge",
    "peptide_mz",
    "proteins",
    "alpha",
]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli") / "démo data"
    assert "simulated" in run("mixsplit", "example", folder).stdout
    return folder


def test_build_then_info(demo):
    run("mixsplit", "library", "build", "library.msp", "-o", "l.mixlib", "--shards", 3, cwd=demo)
    info = json.loads(run("mixsplit", "library", "info", demo / "l.mixlib", "--json").stdout)
    expected = {"entries_read": 648, "entries_skipped": 0, "targets": 648, "decoys": 648, "shards": 3}
    assert {**expected, "format_version": 1}.items() <= info.items()
    assert "targets          648" in run("mixsplit", "library", "info", demo / "l.mixlib").stdout


def test_the_command_and_the_function_agree(demo, tmp_path):
    inputs = (demo / "run.mzML", "--library", demo / "library.msp")
    done = run(
        "mixsplit", "search", *inputs, "-o", "r.idXML", "--tsv", "r.tsv", "--max-peptides", 2, cwd=tmp_path
    )
    result = mixsplit.search(inputs[0], inputs[2], settings=mixsplit.SearchSettings(max_peptides=2))
    result.write_tsv(tmp_path / "api.tsv")
    assert (tmp_path / "r.tsv").read_bytes() == (tmp_path / "api.tsv").read_bytes()
    assert done.stdout.startswith(result.summary())
    row = read_tsv(tmp_path / "r.tsv")[0]
    assert list(row)[: len(COLUMNS)] == COLUMNS
    assert (row["version"], row["settings"]) == (mixsplit.__version__, "max_peptides=2")
    assert row["library_hash"] in (tmp_path / "r.idXML").read_text()


def test_the_bsa_search_writes_valid_idxml(tmp_path):
    runs = [reference(f"data/bsa/BSA{number}.mzML.gz") for number in (1, 2, 3)]
    library = reference("data/bsa/nist_bsa.msp")
    run(
        "mixsplit", "search", *runs, "--library", library, "-o", "bsa.idXML", "--tsv", "bsa.tsv", cwd=tmp_path
    )
    rows = read_tsv(tmp_path / "bsa.tsv")
    assert (tmp_path / "bsa.idXML").read_text().count("<PeptideIdentification ") == len(rows) >= 220
    assert {row["run"] for row in rows} == {path.name for path in runs}
    assert "the file is valid" in run(program("XMLValidator"), "-in", tmp_path / "bsa.idXML").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--library", "nowhere.msp"], "nowhere.msp: "),
        (["--library", "empty.msp"], "empty.msp: "),
        (["--library", "cut.msp"], "cut.msp, line"),
        (["--library", "cut.mixlib"], "cut.mixlib: is damaged"),
        (["--library", "whole.msp", "--tsv", "whole.msp"], "whole.msp: is also an input"),
        (["--library", "whole.msp", "--tsv", "no/where.tsv"], "its folder does not exist"),
        (["--library", "whole.msp", "--fragment-tolerance", "20"], "needs a unit"),
        ([], "library"),
    ],
)
def test_bad_input_gives_one_line_and_no_output(demo, tmp_path, words, message):
    text = (demo / "library.msp").read_text()
    files = {"empty.msp": "", "cut.msp": text[:2000], "whole.msp": text, "cut.mixlib": "PK\3\4 and no more"}
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    done = run("mixsplit", "search", demo / "run.mzML", "-o", "r.idXML", *words, cwd=tmp_path, check=False)
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert (done.returncode, line[:7]) == (1, "Error: ")
    assert message in line
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, mixsplit_plugin.cli; print({'numpy', 'numba', 'celery', 'pyopenms'} & set(sys.modules))"
    )
    assert run(sys.executable, "-c", code).stdout == "set()\n"


def test_compiling_is_announced_once_and_cached_outside_the_install(tmp_path):
    code = (
        "from mixsplit_plugin.console import show_log; show_log(); "
        "from mixsplit.engine.ion_model import rank_class; print(rank_class(6))"
    )
    first, second = (run(sys.executable, "-c", code, env={"MIXSPLIT_CACHE": str(tmp_path)}) for _ in range(2))
    assert (first.stdout, second.stdout, second.stderr) == ("2\n", "2\n", "")
    assert first.stderr.count("Compiling") == 1
    assert list(tmp_path.rglob("*rank_class*.nbi"))
