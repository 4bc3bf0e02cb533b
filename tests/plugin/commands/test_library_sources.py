"""``library build`` and ``library export`` on real files."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from lxml import etree

from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.formats.libraries.registry import read_library
from mixsplit.library.store import open_library
from mixsplit.runtime.skips import Skips
from mixsplit_plugin.cli import cli
from tests.library_files import MSP, write
from tests.support import read_tsv, reference, run


def mixsplit(*words):
    """Run the command in this process, which saves loading the kernels for each call."""
    result = CliRunner().invoke(cli, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def built(output, *words):
    mixsplit("library", "build", *words, "-o", output)
    return json.loads(mixsplit("library", "info", output, "--json"))


def test_every_sample_builds_with_all_of_its_entries(tmp_path):
    expected = {
        row["file"]: (int(row["entries"]), 0) for row in read_tsv(reference("data/formats/expected.tsv"))
    }
    found = {}
    for name in expected:
        info = built(tmp_path / "a.mixlib", reference(f"data/formats/{name}"))
        found[name] = info["entries_read"], info["entries_skipped"]
    assert len(found) >= 19
    assert found == expected


def comet_peptides(number):
    """Read Comet's matches without MixSplit's idXML reader."""
    tree = etree.parse(reference(f"data/hek/hek{number}.comet.idXML"))
    return {
        found.get("spectrum_reference"): (parse_peptide(found[0].get("sequence")), found[0].get("charge"))
        for found in tree.iter("PeptideIdentification")
    }


@pytest.mark.parametrize("fourth", [2, 3, 4, 5])
def test_a_library_of_three_runs_identifies_the_fourth(tmp_path, fourth):
    three = [number for number in (2, 3, 4, 5) if number != fourth]
    results = [reference(f"data/hek/hek{number}.comet.idXML") for number in three]
    runs = [reference(f"data/hek/hek{number}.mzML") for number in reversed(three)]
    library, table = tmp_path / "hek.mixlib", tmp_path / "out.tsv"
    known = [ion for number in three for ion in comet_peptides(number).values()]
    assert built(library, *results, "--runs", *runs)["entries_read"] == len(known)

    query = reference(f"data/hek/hek{fourth}.mzML")
    mixsplit(
        "search", query, "--library", library, "--fdr", 0.05, "-o", tmp_path / "out.idXML", "--tsv", table
    )
    first = {row["spectrum_id"]: row["peptide"] for row in read_tsv(table) if row["component"] == "1"}
    shared = {name: ion[0].proforma for name, ion in comet_peptides(fourth).items() if ion in known}
    agreeing = sum(first.get(name) == peptide for name, peptide in shared.items())
    print(f"hek{fourth}: {agreeing} of {len(shared)} spectra of shared ions")
    assert agreeing >= 0.95 * len(shared) > 30


@pytest.mark.parametrize("name", ["out.msp", "out.mzSpecLib.txt"])
def test_an_exported_library_builds_into_the_same_entries_with_its_decoys(tmp_path, name):
    first, exported, second = tmp_path / "first.mixlib", tmp_path / name, tmp_path / "second.mixlib"
    before = built(first, reference("data/bsa/nist_bsa.msp"), "--shards", 3)
    mixsplit("library", "export", first, "-o", exported)
    after = built(second, exported, "--seed", 99)
    assert after["entries_read"] == before["targets"] + before["decoys"] > 1400
    assert before["hash"] in exported.read_text()

    def by_ion(path):
        return {(e.peptide, e.charge, e.is_decoy, e.proteins): e.peaks for e in open_library(path).entries()}

    old, new = by_ion(first), by_ion(second)
    assert old.keys() == new.keys()
    written = {
        (e.peptide, e.charge, e.is_decoy, e.proteins): e.peaks for e in read_library(exported, Skips())
    }
    for ion, peaks in old.items():
        np.testing.assert_allclose(np.sort(written[ion]), np.sort(peaks), rtol=1e-6)


def test_export_converts_a_library_file_and_may_leave_out_decoys(tmp_path):
    output = tmp_path / "out.msp"
    said = mixsplit("library", "export", write(tmp_path, "a.blib"), "-o", output, "--no-decoys")
    assert "Wrote 2 entries" in said
    assert [entry.peptide.sequence for entry in read_library(output, Skips())] == ["AMCLDK", "SGLDK"]


def test_build_export_and_search_tell_of_a_precursor_that_is_not_the_peptides(tmp_path):
    source, stored, output = tmp_path / "a.msp", tmp_path / "a.mixlib", tmp_path / "out.msp"
    source.write_text(MSP.replace("561.2879", "571.2879"))
    spectra = reference("cases/ambiguous-name/run.mgf")
    for words in (
        ("library", "build", source, "-o", stored),
        ("search", spectra, "--library", stored, "-o", tmp_path / "out.idXML"),
        ("library", "export", stored, "-o", output),
        ("library", "export", source, "-o", output),
    ):
        assert "1 noted: precursor m/z that is not the peptide's" in mixsplit(*words)
    assert "Parent=571.28790" in output.read_text()


def test_a_failed_export_loses_nothing(tmp_path):
    source, output = tmp_path / "cut.msp", tmp_path / "out.msp"
    source.write_text(MSP[:-40])
    output.write_text("old")
    for target, cause in (output, "truncated"), (source, "is also an input"):
        done = run("mixsplit", "library", "export", source, "-o", target, check=False)
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
        assert cause in done.stderr
    assert {path.read_text() for path in tmp_path.iterdir()} == {MSP[:-40], "old"}


def test_a_command_that_needs_all_of_unimod_ends_quietly(tmp_path):
    source = tmp_path / "rare.msp"
    source.write_text("Name: PEPTK[Lactylation]IDEK/2\nNum peaks: 2\n147.113 10\n227.103 20\n")
    done = run("mixsplit", "library", "build", source, "-o", tmp_path / "rare.mixlib")
    assert "1 targets" in done.stdout
    assert [line for line in done.stderr.splitlines() if not line.startswith("Compiling")] == []
