import re

import pytest

from mixsplit.errors import InputError
from mixsplit.formats.runs.mgf import read_ions, write_mgf
from tests.run_files import MGF, MZML, facts, read, save

EXPECTED = [
    ("Café µ; a=b", 0, 500.25, (2,), 61.5, None, [(100.5, 10.25), (200.25, 2000)]),
    ("second", 1, 600.75, (3,), None, None, [(300.125, 1500)]),
]


def one(tmp_path, fields, head=""):
    [spectrum] = read(save(tmp_path, f"{head}BEGIN IONS\n{fields}\n100 1\nEND IONS\n"))
    return spectrum


@pytest.mark.parametrize(
    "text",
    [
        MGF,
        MGF.rstrip(),
        re.sub(r"(?m)^[A-Z ]+", lambda key: key[0].lower(), MGF),
        re.sub(r"(?m)^([A-Z]+)=", r"\1 = ", MGF),
        MGF.replace("\n", " \t\n\n  "),
        re.sub(r"(?<=\d) ", "\t", MGF),
        re.sub(r"(?<=\d) ", ";", MGF).replace(".", ","),
        "My spectra\nCOM=begin\n" + MGF.replace("\n", "\n# note\n"),
        MGF.replace("200.25", ";150 7\n200.25"),
        MGF.replace("CHARGE=3+\n300.125 1.5e3", "300.125 1.5e3 1+\nCHARGE=3+"),
    ],
    ids=range(10),
)
def test_as_people_type_it(tmp_path, text):
    assert facts(read(save(tmp_path, text))) == EXPECTED


@pytest.mark.parametrize(
    ("fields", "mz", "charges"),
    [
        ("PEPMASS=500.25 1200.5 2+", 500.25, (2,)),
        ("PEPMASS=500.25 1200.5 2+\nCHARGE=3+", 500.25, (2,)),
        ("PEPMASS=500.25 2+", 500.25, (2,)),
        ("PEPMASS=500.25 2", 500.25, ()),
        ("PEPMASS=500.25,1200.5", 500.25, ()),
        ("PEPMASS=500,25\t1200,5\nPEPMASS=500.25", 500.25, ()),
        ("PEPMASS=0\nCHARGE=0", None, ()),
        ("PEPMASS=NaN\nCHARGE=", None, ()),
        *[(f"CHARGE={text}", None, (2,)) for text in ["2", "+2", "2.0+", "2,0+", "2 +", "2+,2+"]],
        *[(f"CHARGE={text}", None, (2, 3)) for text in ["2+ and 3+", "2+ AND 3+", "2,3", "+2 +3", "2+; 3+"]],
        ("CHARGE=1+, 2+, and 10+", None, (1, 2, 10)),
    ],
)
def test_precursors(tmp_path, fields, mz, charges):
    spectrum = one(tmp_path, fields)
    assert (spectrum.precursor_mz, spectrum.charges) == (mz, charges)


def test_the_head_of_the_file_gives_a_default_charge(tmp_path):
    assert one(tmp_path, "PEPMASS=500", head="CHARGE=2+ and 3+\n").charges == (2, 3)
    assert one(tmp_path, "CHARGE=4+", head="CHARGE=2+ and 3+\n").charges == (4,)


@pytest.mark.parametrize("value", ["90.0", "90,0", "90-95", "90,0-95,5", "90.0,95.5", "90 s"])
def test_retention_times(tmp_path, value):
    assert one(tmp_path, f"RTINSECONDS={value}").retention_time == 90


def test_titles_are_kept_or_made(tmp_path):
    text = MGF.replace("TITLE=Café µ; a=b", "TITLE=second") + "BEGIN IONS\n1 1\nEND IONS"
    names = [(s.native_id, s.index) for s in read(save(tmp_path, text))]
    assert names == [("second", 0), ("second", 1), ("index=2", 2)]


def test_raw_fields_are_exposed(tmp_path):
    [ions] = read_ions(save(tmp_path, "\nBEGIN IONS\nSeq= PEPTIDE\n1 1\nEND IONS"))
    assert (ions.fields, ions.line) == ({"SEQ": "PEPTIDE"}, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("600.75", "6OO", "line 9: the PEPMASS '6OO' is not a number"),
        ("600.75", "1,600.75", "line 9: the PEPMASS '1,600.75' is not a number"),
        ("600.75", "1e6", "line 9: the PEPMASS .* past the limit"),
        ("3+", "2.5+", "line 9: the charge 2.5 is not a whole number"),
        ("3+", "101+", "line 9: the charge 101 is past the limit"),
        ("200.25 2000", "# note\n200.25", "line 8: expected an m/z and an intensity"),
        ("END IONS\nBEGIN", "BEGIN", "line 1: this BEGIN IONS has no END IONS"),
        ("END IONS\nBEGIN IONS", "END IONS", "line 12: .* is outside BEGIN IONS"),
        ("TITLE=second\n", "A=\n" * 10_001, "line 9: has more than the limit of 10,000 fields"),
    ],
    ids=range(9),
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, MGF.replace(old, new)))


def test_written_spectra_are_read_back_by_us_and_by_pyteomics(tmp_path):
    from pyteomics import mgf

    spectra = read(save(tmp_path, MZML.replace("Café", "a&#10;END IONS")))
    write_mgf(tmp_path / "out.mgf", spectra, ["two\nlines"])
    again = read(tmp_path / "out.mgf")
    assert [row[2:] for row in facts(again)] == [row[2:] for row in facts(spectra)]
    with mgf.MGF(str(tmp_path / "out.mgf")) as theirs:
        seen = [(s["params"]["title"], s["m/z array"].tolist()) for s in theirs]
    assert seen == [("a END IONS", [100.5, 200.25]), ("packed", [1, 2])]
