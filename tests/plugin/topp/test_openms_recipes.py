"""The label-free and the isobaric workflow, as they are shipped, run by OpenMS's own programs."""

import gzip
import re
from collections import Counter, defaultdict

import numpy as np
import pytest
from lxml import etree

from mixsplit import SearchSettings, search
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.skips import Skips
from tests.labelled import LABEL, write_labelled
from tests.openms_support import execute, load_idxml, private_openms, topp
from tests.support import PROJECT, reference, run

TOOLS = ("ProteomicsLFQ", "IsobaricAnalyzer", "IDMapper", "ProteinQuantifier")


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    env = private_openms(tmp_path_factory.mktemp("openms"), TOOLS)
    run("mixsplit", "openms", "install", env=env)
    return env


def by_folder(paths):
    found = defaultdict(list)
    for path in paths:
        found[path.parent.name].append(path)
    return found


@pytest.fixture(scope="module")
def label_free(env, tmp_path_factory):
    folder, runs = tmp_path_factory.mktemp("lfq"), [reference(f"data/hek/hek{n}.mzML") for n in (2, 3, 4, 5)]
    fasta = folder / "human.fasta"
    fasta.write_bytes(gzip.decompress(reference("data/fasta/human.fasta.gz").read_bytes()))
    return by_folder(execute(PROJECT / "deploy/label_free.toppas", [runs, [fasta]], folder / "out", env))


def section(path, header, prefix):
    lines = [line.split("\t") for line in path.read_text().splitlines()]
    names = next(line for line in lines if line[0] == header)
    return [dict(zip(names, line, strict=True)) for line in lines if line[0] == prefix]


def test_proteomics_lfq_quantifies_first_and_later_components(label_free):
    quantified = {
        row["sequence"]
        for row in section(*label_free["quantities"], "PEH", "PEP")
        if any(row[f"peptide_abundance_study_variable[{n}]"] not in ("null", "0.0") for n in (1, 2, 3, 4))
    }
    runs = [one for path in label_free["identifications"] for one in read_idxml(path, Skips())]
    assert len(runs) == len(label_free["identifications"]) == 4
    hits = [one.best for result in runs for one in result.identifications]
    as_first = {hit.peptide.sequence for hit in hits if hit.element.param("component") == "1"}
    assert len(quantified) >= 450
    assert len(quantified - as_first) >= 100
    kept = {row["accession"] for row in section(*label_free["quantities"], "PRH", "PRT")}
    assert len(kept) > 0.95 * len({accession for hit in hits for accession in hit.proteins})


def test_the_default_inference_of_present_openms_keeps_proteins_with_one_peptide(label_free):
    import pyopenms

    (proteins,), found = load_idxml(label_free["identifications"][0])
    peptides, before = pyopenms.PeptideIdentificationList(), len(proteins.getHits())
    for one in found:
        peptides.push_back(one)
    pyopenms.BasicProteinInferenceAlgorithm().run(peptides, proteins)
    assert len(proteins.getHits()) == before > 200


def test_internal_calibration_finds_the_error_of_the_selected_ions(label_free, tmp_path):
    """The yardstick is the file's own selected m/z, for the peptides that another engine gave those scans."""
    mzml, (comet,) = (
        reference("data/hek/hek4.mzML"),
        read_idxml(reference("data/hek/hek4.comet.idXML"), Skips()),
    )
    selected = {spectrum.native_id: spectrum.precursor_mz for spectrum in read_run(mzml, Skips())}
    ratios = [
        selected[one.spectrum_reference] / one.best.peptide.mz(one.best.charge)
        for one in comet.identifications
    ]
    errors = 1e6 * (np.array(ratios) - 1)
    (ours,) = (path for path in label_free["identifications"] if path.name.startswith("hek4"))
    said = topp("InternalCalibration", "-in", mzml, "-out", tmp_path / "out.mzML", "-cal:id_in", ours).stdout
    before = float(re.search(r"before calibration: median = (\S+)", said)[1])
    assert before == pytest.approx(np.median(errors[np.abs(errors) < 25]), abs=1)
    assert before < -3


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tmt")
    return folder, write_labelled(folder)


def test_the_isobaric_workflow_gives_reporter_ions_to_the_dominant_peptide(labelled, env):
    folder, truth = labelled
    inputs = [folder / "one.mzML", folder / "two.mzML"], [folder / "proteins.fasta"]
    found = by_folder(execute(PROJECT / "deploy/isobaric.toppas", inputs, folder / "out", env))
    right = Counter()
    for path in found["consensus"]:
        for feature in etree.parse(path).iter("consensusElement"):
            if given := feature.xpath("PeptideIdentification/PeptideHit/@sequence"):
                present = truth[f"{path.name[:3]}.mzML", *feature.xpath("UserParam[@name='scan_id']/@value")]
                right[len(present), [re.sub(r"\(.*?\)|\.", "", one) for one in given] == present[:1]] += 1
    assert set(right) == {(1, True), (2, True)}
    assert right[2, True] > 200
    assert [path.read_text().count("sp|P") > 80 for path in found["proteins"]] == [True, True]


def test_a_mapper_that_goes_by_native_id_needs_no_filter(labelled):
    """OpenMS 3.0 to 3.5 keep the last identification with a scan's ID, and 3.6 the first: there is one."""
    import pyopenms

    folder, truth = labelled
    settings = SearchSettings(fixed_modifications=LABEL)
    result = search(
        [folder / "one.mzML", folder / "two.mzML"],
        fasta=folder / "proteins.fasta",
        settings=settings,
        threads=1,
    )
    result.write_per_run(folder / "ids")
    proteins, found = load_idxml(folder / "ids/one.idXML")
    assert len({one.getSpectrumReference() for one in found}) == len(found) > 300
    (read_back,) = read_idxml(folder / "ids/one.idXML", Skips())
    assert all(("one.mzML", one.spectrum_reference) in truth for one in read_back.identifications)

    options = "-type", "tmt6plex", "-extraction:select_activation", ""
    topp("IsobaricAnalyzer", "-in", folder / "one.mzML", "-out", folder / "one.consensusXML", *options)
    reporters, peptides = pyopenms.ConsensusMap(), pyopenms.PeptideIdentificationList()
    pyopenms.ConsensusXMLFile().load(str(folder / "one.consensusXML"), reporters)
    for one in found:
        peptides.push_back(one)
    pyopenms.IDMapper().annotate(reporters, peptides, proteins)
    given = {
        feature.getMetaValue("scan_id"): [one.getHits()[0] for one in feature.getPeptideIdentifications()]
        for feature in reporters
    }
    assert sum(map(len, given.values())) > 190
    for scan, hits in given.items():
        present = truth["one.mzML", scan]
        assert [hit.getSequence().toUnmodifiedString() for hit in hits] in ([], present[:1])
    purities = [
        hit.getMetaValue("purity")
        for scan, hits in given.items()
        for hit in hits
        if truth["one.mzML", scan][1:]
    ]
    assert np.median(purities) == pytest.approx(1 / 1.2, abs=0.05)
