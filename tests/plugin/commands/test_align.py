"""`mixsplit align` and MixSplitAlign as a user calls them, here and on workers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import mixsplit
from mixsplit.errors import OutputError
from mixsplit_plugin.cli import cli
from mixsplit_plugin.report.alignment import write_plots
from tests.cluster import Cluster
from tests.planted import plant, random_protein, save_fasta, save_run
from tests.support import read_tsv, run

TITLE = "=<b>$x_1$ & co"


def align(folder, name, *options):
    paths = [folder / f"{name}.{kind}" for kind in ("idXML", "tsv")]
    words = ["align", folder / "run.mgf", "--fasta", folder / "p.fasta", "-o", paths[0], "--tsv", paths[1]]
    return CliRunner().invoke(cli, list(map(str, [*words, *options])), catch_exceptions=False).output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three spectra of known proteins and one of none, with the results of a plain call."""
    folder, random = tmp_path_factory.mktemp("align"), np.random.default_rng(1)
    proteins = {f"P{number}": random_protein(random, 200) for number in range(3)}
    spectra = [plant(random, name, sequence[20:36], n_mass=42.010565) for name, sequence in proteins.items()]
    spectra[0] = replace(spectra[0], native_id=TITLE)
    spectra[1] = replace(spectra[1], precursor_mz=None, charges=())
    save_run(folder / "run.mgf", [*spectra, plant(random, "foreign", random_protein(random, 14))])
    save_fasta(folder / "p.fasta", proteins)
    assert "3 accepted at 1% FDR" in align(folder, "local", "--plot", folder / "local.pdf")
    return folder


def test_openms_reads_what_the_table_says(folder):
    import pyopenms

    rows, proteins, peptides = read_tsv(folder / "local.tsv"), [], pyopenms.PeptideIdentificationList()
    pyopenms.IdXMLFile().load(str(folder / "local.idXML"), proteins, peptides)
    assert [row["proteins"] for row in rows] == ["P0", "P1", "P2"]
    assert [row["spectrum_id"] for row in rows] == [f"'{TITLE}", "P1", "P2"]
    for row, identification in zip(rows, peptides, strict=True):
        (hit,) = identification.getHits()
        assert hit.getSequence().toUnmodifiedString() == row["sequence"]
        assert hit.getScore() == pytest.approx(float(row["q_value"]), rel=1e-5)
        assert hit.getMetaValue("n_terminal_mass") == pytest.approx(42.01, abs=0.02)
        assert (row["run"], row["is_decoy"], row["version"]) == ("run.mgf", "false", mixsplit.__version__)


def test_ids_leave_only_the_unexplained_spectra(folder):
    said = align(folder, "rest", "--ids", folder / "local.idXML", "--fdr", 1)
    assert "Left out 3 spectra" in said
    assert [row["spectrum_id"] for row in read_tsv(folder / "rest.tsv")] == ["foreign"]


def test_nothing_left_to_align_is_no_error(folder, tmp_path):
    run_path = save_run(tmp_path / "run.mgf", [plant(np.random.default_rng(1), "s", "LSEDYFGVHNTPAEMLR")])
    save_fasta(tmp_path / "p.fasta", {"P": "LSEDYFGVHNTPAEMLR"})
    mixsplit.align(run_path, tmp_path / "p.fasta").write_idxml(tmp_path / "all.idXML")
    said = align(tmp_path, "none", "--ids", tmp_path / "all.idXML", "--plot", tmp_path / "none.svg")
    assert "Aligned 0 spectra" in said
    assert read_tsv(tmp_path / "none.tsv") == []
    assert "No alignment was accepted" in (tmp_path / "none.svg").read_text()


def test_the_pdf_has_a_page_per_alignment(folder):
    assert len(re.findall(rb"/Type /Page\b", (folder / "local.pdf").read_bytes())) == 3


def test_the_plot_shows_the_best_alignment_and_keeps_text_as_text(folder):
    from lxml import etree

    result = mixsplit.align(folder / "run.mgf", folder / "p.fasta")
    write_plots(result, folder / "best.svg")
    texts = ["".join(text.itertext()) for text in etree.parse(folder / "best.svg").iter("{*}text")]
    best = result.to_pandas().sort_values("p_value").iloc[0]
    assert f"run.mgf, {best.spectrum_id}" in texts
    assert best.sequence[::-1] in "".join(text for text in texts if len(text) == 1)
    assert any("N-terminus +42.0" in text for text in texts)
    assert "10⁰" in texts


def test_a_plot_of_an_unknown_format_is_refused(folder):
    with pytest.raises(OutputError, match="needs the extension"):
        align(folder, "refused", "--plot", folder / "plot.gif")
    assert not (folder / "refused.idXML").exists()


def test_the_node_on_workers_gives_the_bytes_of_a_local_call(folder):
    with Cluster(folder) as cluster:
        worker = cluster.start_worker()
        inputs = ("-in", folder / "run.mgf", "-fasta", folder / "p.fasta")
        outputs = ("-out", folder / "pool.idXML", "-out_tsv", folder / "pool.tsv")
        run("MixSplitAlign", *inputs, *outputs, "-broker", cluster.url)
        assert worker.running
    assert (folder / "pool.tsv").read_bytes() == (folder / "local.tsv").read_bytes()
