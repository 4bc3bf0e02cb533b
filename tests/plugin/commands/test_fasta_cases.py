"""FASTA files and modification settings of kinds that engines are known to misread."""

import pytest

import mixsplit
from mixsplit.chemistry.modifications import parse_peptide
from tests.support import reference


def search(case, run="run.mgf", fasta="db.fasta", **settings):
    folder, settings = reference(f"cases/{case}"), mixsplit.SearchSettings(fdr=1, **settings)
    return mixsplit.search(folder / run, fasta=folder / fasta, settings=settings, threads=1)


def best(result):
    return result.to_pandas().query("component == 1").set_index("spectrum_id")


def test_a_decoy_mark_between_bars():
    table = best(search("decoy-mark"))
    assert table.is_decoy.to_dict() == {"target": False, "decoy": True}
    assert table.proteins["decoy"] == "sp|P00001_REVERSED|TEST_HUMAN"


def test_a_stop_ends_the_protein():
    table = best(search("stop-codon"))
    assert table.sequence.tolist() == ["VLDEFTGSAYN", "TFDELGNWSAQ", "MLHEVYDAGSK"]
    assert table.proteins.tolist() == ["orf1", "orf2", "orf2"]


def test_a_repeated_accession_gives_two_groups_and_a_warning():
    result = search("repeated-accession")
    assert sorted(result.to_pandas("proteins").proteins) == ["Protein", "Protein#2"]
    assert "accession is repeated" in result.summary()


def test_a_cyclised_terminus_has_no_tag():
    rules = {
        "fixed_modifications": ["TMT6plex (K,N-term)"],
        "variable_modifications": ["Gln->pyro-Glu (N-term Q)"],
    }
    assert best(search("blocked-terminus", **rules)).peptide["pyro_noTMT"] == "Q[Gln->pyro-Glu]LEDFGAVYSR"
    assert not any(
        "pyro" in text for text in search("blocked-terminus", "impossible.mgf", **rules).to_pandas().peptide
    )


@pytest.mark.parametrize(
    ("name", "fixed", "variable", "title", "mz"),
    [
        ("silac", ["Label:13C(6)15N(2) (K)", "Label:13C(6)15N(4) (R)"], "GG (K)", "heavyGG", 739.908),
        ("ammonia", ["Carbamidomethyl (C)"], "Ammonia-loss (N-term C)", "pyrocam", 676.801),
    ],
)
def test_modifications_add_up(name, fixed, variable, title, mz):
    rules = {"fixed_modifications": fixed, "variable_modifications": [variable]}
    table = best(search("stacked-modifications", f"{name}.mgf", f"{name}.fasta", **rules))
    assert parse_peptide(table.peptide[title]).mz(2) == pytest.approx(mz, abs=1e-3)
