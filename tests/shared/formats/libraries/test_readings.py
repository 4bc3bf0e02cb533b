"""A stated precursor decides what a library means by its modifications."""

from types import SimpleNamespace

import pytest

from mixsplit.chemistry import unimod
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.errors import EmptyInputError
from mixsplit.formats.libraries.readings import DISAGREEMENT
from mixsplit.formats.libraries.registry import read_library
from mixsplit.formats.results.idxml_reader import Hit
from mixsplit.library.spectral.from_results import _as_precursor_shows
from mixsplit.runtime.skips import Skips
from tests.support import reference

FORMATS = {
    "a.msp": "Name: {0}/2\nComment: Parent={1}\nNum peaks: 1\n100.5 10\n",
    "a.mgf": "BEGIN IONS\nSEQ={0}\nPEPMASS={1}\nCHARGE=2+\n100.5 10\nEND IONS\n",
    "a.tsv": "ModifiedPeptide\tPrecursorMz\tCharge\tProductMz\tIntensity\n{0}\t{1}\t2\t100.5\t10\n",
    "a.mzSpecLib.txt": "<mzSpecLib>\n<Spectrum=1>\nMS:1000744|m/z={1}\n<Analyte=1>\nMS:1003270|ion={0}/2\n"
    "<Peaks>\n100.5 10\n",
}


def read(folder, written, precursor_mz, name="a.msp", extra=""):
    path, skips = folder / name, Skips()
    path.write_text(FORMATS[name].format(written, precursor_mz).replace("CHARGE", f"{extra}CHARGE"))
    (entry,) = read_library(path, skips)
    return entry.peptide.proforma, list(skips.notes)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("written", "meant", "error"),
    [
        ("[TMT]-VLDEK[TMT]", "[TMT6plex]-VLDEK[TMT6plex]", 0),
        ("[TMT]-VLDEK[TMT]", "[TMT6plex]-VLDEK[TMT6plex]", 0.7),
        ("[TMT]-VLCEK[TMT]", "[TMTpro]-VLC[Carbamidomethyl]EK[TMTpro]", 0.2),
        ("[TMT]-VLDER", "[TMT2plex]-VLDER", 0),
        ("[iTRAQ]-VLDEK[iTRAQ]", "[iTRAQ8plex]-VLDEK[iTRAQ8plex]", 0),
        ("[Dimethyl (N-term)]-VLDEK[Dimethyl (K)]", "[Dimethyl:2H(4)]-VLDEK[Dimethyl:2H(4)]", 0),
        ("VLC[ICAT]EK", "VLC[ICAT-D:2H(8)]EK", 0),
        ("[Acetyl]-VLDER", "[Acetyl:2H(3)]-VLDER", 0),
        ("VLDEK[TMT]", "[TMT6plex]-VLDEK[TMT6plex]", 0.3),
        ("VLDEK[iTRAQ8plex]", "[iTRAQ8plex]-VLDEK[iTRAQ8plex]", 0),
        ("VLDER", "[TMT6plex]-VLDER", 0.53),
        ("VLDEK", "[TMTpro]-VLDEK", 0),
        ("VLDEK", "[Dimethyl]-VLDEK[Dimethyl]", 0),
        ("[Acetyl]-VLDEK", "[Acetyl]-VLDEK[TMT6plex]", 0),
    ],
)
def test_the_precursor_chooses_the_reading_and_that_is_noted(tmp_path, name, written, meant, error):
    peptide, notes = read(tmp_path, written, parse_peptide(meant).mz(2) + error, name)
    assert peptide == meant
    assert "as the precursor m/z shows" in notes[0]


@pytest.mark.parametrize("written", ["[TMT]-VLDEK[TMT]", "VLDEK[Dimethyl]", "[Acetyl]-VLCEK"])
def test_a_peptide_that_fits_stays_as_written(tmp_path, written):
    assert read(tmp_path, written, parse_peptide(written).mz(2)) == (written, [])


@pytest.mark.parametrize("written", ["VLDEK[TMT6plex]", "VLDEK[UNIMOD:739]"])
def test_an_exact_name_is_never_replaced(tmp_path, written):
    found = read(tmp_path, written, parse_peptide("VLDEK[TMTpro]").mz(2))
    assert found == (parse_peptide(written).proforma, [DISAGREEMENT])


def test_a_family_name_without_a_precursor_is_noted(tmp_path):
    note = "TMT taken as Unimod's, not as TMT6plex, for want of a precursor m/z"
    assert read(tmp_path, "VLDEK[TMT]", "") == ("VLDEK[TMT]", [note])


def test_every_family_and_member_is_known():
    for family in unimod._FAMILIES:
        assert unimod.record_named(family).modification.name in unimod.members(family)
        for name in unimod.members(family):
            assert unimod.record_named(name).modification.name == name


def test_an_identification_is_read_as_its_precursor_shows():
    meant, skips = parse_peptide("[TMT6plex]-VLDEK[TMT6plex]"), Skips()
    hit = Hit(parse_peptide("VLDEK(TMT)"), 2, 0.0, 0.0, (), False, None)
    match = SimpleNamespace(
        identification=SimpleNamespace(mz=meant.mz(2), line=3), source=SimpleNamespace(path="a.idXML")
    )
    assert _as_precursor_shows(hit, match, skips).peptide == meant
    assert skips.notes.total() == 2


@pytest.mark.parametrize(
    ("sequence", "listed", "meant"),
    [
        ("AMCK", "2-MOD:00425", "AM[Oxidation]CK"),
        ("AMCK", "0-MOD:00394,3-MOD:01214,5-UNIMOD:2", "[Acetyl]-AMC[Carbamidomethyl]K-[Amidated]"),
        ("AMCK|AMCK", "0-MOD:01720,4-MOD:01720|4-MOD:01720,0-MOD:01720", "[TMT6plex]-AMCK[TMT6plex]"),
        ("AMCK", "0-MOD:01499,3-MOD:00110", "[iTRAQ4plex]-AMC[Methylthio]K"),
        ("AMCK", "4-MOD:00084", "AMCK[Dimethyl]"),
        ("AMCK", "2-CHEMMOD:+123.4", "AM[+123.4000]CK"),
        ("AMCK", "a remark", "AMCK"),
    ],
)
def test_prides_modifications(tmp_path, sequence, listed, meant):
    assert read(tmp_path, sequence, parse_peptide(meant).mz(2), "a.mgf", f"USER03={listed}\n") == (meant, [])


@pytest.mark.parametrize(
    ("listed", "reason"),
    [("2-MOD:99999", "unknown modification"), ("2|3-MOD:00425", "several"), ("null-MOD:00425", "unreadable")],
)
def test_modifications_that_cannot_be_placed_are_never_ignored(tmp_path, listed, reason):
    with pytest.raises(EmptyInputError, match=f"no usable library entry.*{reason}"):
        read(tmp_path, "AMCK", 300, "a.mgf", f"USER03={listed}\n")


@pytest.mark.parametrize(
    ("case", "number", "peptide"),
    [
        ("ambiguous-name/lib.msp", 0, "[TMT6plex]-VLDEFTGSAYK[TMT6plex]"),
        (
            "ambiguous-name/massivekb_3_entries.sptxt",
            1,
            "[Acetyl][TMT6plex]-AAQVTC[Carbamidomethyl]VAASPHK[TMT6plex]",
        ),
        ("pride-modifications/one.mgf", 0, "AAEEFVNIYYETM[Oxidation]DKR"),
        ("two-line-cell/spectronaut.csv", 0, "AQIPILR"),
    ],
)
def test_real_files(case, number, peptide):
    entry = list(read_library(reference(f"cases/{case}"), Skips()))[number]
    assert entry.peptide.proforma == peptide
    assert entry.peptide.mz(entry.charge) == pytest.approx(entry.precursor_mz, abs=0.05)
