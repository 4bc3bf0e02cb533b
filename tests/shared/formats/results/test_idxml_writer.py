import sys
from dataclasses import replace

import numpy as np
import pytest
from lxml import etree

from mixsplit import __version__
from mixsplit.chemistry import unimod
from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.chemistry.peptide import N_TERMINUS, Modification, Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.formats.results.idxml_writer import Rows, Search, write_idxml
from mixsplit.formats.results.pin import write_pin
from mixsplit.runtime.skips import Skips
from tests.openms_support import load_idxml, topp
from tests.support import PROJECT, run

SEARCH = Search(
    runs=["a.mzML", "dir/b, c.mzML.gz"],
    database="library.msp",
    library_hash="abc123",
    settings={"fdr": 0.01, "rescore": True, "fixed": ("Carbamidomethyl (C)",)},
    fragment_tolerance=Tolerance(ppm=20),
    features=("cosine", "gain"),
)
ROWS = Rows(
    run=np.array([1, 0, 0, 1]),
    spectrum_reference=["scan=1", "scan=1", "scan=1", "scan=2"],
    retention_time=[7.5, 60.25, 60.25, None],
    mz=np.array([400.1, 500.123456, 501.5, np.nan]),
    peptide=[parse_peptide(text) for text in ("AAAK", "[Acetyl]-AM[Oxidation]K", "CCCK", "DDDK")],
    charge=np.array([2, 2, 3, 1], np.uint8),
    proteins=[("P1",), ("P1", "P2"), ("P1",), ()],
    is_decoy=np.array([False, False, True, False]),
    score=np.array([0.001, 1e-300, 0.5, 0.25]),
    meta={
        "component": np.array([1, 1, 2, 1]),
        "cosine": np.array([0.5, 0.75, np.nan, np.inf], np.float32),
        "gain": [1.5, None, 2.5, 3.5],
        "100% alpha": np.array([1, 1, np.nan, 1]),
        "note": ["x", "", None, "y"],
    },
)


def rows_of(peptides, references=None, proteins=None):
    count = len(peptides)
    return Rows(
        run=[0] * count,
        spectrum_reference=references or [f"scan={n}" for n in range(count)],
        retention_time=np.arange(count) + 1.0,
        mz=[peptide.mz(2) for peptide in peptides],
        peptide=peptides,
        charge=[2] * count,
        proteins=proteins or [("P1",)] * count,
        is_decoy=[False] * count,
        score=[0.0] * count,
    )


@pytest.fixture
def written(tmp_path):
    write_idxml(tmp_path / "out.idXML", ROWS, SEARCH)
    return tmp_path / "out.idXML"


def test_openms_reads_back_every_value(written):
    (first, second), identifications = load_idxml(written)
    assert [len(one.getHits()) for one in identifications] == [1] * 4
    assert [one.getIdentifier() for one in identifications] == [
        run.getIdentifier() for run in (first, first, second, second)
    ]
    assert second.getMetaValue("spectra_data") == ["dir/b, c.mzML.gz"]
    hits = [one.getHits()[0] for one in identifications]
    assert [hit.getSequence().toString() for hit in hits] == [
        ".(Acetyl)AM(Oxidation)K",
        "CCCK",
        "AAAK",
        "DDDK",
    ]
    assert [(hit.getScore(), hit.getCharge()) for hit in hits] == [
        (1e-300, 2),
        (0.5, 3),
        (0.001, 2),
        (0.25, 1),
    ]
    assert (identifications[0].getRT(), identifications[0].getMZ()) == (60.25, 500.123456)
    assert not identifications[3].hasRT()
    assert [hit.getMetaValue("component") for hit in hits] == [1, 2, 1, 1]
    assert [hit.getMetaValue("cosine") for hit in hits] == [0.75, 0, 0.5, 1e30]
    assert [hit.getMetaValue("gain") for hit in hits] == [0, 2.5, 1.5, 3.5]
    assert [hit.metaValueExists("100% alpha") for hit in hits] == [True, False, True, True]
    assert [hit.metaValueExists("note") for hit in hits] == [False, False, True, True]
    search = first.getSearchParameters()
    assert (search.fragment_mass_tolerance, search.fragment_mass_tolerance_ppm) == (20, True)
    assert search.digestion_enzyme.getName() == "Trypsin"
    record = {name: search.getMetaValue(f"MixSplit:{name}") for name in ("version", "library_hash", "fdr")}
    assert record == {"version": __version__, "library_hash": "abc123", "fdr": 0.01}
    assert search.getMetaValue("extra_features") == "cosine,gain"


def test_every_hit_has_a_protein_and_no_protein_is_both_target_and_decoy(written):
    runs = read_idxml(written, Skips())
    assert [one.best.proteins for run in runs for one in run.identifications] == [
        ("P1", "P2"), ("DECOY_P1",), ("P1",), ("UNMAPPED_DDDK",)
    ]  # fmt: skip
    labels = {name: protein.param("target_decoy") for name, protein in runs[0].proteins.items()}
    assert labels == {"P1": "target", "P2": "target", "DECOY_P1": "decoy"}


def test_files_are_valid_with_and_without_rows(written, tmp_path):
    write_idxml(tmp_path / "empty.idXML", ROWS.take(np.arange(0)), SEARCH)
    for path in (written, tmp_path / "empty.idXML"):
        assert "Success" in topp("XMLValidator", "-in", path).stdout
    assert [len(run.identifications) for run in read_idxml(tmp_path / "empty.idXML", Skips())] == [0, 0]


def test_runs_stay_apart_downstream(tmp_path):
    search = replace(SEARCH, runs=["one/a.mzML", "two/a.mzML"])
    write_idxml(tmp_path / "in.idXML", replace(ROWS, retention_time=[1, 2, 2, 3], mz=[400] * 4), search)
    topp("IDFilter", "-in", "in.idXML", "-out", "kept.idXML", cwd=tmp_path)
    topp("MzTabExporter", "-in", "kept.idXML", "-out", "out.mzTab", cwd=tmp_path)
    table = [line.split("\t") for line in (tmp_path / "out.mzTab").read_text().splitlines()]
    column = next(row for row in table if row[0] == "PSH").index("spectra_ref")
    assert {row[1]: row[column] for row in table if row[0] == "PSM"} == {
        "AMK": "ms_run[1]:scan=1", "CCCK": "ms_run[1]:scan=1",
        "AAAK": "ms_run[2]:scan=1", "DDDK": "ms_run[2]:scan=2",
    }  # fmt: skip
    topp("IDRipper", "-in", "kept.idXML", "-out_path", f"{tmp_path}/x", cwd=tmp_path)
    (ripped,) = read_idxml(tmp_path / "a_2.idXML", Skips())
    assert [one.best.peptide.sequence for one in ripped.identifications] == ["AAAK", "DDDK"]


def test_text_stays_text(tmp_path):
    titles = ['"/><x a="&amp;', "tab\tline\nreturn\r", "größe 質量 %s", "bell\x07\x00\udc80\uffff"]
    proteins = [(f"<{title}>",) for title in titles]
    path = tmp_path / "out.idXML"
    write_idxml(path, rows_of([Peptide("AAAK")] * 4, titles, proteins), Search(runs=["<&>\x01.mgf"]))
    expected = [*titles[:3], r"bell\x07\x00\udc80\uffff"]
    assert etree.parse(path).xpath("//@spectrum_reference") == expected
    assert etree.parse(path).xpath("//@accession") == [f"<{title}>" for title in expected]
    assert "Success" in topp("XMLValidator", "-in", path).stdout


def every_kind_of_modified_peptide():
    odd, other = Modification(123.4567), Modification(-17.026549, "Gln->pyro-Glu", 28)
    records = [*unimod.COMMON, *unimod.all_records()[::40], unimod.record_named("Lactylation")]
    for record in records:
        for kind in sorted(record.sites):
            residue = kind[-1] if kind[-1].isupper() else "A"
            site = N_TERMINUS if kind == "N-term" else 0 if "N-term" in kind else 3 if "C-term" in kind else 1
            if residue not in "BJXZ":
                yield Peptide(residue * 3, ((site, record.modification),))
        yield Peptide("GVG", ((1, record.modification),))
    tmt = unimod.common_record("TMT6plex").modification
    yield Peptide("QAK", ((N_TERMINUS, tmt), (0, other)))
    yield Peptide("GAK", ((N_TERMINUS, tmt), (0, Modification(42.010565))))
    yield Peptide("GAK", ((2, Modification(-0.984016)), (3, odd)))
    yield Peptide("AKA", ((N_TERMINUS, odd), (1, odd), (1, tmt), (3, odd)))


def test_any_modification_loads_with_its_mass_in_old_and_new_openms(tmp_path):
    pytest.importorskip("pyopenms")
    peptides = list(every_kind_of_modified_peptide())
    write_idxml(tmp_path / "new.idXML", rows_of(peptides), Search(runs=["a.mzML"]))
    topp("IDFilter", "-in", "new.idXML", "-out", "old.idXML", cwd=tmp_path)
    # In a process of its own, since pyopenms keeps every unknown modification that it has read.
    script = (
        "from tests.openms_support import load_idxml; import numpy, sys\n"
        "hits = [one.getHits()[0] for path in sys.argv[2:] for one in load_idxml(path)[1]]\n"
        "numpy.save(sys.argv[1], [hit.getSequence().getMonoWeight() for hit in hits])"
    )
    paths = [tmp_path / name for name in ("masses.npy", "new.idXML", "old.idXML")]
    run(sys.executable, "-c", script, *paths, cwd=PROJECT)
    assert np.load(paths[0]) == pytest.approx([peptide.mass for peptide in peptides] * 2, abs=1e-3)


def test_a_fixed_date_gives_equal_bytes(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    write_idxml(tmp_path / "out.idXML", ROWS, SEARCH)
    assert etree.parse(tmp_path / "out.idXML").xpath("//@date") == [
        "1970-01-02T00:00:00",
        "1970-01-02T00:00:01",
    ]


def test_writing_does_not_import_pyopenms(tmp_path):
    script = (
        "import sys; from mixsplit.formats.results.idxml_writer import *\n"
        "from mixsplit.chemistry.peptide import *\n"
        "peptide = Peptide('AK', ((1, Modification(72.021129, 'Lactylation', 2114)),))\n"
        "write_idxml('a.idXML', Rows(run=[0], spectrum_reference=['s'], retention_time=[1], mz=[2],"
        " charge=[2], peptide=[peptide], proteins=[()], is_decoy=[False], score=[0]), Search(runs=['a']))\n"
        "print('pyopenms' in sys.modules)"
    )
    assert run(sys.executable, "-c", script, cwd=tmp_path).stdout == "False\n"
    assert 'sequence="AK[+72.0211]"' in (tmp_path / "a.idXML").read_text()


def test_pin_gives_each_component_a_scan_of_its_own(tmp_path):
    rows = replace(
        ROWS,
        spectrum_reference=["scan=1", "scan=1", "scan=1", 'a\t"b"\n'],
        proteins=[*ROWS.proteins[:3], ("=1+1",)],
    )
    write_pin(tmp_path / "out.pin", [rows], SEARCH)
    header, *table = (line.split("\t") for line in (tmp_path / "out.pin").read_text().splitlines())
    assert header == [
        "SpecId",
        "Label",
        "ScanNr",
        "ExpMass",
        "CalcMass",
        "cosine",
        "gain",
        "Peptide",
        "Proteins",
    ]
    assert [row[:3] for row in table] == [
        ["b,%20c.mzML.gz:scan=1:1", "1", "1"],
        ["a.mzML:scan=1:1", "1", "2"],
        ["a.mzML:scan=1:2", "-1", "3"],
        ["b,%20c.mzML.gz:a%09%22b%22%0A:1", "1", "4"],
    ]
    assert table[1][5:] == ["0.75", "0", "-.n[42.0106]AM[15.9949]K.-", "P1", "P2"]
    assert [row[8] for row in table[2:]] == ["DECOY_P1", "%3D1+1"]
