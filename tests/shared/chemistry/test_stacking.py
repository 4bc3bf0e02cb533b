"""Modifications add up or exclude each other as their chemistry says, however their sites are spelled."""

import pytest

import mixsplit
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.formats.results.openms_peptides import openms_sequence
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.settings import parse_rules
from mixsplit.unrestricted.proteome import fixed_modifications
from tests.indexes import ions_of, make_index

TAG, CAM, HEAVY = "TMT6plex (K,N-term)", "Carbamidomethyl (C)", "Label:13C(6)15N(2) (K)"
PYRO, RING = "Gln->pyro-Glu (N-term Q)", "Ammonia-loss (N-term C)"
CASES = [
    ([HEAVY], ["GG (K)"], "GASDEFK[Lys8] GASDEFK[Lys8][GG]"),
    (["+8.0142 (K)"], ["Label:13C(6)15N(2)+GG (K)"], "GASDEFK[Lys8] GASDEFK[Label:13C(6)15N(2)+GG]"),
    ([HEAVY], ["Label:2H(4) (K)"], "GASDEFK[Lys8] GASDEFK[Label:2H(4)]"),
    ([], [HEAVY, "GG (K)"], "GASDEFK GASDEFK[Lys8] GASDEFK[GG] GASDEFK[Lys8][GG]"),
    ([HEAVY, "Label:18O(2) (C-term)"], [], "GASDEFK[Lys8]-[Label:18O(2)]"),
    ([HEAVY, TAG], ["Acetyl (K)"], "[TMT6]-K[Lys8][TMT6]PASDEF [TMT6]-K[Lys8][Acetyl]PASDEF"),
    ([TAG], [PYRO, "Deamidated (Q)"], "[TMT6]-QASDEFR [TMT6]-Q[Deamidated]ASDEFR Q[Gln->pyro-Glu]ASDEFR"),
    ([TAG], ["-18.0106 (N-term E)"], "[TMT6]-EASDGFR E[Glu->pyro-Glu]ASDGFR"),
    ([TAG, PYRO], [], "Q[Gln->pyro-Glu]ASDEFR"),
    ([], ["Gln->pyro-Glu (Q)", "Acetyl (N-term)"], "QASQEFR [Acetyl]-QASQEFR Q[Gln->pyro-Glu]ASQEFR"),
    (["Label:15N(2) (Q)"], [PYRO], "Q[Label:15N(2)]ASDEFR Q[Label:15N(2)][Gln->pyro-Glu]ASDEFR"),
    ([TAG, "Acetyl (Protein N-term)"], ["Phospho (S)"], "[Acetyl]-SAGDEFR [Acetyl]-S[Phospho]AGDEFR"),
    ([TAG, CAM], [RING, "Pyro-carbamidomethyl (N-term C)"], "[TMT6]-C[CAM]ASDEFR C[PCm]ASDEFR"),
    ([CAM], [RING], "C[CAM]ASC[CAM]EFR C[PCm]ASC[CAM]EFR"),
]


@pytest.mark.parametrize(("fixed", "variable", "forms"), CASES)
def test_an_index_lists_the_forms_that_can_exist(tmp_path, fixed, variable, forms):
    expected = sorted(map(parse_peptide, forms.split()), key=str)
    rules = {"fixed_modifications": fixed or ["none"], "variable_modifications": variable or ["none"]}
    index = make_index(tmp_path, {"A": expected[0].sequence}, max_charge=2, **rules)
    assert sorted((ion.peptide for ion in ions_of(index) if not ion.is_decoy), key=str) == expected


@pytest.mark.parametrize(("fixed", "variable", "forms"), CASES)
def test_a_network_tries_the_same_forms(fixed, variable, forms):
    expected = set(map(parse_peptide, forms.split()))
    chemistry = Chemistry(parse_rules(fixed), parse_rules(variable))
    assert set(chemistry.forms(min(form.sequence for form in expected), True, True)) == expected


def test_a_network_weighs_stacked_residues_and_rings():
    chemistry = Chemistry(
        parse_rules([HEAVY, CAM]), parse_rules(["GG (K)", "Pyro-carbamidomethyl (N-term C)"])
    )
    assert chemistry.masses_of("K") == pytest.approx([136.109162, 250.152089])
    assert chemistry.shifts_at("N") == {0, -17.026549}


@pytest.mark.parametrize("form", sorted({form for *_, forms in CASES for form in forms.split()}))
def test_each_form_is_read_back_from_proforma_and_by_openms(form):
    oms, peptide = pytest.importorskip("pyopenms"), parse_peptide(form)
    assert parse_peptide(peptide.proforma) == peptide
    theirs = oms.AASequence.fromString(openms_sequence(peptide))
    assert theirs.getMonoWeight() == pytest.approx(peptide.mass, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "apart"),
    [
        (TAG, ["TMT6plex (K)", "TMT6plex (N-term)"]),
        ("TMT6plex(Nterm / K)", ["TMT6plex (K)", "TMT6plex (N-term)"]),
        ("Acetyl (K and protein N-terminus)", ["Acetyl (K)", "Acetyl (Protein N-term)"]),
        ("Phospho (S, T, Y)", ["Phospho (STY)"]),
        ("-17.0265 (N-term Q; N-term C)", [PYRO, RING]),
    ],
)
def test_several_sites_in_one_setting(text, apart):
    assert parse_rules([text]) == parse_rules(apart)


@pytest.mark.parametrize("text", ["Acetyl (K,)", "Acetyl (K,Z)", "Ammonia-loss (N-term C,N)"])
def test_unclear_sites_are_refused(text):
    with pytest.raises(mixsplit.SettingsError, match=r"needs a site|ambiguous"):
        parse_rules([text])


def test_align_adds_a_tag_to_a_label(caplog):
    assert fixed_modifications([HEAVY, TAG])["K"].mass == pytest.approx(237.177131)
    assert "fixed on residues only" in caplog.text
