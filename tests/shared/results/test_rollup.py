"""The peptide and protein tables."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from mixsplit import SearchResult, SettingsError
from mixsplit.confidence.proteins import protein_groups
from mixsplit.library.entries import protein_columns
from tests.experiments import accepting, simulated_search
from tests.support import read_tsv


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rollup")
    return simulated_search(folder, "@scan={}", "=P{}", ["a.mgf", '=b".mgf'], peaks_per_window=1000)


def changed(result, **changes):
    return SearchResult(dataclasses.replace(result._experiment, **changes))


def test_ion_current_is_summed_by_share(search):
    result, truth = search
    frame, peptides = result.to_pandas(), result.to_pandas("peptides").set_index("peptide")
    frame["current"] = frame.ion_current_share * [
        truth[title][1].intensity.sum() for title in frame.spectrum_id
    ]
    by_run = frame.pivot_table("current", "peptide", "run", "sum", fill_value=0).loc[peptides.index]
    assert set(peptides.index) == set(frame.peptide)
    np.testing.assert_allclose(peptides.ion_current, by_run.sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(peptides["ion_current:a.mgf"], by_run["a.mgf"], rtol=1e-4)
    groups = frame.assign(later=frame.component > 1, mixed=frame.verdict == "mixture").groupby("peptide")
    expected = groups.agg(
        matches=("run", "size"),
        later_matches=("later", "sum"),
        mixture_matches=("mixed", "sum"),
        q_value=("peptide_q_value", "first"),
        pep=("pep", "min"),
    )
    pd.testing.assert_frame_equal(peptides[expected.columns].sort_index(), expected)


def test_ion_current_recovers_the_simulated_amounts(search):
    result, truth = search
    planted = pd.DataFrame(
        [
            (ion.peptide.proforma, 1e5 * alpha * ion.peaks.intensity.sum())
            for m, _ in truth.values()
            for ion, alpha in m
        ]
    )
    found = result.to_pandas("peptides").set_index("peptide").ion_current
    ratio = (found / planted.groupby(0)[1].sum()).dropna()
    assert len(ratio) > 250
    assert ratio.between(0.8, 1.25).mean() > 0.9


def test_proteins_sum_their_peptides(search):
    peptides, proteins = (
        search[0].to_pandas("peptides"),
        search[0].to_pandas("proteins").set_index("proteins"),
    )
    expected = peptides.groupby("proteins").agg(
        sequences=("sequence", "nunique"), matches=("matches", "sum"), ion_current=("ion_current", "sum")
    )
    pd.testing.assert_frame_equal(proteins[expected.columns].sort_index(), expected)
    assert (
        proteins.q_value.to_dict()
        == search[0].to_pandas().groupby("proteins").protein_q_value.first().to_dict()
    )


def test_a_shared_peptide_counts_once_and_an_unmapped_one_never(search):
    experiment, catalogue = search[0]._experiment, search[0]._experiment.catalogue
    sequences = np.array(
        [peptide.sequence for peptide in experiment.peptides(np.arange(len(catalogue.keys)))]
    )
    own, shared, other = search[0].to_pandas().sequence.unique()[:3]
    named = {own: ("A",), shared: ("A", "B"), other: ("B",)}
    proteins = [named.get(sequence, ()) for sequence in sequences]
    scores, entries = 2.0 * (sequences == own) + (sequences == other), catalogue.entries
    groups = protein_groups(proteins, scores, entries.is_decoy, ~entries.is_decoy)
    entries = dataclasses.replace(entries, **protein_columns(proteins))
    catalogue = dataclasses.replace(catalogue, entries=entries, groups=groups)
    table = changed(search[0], catalogue=catalogue).to_pandas("proteins")
    assert table[["proteins", "sequences", "unique_sequences"]].to_numpy().tolist() == [
        ["A", 2, 1],
        ["B", 1, 1],
    ]
    current = search[0].to_pandas("peptides").set_index("sequence").ion_current
    assert table.ion_current.tolist() == pytest.approx([current[own] + current[shared], current[other]])


def test_an_fdr_of_one_lists_decoys_too(search):
    everything = changed(search[0], settings=dataclasses.replace(search[0]._experiment.settings, fdr=1))
    for table in ("peptides", "proteins"):
        assert not search[0].to_pandas(table).is_decoy.any()
        assert everything.to_pandas(table).is_decoy.any()
        assert everything.to_pandas(table).matches.sum() == len(everything)


@pytest.mark.parametrize("table", ["components", "peptides", "proteins"])
def test_files_hold_no_formula_and_record_their_origin(search, table, tmp_path):
    search[0].write_tsv(tmp_path / "table.tsv", table)
    rows, frame = read_tsv(tmp_path / "table.tsv"), search[0].to_pandas(table)
    assert [row["proteins"] for row in rows] == ["'" + text for text in frame.proteins]
    assert list(rows[0]) == [*frame.columns, "version", "library_hash", "settings"]
    assert not any(cell.startswith(("=", "@")) for row in rows for cell in [*row, *row.values()])
    assert rows[0]["library_hash"] == frame.attrs["library_hash"]


@pytest.mark.parametrize("table", ["peptides", "proteins"])
def test_an_empty_table_keeps_its_columns(search, table, tmp_path):
    empty = accepting(search[0], lambda run: False)
    empty.write_tsv(tmp_path / "table.tsv", table)
    assert (tmp_path / "table.tsv").read_text().split()[:-3] == list(search[0].to_pandas(table).columns)


def test_an_unknown_table_is_refused(search):
    with pytest.raises(SettingsError, match="components, peptides or proteins"):
        search[0].to_pandas("genes")
