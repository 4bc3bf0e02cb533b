"""Config files, logs, folders and lists, and outputs by name, through the command line and the node."""

import logging
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from mixsplit import InputError, MixSplitError, OutputError, SearchSettings, SettingsError
from mixsplit_plugin.cli import cli
from mixsplit_plugin.console import LOGGERS
from mixsplit_plugin.topp.tool import run_tool
from tests.experiments import simulated_search
from tests.shared.network.sample import write_sample
from tests.support import read_tsv

OPTIONS = "--library library.msp --window 2 --threads 1"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everyday")
    (folder / "runs").mkdir()
    simulated_search(folder, "run.{0}.{0}.2", runs=("runs/a.mgf", "runs/b.mgf"))
    return folder


@pytest.fixture(autouse=True)
def here(data, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(data, tmp_path / "here"))
    monkeypatch.delenv("MIXSPLIT_BROKER", raising=False)
    for logger in map(logging.getLogger, LOGGERS):
        for name in ("level", "propagate", "handlers"):
            monkeypatch.setattr(logger, name, [] if name == "handlers" else getattr(logger, name))


def mixsplit(words):
    cli(words.split(), standalone_mode=False)


def test_a_written_config_repeats_the_search_and_flags_win(capsys):
    mixsplit(f"search runs {OPTIONS} --max-peptides 2 --tsv a.tsv --write-config runs/s.toml --log a.log -q")
    assert capsys.readouterr() == ("", "")
    log, first = Path("a.log").read_text(), Path("a.tsv").read_bytes()
    assert "At 1% FDR:" in log
    assert "TT " in log
    assert set(tomllib.loads(Path("runs/s.toml").read_text())) == {
        "runs",
        "library",
        "tsv",
        *SearchSettings().record(),
    }
    Path("a.tsv").unlink()
    mixsplit("search --config runs/s.toml --threads 1")
    assert Path("a.tsv").read_bytes() == first
    assert "TT " not in capsys.readouterr().out
    mixsplit("search runs/a.mgf --config runs/s.toml --max-peptides 4 --peptides b.csv --threads 1")
    assert Path("a.tsv").read_bytes() == first
    assert pd.read_csv("b.csv")[["best_run", "settings"]].drop_duplicates().to_numpy().tolist() == [
        ["a.mgf", "window=2"]
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frd = 0.1", "frd is no setting; did you mean fdr"),
        ("fdr = 2", "fdr: must be at most 1"),
        ("max-peptides = 'two'", "max peptides: expected int"),
        ("[search]\nfdr = 0.1", "is a section"),
        ("tsv = ['a', 'b']", "tsv takes one path"),
        (r'tsv = "C:\new"', "in single quotes"),
        (r'tsv = "C:\data"', "in single quotes"),
        ("fdr 0.1", "not valid TOML.*line 1"),
    ],
)
def test_a_bad_config_is_named_with_its_fault(text, cause):
    Path("bad.toml").write_text(text)
    with pytest.raises(MixSplitError, match=f"bad.toml.*{cause}"):
        mixsplit("search runs --config bad.toml")


def test_a_list_and_outputs_by_name(capsys):
    Path("runs/all.txt").write_text("# Two runs\nb.mgf\r\n\nruns/a.mgf\n")
    for _ in range(2):
        mixsplit(f"search runs/all.txt {OPTIONS} -o r.mzTab --tsv t.parquet --per-run new/ids")
    assert Path("r.mzTab").read_text().startswith("MTD\tmzTab-version\t1.0.0\n")
    assert sorted(path.name for path in Path("new/ids").iterdir()) == ["a.idXML", "b.idXML"]
    table = pd.read_parquet("t.parquet")
    assert table["run"].unique().tolist() == ["b.mgf", "a.mgf"]
    assert table["scan"].tolist() == [int(title.split(".")[1]) for title in table["spectrum_id"]]
    assert f"At 1% FDR: {len(table)} PSMs, " in capsys.readouterr().out
    mixsplit("plot t.parquet runs/a.mgf -o figure.svg")
    assert Path("figure.svg").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("words", "kind", "cause"),
    [
        ("runs -o r.pep.xml", SettingsError, "not pepxml; .*IDFileConverter"),
        ("runs --peptides p.xlsx --per-run new/ids", SettingsError, "not xlsx"),
        ("runs --pin p.parquet", SettingsError, "not parquet"),
        ("runs --per-run library.msp", OutputError, "is a file"),
        ("runs --per-run . -o a.idXML", OutputError, "named for two outputs"),
        ("runs --per-run . --ids b.idXML", OutputError, "is also an input"),
        ("list.txt --tsv list.txt", OutputError, "is also an input"),
        ("runs --config c.toml --tsv c.toml", OutputError, "is also an input"),
        ("runs --mzid runs/a.mgf", OutputError, "holds a run"),
        ("runs -o r --write-config library.msp", OutputError, "another file"),
        ("runs -o r --write-config r", OutputError, "another file"),
        ("list.txt -o r --log list.txt", OutputError, "another file"),
        ("gone.txt -o r", InputError, "gone.txt, line 2: c.mgf does not exist"),
        (". -o r", InputError, "a folder with no .mzml"),
    ],
)
def test_what_is_refused_before_the_search_leaves_everything_as_it_was(words, kind, cause, monkeypatch):
    texts = {
        "list.txt": "runs/a.mgf",
        "gone.txt": "runs/a.mgf\nc.mgf",
        "c.toml": "seed = 2",
        "b.idXML": "<IdXML",
    }
    for name, text in texts.items():
        Path(name).write_text(text)
    monkeypatch.setattr("mixsplit.searching.open_search", None)
    before = {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}
    with pytest.raises(kind, match=cause):
        mixsplit(f"search {words} {OPTIONS}")
    assert {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")} == before


def test_a_folder_with_one_run_in_two_formats_is_refused():
    shutil.copy("runs/a.mgf", "runs/a.mzML")
    with pytest.raises(InputError, match=r"holds both a\.mgf and a\.mzML"):
        mixsplit(f"search runs {OPTIONS} -o r.idXML")


def test_the_log_has_the_error():
    Path("runs/c.toml").write_text("log = '../a.log'\nquiet = true")
    with pytest.raises(InputError):
        mixsplit("search runs --library absent.msp -o r.idXML --config runs/c.toml")
    assert "Error: absent.msp" in Path("a.log").read_text()


def test_other_commands_write_tables_by_name_and_need_no_other_output():
    run, fasta = write_sample(Path())
    mixsplit(f"network {run} --pairs p.parquet --clusters c.csv --threads 1")
    mixsplit(f"align {run} --fasta {fasta} --tsv a.parquet --threads 1")
    assert pd.read_parquet("p.parquet")["mass_difference"].dtype == float
    assert "spectrum_id" in pd.read_csv("c.csv")
    assert len(pd.read_parquet("a.parquet")["peptide"])
    with pytest.raises(SettingsError, match="MzTabExporter"):
        mixsplit(f"align {run} --fasta {fasta} -o a.mzTab")


def test_a_run_that_is_left_out_takes_no_other_runs_name():
    Path("runs/0.mgf").write_text("BEGIN IONS\n1 2")
    with pytest.raises(SystemExit, match="3"):
        mixsplit(f"search runs {OPTIONS} --per-run ids --skip-damaged")
    assert {path.name: "b.mgf]" in path.read_text() for path in Path("ids").iterdir()} == {
        "a.idXML": False,
        "b.idXML": True,
    }


def test_the_node_takes_one_output_for_each_run(capsys):
    def node(words):
        return run_tool(
            "MixSplitSearch", f"-in runs/a.mgf runs/b.mgf -lib library.msp -window 2 {words}".split()
        )

    assert node("-out_per_run x.idXML") == node("-out x.pepXML") == 6
    assert "2, not 1" in capsys.readouterr().err
    assert node("-out_per_run x.idXML y.idXML -out_tsv t.tsv") == 0
    rows = read_tsv("t.tsv")
    assert (
        Path("y.idXML").read_text().count("<PeptideHit") == sum(row["run"] == "b.mgf" for row in rows) > 100
    )
