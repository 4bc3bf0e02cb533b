"""Quantities of a small label-free experiment, as a user gets them."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import mixsplit
from mixsplit.experiment.quantities import ms1
from mixsplit.formats.runs.design import Sample
from mixsplit.results.msstats import msstats_parts
from mixsplit.runtime.execution import LocalExecutor
from mixsplit_plugin.cli import cli
from tests.chromatograms import label_free_experiment
from tests.experiments import accepting, simulated_search
from tests.support import read_tsv, run


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    runs, ratios = label_free_experiment(folder)
    return mixsplit.search(runs, folder / "library.msp", threads=1), ratios


def changed(result, **fields):
    return mixsplit.SearchResult(dataclasses.replace(result._experiment, **fields))


def with_settings(result, **settings):
    return changed(result, settings=dataclasses.replace(result._experiment.settings, **settings))


def test_precursors_are_identified_or_transferred(searched):
    result, ratios = searched
    table = result.to_pandas("precursors")
    matched = set(result.to_pandas()[["run", "peptide", "charge"]].itertuples(index=False))
    is_matched = np.array(
        [row in matched for row in table[["run", "peptide", "charge"]].itertuples(index=False)]
    )
    assert is_matched.sum() == len(matched)
    transferred = table[~is_matched]
    assert set(transferred.source) == {"transferred"}
    assert len(transferred) > 0.9 * (2 * 120 + 2 * 96)
    assert (transferred.q_value <= 0.01).all()
    assert (transferred.run.str.startswith("B") & (transferred.peptide.map(ratios) == 0)).mean() < 0.02
    assert not table.is_decoy.any()
    assert table.quantity.notna().mean() > 0.98


def test_peptides_and_proteins_have_the_planted_ratios(searched, tmp_path):
    result, ratios = searched
    peptides, proteins = result.to_pandas("peptides"), result.to_pandas("proteins")
    peptides["ratio"] = peptides.peptide.map(ratios)
    proteins["ratio"] = proteins.proteins.map(peptides.groupby("proteins").ratio.first())
    for table in peptides, proteins:
        error = np.log2(table["quantity:B2.mzML"] / table["quantity:A1.mzML"] / table.ratio)[table.ratio > 0]
        assert (error.abs() < 0.1).mean() > 0.9
        assert table["quantity:B1.mzML"][table.ratio == 0].isna().mean() > 0.9
    result.write_tsv(tmp_path / "proteins.tsv", "proteins")
    cells = [row["quantity:B1.mzML"] for row in read_tsv(tmp_path / "proteins.tsv")]
    assert "" in cells
    assert min(float(cell) for cell in cells if cell) > 0


def test_no_transfer(searched):
    assert set(with_settings(searched[0], transfer=False).to_pandas("precursors").source) == {"identified"}


def test_neither_threads_nor_writing_everything_move_a_quantity(searched):
    usual, ion = searched[0].to_pandas("precursors"), ["run", "peptide", "charge"]
    pd.testing.assert_frame_equal(
        usual, changed(searched[0], searched_on=LocalExecutor(2)).to_pandas("precursors")
    )
    everything = with_settings(searched[0], fdr=1.0).to_pandas("precursors")
    assert everything.is_decoy.any()
    pd.testing.assert_frame_equal(usual[[*ion, "quantity"]], usual[ion].merge(everything)[[*ion, "quantity"]])


def test_nothing_is_traced_unless_an_output_needs_it(searched, tmp_path, monkeypatch):
    monkeypatch.setattr(ms1, "measure", lambda *_: pytest.fail("a run was traced"))
    result = changed(searched[0])
    result.write_idxml(tmp_path / "result.idXML")
    result.write_tsv(tmp_path / "result.tsv")
    assert "quantities" not in result.summary()


def test_a_search_that_accepts_nothing(searched):
    result = accepting(searched[0], lambda one: one.place < 0)
    for table in "precursors", "peptides", "proteins":
        assert result.to_pandas(table).empty


def test_runs_without_ms1_say_why(tmp_path):
    result = simulated_search(tmp_path, runs=["a.mgf", "b.mgf"])[0]
    assert result.to_pandas("peptides").filter(like="quantity:").isna().to_numpy().all()
    assert result.to_pandas("precursors").retention_time.notna().all()
    assert result.summary().count("No quantities for a.mgf, b.mgf: no MS1 scans.") == 1


def test_files_that_have_gone_or_changed_cost_only_their_quantities(searched, tmp_path):
    runs = list(searched[0]._experiment.runs)
    shutil.copy(runs[2].file.path, tmp_path / "A2.mzML")
    for number in 0, 1:
        file = dataclasses.replace(runs[number].file, path=tmp_path / runs[number].file.path.name)
        runs[number] = dataclasses.replace(runs[number], file=file)
    result = changed(searched[0], runs=runs)
    assert result.to_pandas("proteins").filter(like="quantity:").any().tolist() == [False, False, True, True]
    assert "A1.mzML: its file could not be read again" in result.summary()
    assert "A2.mzML: its file has changed since the search" in result.summary()


@pytest.mark.parametrize("fractions", [(1, 1, 1, 1), (1, 2, 1, 2)])
def test_msstats_has_the_precursors_with_their_samples(searched, fractions):
    result, paths = searched[0], searched[0]._experiment.paths
    design = {path: Sample(path.name[0], path.stem, n) for path, n in zip(paths, fractions, strict=True)}
    table = pd.concat(map(pd.DataFrame, msstats_parts(result._quantities, design)))
    ions = result.to_pandas("precursors").dropna(subset="quantity")
    both = table.merge(
        ions, left_on=["Run", "PeptideSequence", "PrecursorCharge"], right_on=["run", "peptide", "charge"]
    )
    assert len(both) == len(table) == len(ions)
    assert both.Intensity.to_numpy() == pytest.approx(both.quantity.to_numpy(), rel=1e-6)
    assert (both.ProteinName == both.proteins).all()
    assert (both.Condition == both.run.str[0]).all()
    assert ("Fraction" in table) == (2 in fractions)


def test_the_command_writes_msstats_and_refuses_a_bad_design_at_once(searched, tmp_path):
    runs, design, output = searched[0]._experiment.paths[1:3], tmp_path / "sdrf.tsv", tmp_path / "msstats.csv"
    words = ["search", *runs, "--library", runs[0].with_name("library.msp"), "--threads", "1"]
    words = list(map(str, [*words, "--design", design, "--msstats", output]))
    rows = [
        "source name\tcomment[data file]\tfactor value[dose]",
        'one\tA2.raw\t"1,5 mg"',
        "two\tB1.raw\tnone",
    ]
    design.write_text("\n".join(rows[:2]))
    assert "has no row for the run B1.mzML" in run("mixsplit", *words, check=False).stderr
    design.write_text("\n".join(rows))
    assert CliRunner().invoke(cli, words).exit_code == 0
    samples = pd.read_csv(output)[["Run", "Condition", "BioReplicate"]].drop_duplicates()
    assert samples.to_numpy().tolist() == [["A2.mzML", "1,5 mg", "one"], ["B1.mzML", "none", "two"]]
