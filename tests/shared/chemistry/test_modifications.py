import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import proforma

from mixsplit.chemistry import unimod
from mixsplit.chemistry.modifications import PeptideError, build_peptide, parse_peptide, parse_rule
from mixsplit.chemistry.peptide import N_TERMINUS, RESIDUE_MASSES, Modification
from mixsplit.errors import SettingsError

SPELLINGS = {
    "AM[Oxidation]C[Carbamidomethyl]K": [
        "AM(Oxidation)C(Carbamidomethyl)K",
        "AM[oxidation]C[CARBAMIDOMETHYL]K",
        "AM(UniMod:35)C(UniMod:4)K",
        "AM[UNIMOD:35]C[U:Carbamidomethyl]K",
        "AM[MOD:00719]C[MOD:01060]K",
        "AM[+15.994915]C[+57.021464]K",
        "AM[+15,995]C[+57,021]K",
        "AM[+16.0]C[+57.0]K",
        "AM[+16]C[+57]K",
        "AM(+15.99)C(+57.02)K",
        "AM+15.995C+57.021K",
        "AM[147]C[160]K",
        "AM[147.0354]C[160.0307]K",
        "AM[15.9949]C[57.0215]K",
        "AM(O)C(CAM)K",
        "AM[Oxi]C[CAM]K",
        "_AM[Oxidation (M)]C[Carbamidomethyl (C)]K_",
        "_AM(Oxidation (M))C(Carbamidomethyl (C))K_",
        "_AM[+O]C[+C2+H3+N+O]K_",
        "AM[Formula:O]C[Formula:H3 C2 N O]K",
        "AM[Common Variable:Oxidation on M]C[Common Fixed:Carbamidomethyl on C]K",
        "AM[Oxidation|INFO:seen twice]C[NoSuchName|Obs:+57.021]K",
        "AM[Oxidation#g1(0.9)]C[CAM]K[#g1(0.1)]",
        "<[Carbamidomethyl]@C>AM[Oxidation]CK",
        "R.AM[147]C[160]K.-",
    ],
    "[Acetyl]-M[Oxidation]AK": [
        ".(Acetyl)M(Oxidation)AK",
        "(UniMod:1)M(UniMod:35)AK",
        "n[43]M[147]AK",
        "n[42.0106]M[15.9949]AK",
        "+42.011M+15.995AK",
        "M[+58.005480]AK",
        "M[Oxidation][Acetyl]AK",
        "_(ac)M(ox)AK_",
        "_[Acetyl (Protein N-term)]M[Oxidation (M)]AK_",
    ],
    "Q[Gln->pyro-Glu]AK": [
        ".(Gln->pyro-Glu)QAK",
        "Q[111]AK",
        "Q[-17.0]AK",
        "[Ammonia-loss]-QAK",
        "_(gl)QAK_",
    ],
    "E[Glu->pyro-Glu]AK": ["E[111]AK", "[-18.0106]-EAK", "E(pyro-Glu)AK"],
    "C[Pyro-carbamidomethyl]AK": ["C[143]AK", ".(Ammonia-loss)C(Carbamidomethyl)AK", "C[+39.9949]AK"],
    "AGK-[Amidated]": ["AGK.(Amidated)", "AGKc[16]", "AGK-[-0.984]", "AGK[Amidated]"],
    "[TMT6plex]-K[TMT6plex]AK[TMT6plex]": [
        "n[230]K[357]AK[357]",
        "K[+458.325864]AK[+229.162932]",
        "K[TMT6plex][TMT6plex]AK[TMT10plex]",
        "<[TMT6plex]@K,N-term>KAK",
    ],
    "K[Acetyl]AK": ["K[+42.0106]AK", "K[170]AK"],
    "AK[Trimethyl]R": ["AK[+42.047]R", "AK[+42.05]R"],
    "AY[Phospho]R": ["AY[+79.96]R", "AY[+80]R", "AY[243]R", "AY[+79.9663]R"],
    "AY[Sulfo]R": ["AY[+79.9568]R"],
    "AK[Label:13C(6)15N(2)]": ["AK(Label:13C(6)15N(2))", "AK[136]", "AK[Formula:[13C6]C-6[15N2]N-2]"],
    "AK[Biotin]R": ["AK(UniMod:3)R", "AK[+226.0776]R", "AK[354.1726]R", "AK[biotin (K)]R"],
    "AD[Cation:Fe[II]]R": ["AD(Cation:Fe[II])R"],
    "AK[+123.4000]R": ["AK[+123.4]R", "AK(+123.40)R", "AK[251.494963]R"],
    "ACK": ["AC[103]K", "AC[+0.0]K", " ACK ", "_ACK_", "K.ACK.G"],
}


@pytest.mark.parametrize("expected", SPELLINGS)
def test_every_spelling_gives_one_peptide(expected):
    peptide = parse_peptide(expected)
    assert peptide.proforma == expected
    for spelling in SPELLINGS[expected]:
        assert parse_peptide(spelling) == peptide, spelling


def test_an_unknown_shift_is_kept_as_a_mass():
    peptide = parse_peptide("[-3.21]-AK[+123.456]R")
    assert peptide.modifications == ((N_TERMINUS, Modification(-3.21)), (1, Modification(123.456)))
    assert peptide.mass == pytest.approx(proforma.ProForma.parse("[-3.21]-AK[+123.456]R").mass, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("AM[NoSuchName]K", "unknown modification"),
        ("AM[UNIMOD:999999]K", "unknown modification"),
        ("AXK", "ambiguous residue"),
        ("AM[OxidationK", "unreadable peptide"),
        ("AmK", "unreadable peptide"),
        ("[Phospho]?ASK", "unreadable peptide"),
        ("AK-AK", "unreadable peptide"),
        ("", "unreadable peptide"),
        ("A" * 151, "longer than 150"),
        ("AM" + "[+1.5]" * 301, "too many modifications"),
        ("AG[-100]K", "impossible modification mass"),
        (f"AG[+{'9' * 400}]K", "impossible modification mass"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_is_refused_with_its_reason(text, reason):
    with pytest.raises(PeptideError, match=reason):
        parse_peptide(text)


def test_the_common_table_agrees_with_unimod():
    import pyopenms

    database = pyopenms.ModificationsDB()
    known = [database.getModification(index) for index in range(database.getNumberOfModifications())]
    facts = {found.getUniModRecordId(): (found.getId(), found.getDiffMonoMass()) for found in known}
    for record in unimod.COMMON:
        common = record.modification
        assert facts[common.unimod] == (common.name, pytest.approx(common.mass, abs=1e-6))


def test_every_unimod_name_survives_proforma():
    for record in unimod.all_records():
        peptide = build_peptide("AWK", [(1, f"UNIMOD:{record.modification.unimod}")])
        assert peptide.modifications == ((1, record.modification),)
        assert parse_peptide(peptide.proforma) == peptide


def test_common_modifications_need_no_pyopenms():
    code = "import sys; from mixsplit.chemistry.modifications import *\n"
    code += "parse_peptide('n[43]M(ox)C[+57]S[Phospho]K')"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'pyopenms' not in sys.modules"], check=True)


def test_shifts_are_named_with_the_common_ones_first():
    assert unimod.modifications_near(79.96, 0.01)[0].name == "Phospho"
    assert [known.name for known in unimod.modifications_near(42.0106, 0.002, {"K"})] == ["Acetyl"]


@st.composite
def peptides(draw):
    sequence = draw(st.text(list(RESIDUE_MASSES), min_size=1, max_size=6))
    names = st.sampled_from([record.modification.name for record in unimod.COMMON])
    shifts = st.builds("{:+.{}f}".format, st.floats(-18, 320), st.integers(0, 6))
    spellings = st.lists(st.tuples(st.integers(N_TERMINUS, len(sequence)), names | shifts), max_size=3)
    return build_peptide(sequence, draw(spellings))


@settings(max_examples=300)
@given(peptides())
def test_proforma_round_trips(peptide):
    assert parse_peptide(peptide.proforma) == peptide


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"AMK[]()<>@.-_+nc|#:,0159 é²", "ox", "U:", "Formula:", "N-term"])).map("".join)
)
def test_any_text_gives_a_peptide_or_our_error(text):
    with suppress(PeptideError):
        assert parse_peptide(text).mass > 0


@pytest.mark.parametrize(
    ("text", "name", "within", "at_protein_ends"),
    [
        ("Oxidation (M)", "Oxidation", [2], [2]),
        ("Phospho (STY)", "Phospho", [1, 3], [1, 3]),
        ("TMT6plex (N-term)", "TMT6plex", [N_TERMINUS], [N_TERMINUS]),
        ("Acetyl (Protein N-term)", "Acetyl", [], [N_TERMINUS]),
        ("Amidated (Protein C-term)", "Amidated", [], [5]),
        ("Gln->pyro-Glu (N-term Q)", "Gln->pyro-Glu", [0], [0]),
        ("Glu->pyro-Glu (N-term E)", "Glu->pyro-Glu", [], []),
        ("Label:13C(6)15N(2) (K)", "Label:13C(6)15N(2)", [4], [4]),
        ("+123.456 (K)", "+123.4560", [4], [4]),
        ("15.9949 (M)", "Oxidation", [2], [2]),
        ("2-succinyl (C)", "2-succinyl", [], []),
    ],
)
def test_rules_name_their_sites(text, name, within, at_protein_ends):
    [rule] = parse_rule(text)
    assert str(rule.modification) == name
    assert rule.sites("QSMTK") == within
    assert rule.sites("QSMTK", starts_protein=True, ends_protein=True) == at_protein_ends


@pytest.mark.parametrize("text", ["Oxidation", "Oxidation ()", "Oxidation (Z)", "NoSuchName (M)", "+0 (M)"])
def test_a_bad_rule_is_a_settings_error(text):
    with pytest.raises(SettingsError, match="modification"):
        parse_rule(text)
