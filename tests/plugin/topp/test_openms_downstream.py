"""Results in the hands of OpenMS's own tools, with the options that docs/openms.md gives."""

import gzip
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pytest
from lxml import etree

from mixsplit import SearchSettings, search
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.runtime.skips import Skips
from tests.openms_support import load_idxml, topp
from tests.support import read_tsv, reference, run

LIBRARY = "data/mixtures/orbitrap/library.msp.gz"
INFERENCE = ["-merge_runs", "all", "-Algorithm:min_peptides_per_protein", "0"]


@dataclass
class Case:
    """A result at an FDR, the same with decoys and all, and a FASTA file that has its peptides."""

    accepted: Path
    everything: Path
    fasta: Path


def hits_of(path, tag="PeptideHit"):
    """Return the component number and element of each target hit."""
    return [
        (int(hit.find("UserParam[@name='component']").get("value")), hit)
        for hit in etree.parse(path).iter(tag)
        if hit.find("UserParam[@name='target_decoy'][@value='decoy']") is None
    ]


def census(path):
    """Count the targets by component."""
    return Counter(component for component, _ in hits_of(path))


def searched(folder, run_path, library, fdr, **more):
    for name, level in (("accepted", fdr), ("everything", 1)):
        result = search(run_path, library, settings=SearchSettings(fdr=level), threads=1, **more)
        result.write_idxml(folder / f"{name}.idXML")
        result.write_tsv(folder / f"{name}.tsv")
        result.write_pin(folder / f"{name}.pin")
    return Case(folder / "accepted.idXML", folder / "everything.idXML", folder / "proteins.fasta")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    run("mixsplit", "example", folder)
    return searched(folder, folder / "run.mzML", folder / "library.msp", 0.01)


@pytest.fixture(scope="module")
def merged(tmp_path_factory):
    library, ids = reference(LIBRARY), reference("data/hek/hek2.comet.idXML")
    case = searched(
        tmp_path_factory.mktemp("merged"), reference("data/hek/hek2.mzML"), library, 0.05, ids=ids
    )
    # Only the human proteins that matter, which spares PeptideIndexer some seconds.
    records = gzip.decompress(reference("data/fasta/human.fasta.gz").read_bytes()).decode().split("\n>")
    text = "\n".join(record.partition("\n")[2].replace("\n", "") for record in records)
    sequences = {row["sequence"] for row in read_tsv(case.accepted.with_suffix(".tsv"))}
    found = {text.count("\n", 0, at) for at in map(text.find, sequences) if at >= 0}
    case.fasta.write_text("".join(f">{records[number].lstrip('>')}\n" for number in sorted(found)))
    return case


@pytest.fixture(params=["alone", "merged"])
def case(request):
    case = request.getfixturevalue(request.param)
    counts = census(case.accepted)
    assert counts[1] > 200
    assert counts[2] > 50
    return case


def test_results_are_valid(case):
    for path in (case.accepted, case.everything):
        assert "Success" in topp("XMLValidator", "-in", path).stdout


def test_peptide_indexer(case, tmp_path):
    options = ["-decoy_string", "DECOY_", "-missing_decoy_action", "silent", "-enzyme:specificity", "none"]
    topp(
        "PeptideIndexer", "-in", case.accepted, "-fasta", case.fasta, "-out", tmp_path / "out.idXML", *options
    )
    assert census(tmp_path / "out.idXML") == census(case.accepted)
    assert all(hit.get("protein_refs") and hit.get("start") for _, hit in hits_of(tmp_path / "out.idXML"))


def test_false_discovery_rate(case, tmp_path):
    topp("FalseDiscoveryRate", "-in", case.everything, "-out", tmp_path / "out.idXML", "-protein", "false")
    assert census(tmp_path / "out.idXML") == census(case.everything)
    assert len(load_idxml(tmp_path / "out.idXML")[1]) < len(load_idxml(case.everything)[1])


def test_id_filter(case, tmp_path):
    options = ["-score:pep", 0.03, "-best:n_peptide_hits", 1, "-remove_decoys"]
    topp("IDFilter", "-in", case.everything, "-out", tmp_path / "out.idXML", *options)
    expected = Counter(number for number, hit in hits_of(case.everything) if float(hit.get("score")) <= 0.03)
    assert census(tmp_path / "out.idXML") == expected
    assert 50 < expected[2] < census(case.everything)[2]


def test_id_merger(alone, merged, tmp_path):
    topp("IDMerger", "-in", alone.accepted, merged.accepted, "-out", tmp_path / "out.idXML")
    assert census(tmp_path / "out.idXML") == census(alone.accepted) + census(merged.accepted)


def test_runs_that_were_searched_apart_can_share_their_proteins(merged, tmp_path):
    other = search(
        reference("data/hek/hek4.mzML"),
        reference(LIBRARY),
        ids=reference("data/hek/hek4.comet.idXML"),
        threads=1,
    )
    other.write_idxml(tmp_path / "other.idXML")
    topp("IDMerger", "-in", merged.accepted, "other.idXML", "-out", "both.idXML", cwd=tmp_path)
    topp("ProteinInference", "-in", "both.idXML", "-out", "out.idXML", *INFERENCE, cwd=tmp_path)
    assert census(tmp_path / "out.idXML") == census(merged.accepted) + census(tmp_path / "other.idXML")
    assert len(etree.parse(tmp_path / "out.idXML").findall("IdentificationRun")) == 1


def test_id_mapper_gives_each_peptide_to_its_own_feature(case, tmp_path):
    import pyopenms

    features = pyopenms.FeatureMap()
    for number, one in enumerate(load_idxml(case.accepted)[1], 1):
        hit, feature = one.getHits()[0], pyopenms.Feature()
        feature.setUniqueId(number)
        feature.setRT(one.getRT())
        feature.setMZ(hit.getSequence().getMZ(hit.getCharge()))
        feature.setCharge(hit.getCharge())
        features.push_back(feature)
    pyopenms.FeatureXMLFile().store(str(tmp_path / "in.featureXML"), features)
    options = "-in in.featureXML -out out.featureXML -mz_reference peptide -rt_tolerance 0.01 -mz_tolerance 1"
    topp("IDMapper", "-id", case.accepted, *options.split(), cwd=tmp_path)
    mapped = etree.parse(tmp_path / "out.featureXML")
    assert not mapped.xpath("//UnassignedPeptideIdentification")
    assigned = {
        (hit.getparent().get("spectrum_reference"), component)
        for component, hit in hits_of(tmp_path / "out.featureXML")
    }
    assert Counter(component for _, component in assigned) == census(case.accepted)


def test_protein_inference(case, tmp_path):
    topp("ProteinInference", "-in", case.accepted, "-out", tmp_path / "out.idXML", *INFERENCE)
    assert census(tmp_path / "out.idXML") == census(case.accepted)
    before, after = (
        set(etree.parse(path).xpath("//@accession")) for path in (case.accepted, tmp_path / "out.idXML")
    )
    assert after == before


def test_mztab_exporter(case, tmp_path):
    topp("MzTabExporter", "-in", case.accepted, "-out", tmp_path / "out.mzTab")
    lines = [line.split("\t") for line in (tmp_path / "out.mzTab").read_text().splitlines()]
    header = next(line for line in lines if line[0] == "PSH")
    rows = [dict(zip(header, line, strict=True)) for line in lines if line[0] == "PSM"]
    matches = {row["PSM_ID"]: int(row["opt_global_component"]) for row in rows}
    assert Counter(matches.values()) == census(case.accepted)


def test_conversion_to_mzid(case, tmp_path):
    topp("IDFileConverter", "-in", case.accepted, "-out", tmp_path / "out.mzid")
    items = etree.parse(tmp_path / "out.mzid").iter("{*}SpectrumIdentificationItem")
    components = [int(item.find("{*}userParam[@name='component']").get("value")) for item in items]
    assert Counter(components) == census(case.accepted)


def test_every_listed_feature_is_on_every_hit(case):
    tree = etree.parse(case.everything)
    features = set(tree.xpath("//UserParam[@name='extra_features']/@value")[0].split(","))
    assert len(features) > 5
    assert all(features <= set(hit.xpath("UserParam/@name")) for hit in tree.iter("PeptideHit"))


def test_all_of_comets_hits_are_kept_and_later_components_added(merged):
    (comet,), (ours,) = (
        read_idxml(path, Skips()) for path in (reference("data/hek/hek2.comet.idXML"), merged.accepted)
    )
    kept, added = ours.identifications[:238], ours.identifications[238:]
    for old, new in zip(comet.identifications, kept, strict=True):
        assert (new.spectrum_reference, new.retention_time, new.mz) == (
            old.spectrum_reference,
            old.retention_time,
            old.mz,
        )
        assert (new.best.peptide, new.best.score, new.best.evidences) == (
            old.best.peptide,
            old.best.score,
            old.best.evidences,
        )
        assert old.best.element.params.items() <= new.best.element.params.items()
        assert new.best.element.param("search_engine") == "Comet"
    assert {one.best.element.param("search_engine") for one in added} == {"MixSplit"}
    first = {one.spectrum_reference: one.best for one in kept}
    later = [one for one in added if one.spectrum_reference in first]
    assert len(later) > 100
    for one in later:
        assert int(one.best.element.param("component")) > 1
        assert one.best.peptide != first[one.spectrum_reference].peptide
        assert max(first[one.spectrum_reference].score, 1e-9) <= one.best.q_value <= 0.05
    assert ours.search.param("Comet:db") == "human_td.fasta"


def test_peptides_are_added_behind_upstream_ones_that_no_library_has(merged):
    text = gzip.decompress(reference(LIBRARY).read_bytes()).decode()
    rows = read_tsv(merged.accepted.with_suffix(".tsv"))
    strangers = {
        row["spectrum_id"] for row in rows if row["source"] == "upstream" and row["sequence"] not in text
    }
    assert sum(row["spectrum_id"] in strangers and row["source"] == "MixSplit" for row in rows) >= 10


def test_pin_holds_every_own_component_whatever_the_fdr(case):
    pin = case.accepted.with_suffix(".pin")
    assert pin.read_bytes() == case.everything.with_suffix(".pin").read_bytes()
    own = [row for row in read_tsv(case.everything.with_suffix(".tsv")) if row["source"] == "MixSplit"]
    rows = read_tsv(pin)
    assert [(row["component"], row["Label"] == "-1") for row in rows] == [
        (row["component"], row["is_decoy"] == "true") for row in own
    ]
    assert len({row["ScanNr"] for row in rows}) == len({row["SpecId"] for row in rows}) == len(rows)
