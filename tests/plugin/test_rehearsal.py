"""`mixsplit prepare` leaves no kernel for a job to compile."""

import json
import sys

import pytest
from click.testing import CliRunner

from mixsplit.errors import OutputError
from mixsplit_plugin.commands import prepare
from tests.support import PROJECT, REFERENCE, run


def real_jobs():
    """Jobs on files and with settings that the rehearsal has not, as a kernel may be called in a new form."""
    yield ["example", "second", "--seed", "2"]
    simulated = ["search", "second/run.mzML", "--tsv", "x.tsv"]
    yield [
        *simulated,
        "--fasta",
        "second/proteins.fasta",
        "--enzyme",
        "Lys-C",
        "--fragment-tolerance",
        "0.5Da",
    ]
    yield ["search", "rest.mgf", "--fasta", "proteins.fasta", "--specificity", "none", "--tsv", "x.tsv"]
    yield ["library", "build", "second/library.msp", "--shards", "3", "-o", "x.mixlib"]
    yield [*simulated, "rest.mgf", "--library", "x.mixlib", "--max-peptides", "1", "--report", "x.html"]
    yield ["library", "export", "x.mixlib", "-o", "x.msp"]
    if (data := REFERENCE / "data").exists():
        library = data / "mixtures/orbitrap/library.msp.gz"
        yield ["search", str(data / "hek/hek4.mzML"), "--library", str(library), "-o", "x.idXML"]


def test_the_rehearsal_uses_every_kernel_in_every_form(tmp_path):
    words = [sys.executable, "-m", "tests.kernels", json.dumps(list(real_jobs()))]
    found = json.loads(run(*words, cwd=tmp_path, env={"PYTHONPATH": str(PROJECT)}).stdout)
    assert found["kernels"] > 150
    assert not found["never reached"], "\n".join(found["never reached"])
    assert not found["used in another form"], json.dumps(found["used in another form"], indent=1)


@pytest.fixture
def rehearsals(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXSPLIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(prepare, "_rehearse", lambda: done.append(True))
    done = []
    return done


def test_a_worker_prepares_once_and_the_command_always(rehearsals, tmp_path):
    prepare.prepare_if_needed()
    prepare.prepare_if_needed()
    assert len(rehearsals) == 1
    assert str(tmp_path / "cache") in CliRunner().invoke(prepare.prepare).output
    assert len(rehearsals) == 2


def test_a_cache_that_cannot_be_kept_is_not_filled(rehearsals, tmp_path, caplog):
    (tmp_path / "cache").touch()
    assert isinstance(CliRunner().invoke(prepare.prepare).exception, OutputError)
    prepare.prepare_if_needed()
    assert "set MIXSPLIT_CACHE to another folder" in caplog.text
    assert not rehearsals


def test_a_failed_rehearsal_is_told_and_tried_again(tmp_path, monkeypatch, caplog):
    (tmp_path / "numpy.py").write_text("raise SystemExit('this NumPy is broken')")
    monkeypatch.setenv("MIXSPLIT_CACHE", str(tmp_path / "cache"))
    assert not prepare._receipt().exists()
    monkeypatch.syspath_prepend(tmp_path)
    prepare.prepare_if_needed()
    assert "a trial job ended with status 1: this NumPy is broken" in caplog.text
    assert not prepare._receipt().exists()


def test_compiling_is_announced_once_however_many_children_do_it():
    code = (
        "import logging; from mixsplit_plugin.console import show_log; show_log(); "
        "from mixsplit.runtime import compiled; "
        "[logging.getLogger(compiled.__name__).info(compiled.COMPILING) for child in range(3)]"
    )
    assert run(sys.executable, "-c", code).stderr.count("Compiling") == 1
