import bz2
import gzip

import pytest

import mixsplit
from mixsplit.errors import OutputError
from mixsplit.example import write_example
from mixsplit.formats.libraries.registry import export_library
from mixsplit.formats.outputs import atomic, check_outputs, together
from mixsplit.library.store import open_library
from mixsplit_plugin.report import write_report

MGF = b"BEGIN IONS\nPEPMASS=500.1\n100.1 5\nEND IONS\n"
SOURCES = {
    "mgf": MGF,
    "mgf in UTF-16": MGF.decode().encode("utf-16"),
    "damaged mgf": MGF + bytes(20),
    "bzip2": bz2.compress(MGF),
    "mzML": b'<?xml version="1.0"?>\n<indexedmzML>',
    "mzXML": b"<mzXML>",
    "mzData": b'<?xml version="1.0"?>\n<mzData version="1.05">',
    "ms2": b"H\tExtractor\tx\nS\t1\t1\t500.1\n100.1 5\n",
    "thermo": b"\x01\xa1" + "Finnigan".encode("utf-16-le"),
    "fasta": b"; note\r\n>P1\r\nMK\r\n",
    "msp": b"Name: PEPTIDEK/2\nNum peaks: 1\n100.1 5\n",
    "sptxt": b"### x\nName: PEPTIDEK/2\nNumPeaks: 1\n100.1 5\n",
    "mzSpecLib": b"<mzSpecLib>\n",
    "mzSpecLib JSON": b'{"attributes": [{"accession": "MS:1003186"}]}',
    "table": b"PrecursorMz,ProductMz,LibraryIntensity\n",
    "blib": b"SQLite format 3\0",
}


def write(path, text="result"):
    with atomic(path) as temporary:
        temporary.write_text(text)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("kind", SOURCES)
def test_no_source_is_replaced_whatever_its_name(tmp_path, kind, pack):
    (path := tmp_path / "out.idXML").write_bytes(content := pack(SOURCES[kind]))
    with pytest.raises(OutputError, match="would be lost"):
        write(path)
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [content]


def test_two_names_of_one_file_are_not_two_outputs(tmp_path):
    first, hard, soft = (tmp_path / name for name in "abc")
    first.write_text("old")
    hard.hardlink_to(first)
    soft.symlink_to(first)
    for other in hard, soft:
        with pytest.raises(OutputError, match="two outputs"):
            check_outputs([first, other], [])
    with pytest.raises(OutputError, match="two outputs"), together():
        list(map(write, [first, soft]))
    assert (first.read_text(), len(list(tmp_path.iterdir()))) == ("old", 3)


def test_what_mixsplit_wrote_gives_way_only_to_its_own_kind(tmp_path):
    run, msp, fasta, _ = write_example(tmp_path, proteins=10, spectra=40)
    assert write_example(tmp_path, proteins=10, spectra=40)[0] == run
    mixsplit.build_library(msp, built := tmp_path / "built", runs=None, fasta=None)
    result = mixsplit.search(run, built, fasta=None, ids=None, settings=mixsplit.SearchSettings(fdr=0.2))

    def export(path):
        export_library(path, open_library(built).entries(), "MixSplit 1, from built")

    sources = {
        "new.mixlib": lambda path: mixsplit.build_library(None, path, fasta=fasta),
        "rest.mgf": result.write_residuals,
        "out.msp.gz": export,
        "out.mzSpecLib.txt": export,
    }
    results = {
        "r.idXML": result.write_idxml,
        "r.tsv": result.write_tsv,
        "r.pin": result.write_pin,
        "r.html": lambda path: write_report(result, path),
    }
    for name, writer in 2 * [*(sources | results).items()]:
        writer(tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    clashes = [(writer, tmp_path / name) for writer in results.values() for name in sources]
    clashes += [(writer, msp) for writer in sources.values()]
    clashes += [(result.write_residuals, path) for path in (run, fasta, built)]
    for writer, path in clashes:
        with pytest.raises(OutputError, match=r"would be lost|also an input"):
            writer(path)
    again = mixsplit.search(tmp_path / "rest.mgf", built)
    with pytest.raises(OutputError, match="also an input"):
        again.write_residuals(tmp_path / "rest.mgf")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_example_spares_real_proteins(tmp_path):
    (tmp_path / "proteins.fasta").write_bytes(SOURCES["fasta"])
    with pytest.raises(OutputError, match="holds a FASTA file"):
        write_example(tmp_path, proteins=2, spectra=5)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [SOURCES["fasta"]]
