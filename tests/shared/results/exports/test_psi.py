"""mzIdentML and mzTab, held against the schema and read back by pyteomics and OpenMS."""

import socket
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from lxml import etree
from psims.controlled_vocabulary import OBOCache
from pyteomics import mzid, mztab

from mixsplit import search
from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import Modification, Peptide
from mixsplit.formats.results.psi.mzid import write_mzid
from mixsplit.results.components import reported
from mixsplit.results.exports.idxml import search_rows
from tests.experiments import accepting, simulated_search
from tests.openms_support import load_idxml, topp
from tests.support import reference

HOSTILE = '=1+1"<&>\x07 größe {}'


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """Fail on any try at the network, even one whose failure psims would swallow."""
    tries = []

    def refuse(*arguments, **_):
        tries.append(arguments)
        raise OSError

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not tries


@pytest.fixture(scope="module")
def vocabulary():
    return OBOCache(enabled=False, use_remote=False).load("http://purl.obolibrary.org/obo/ms/psi-ms.obo")


@pytest.fixture(scope="module")
def peak_lists(tmp_path_factory):
    return simulated_search(
        tmp_path_factory.mktemp("mgf"), HOSTILE, HOSTILE.replace(" ", ""), ("a b.mgf", "c.mgf")
    )[0]


def valid_mzid(path, vocabulary):
    tree = etree.parse(path)
    etree.XMLSchema(etree.parse(files("psims.validation.xsd") / "mzIdentML1.2.0.xsd")).assertValid(tree)
    for accession, name in {(one.get("accession"), one.get("name")) for one in tree.iter("{*}cvParam")}:
        assert accession.startswith("UNIMOD:") or vocabulary[accession].name == name
    # pyteomics takes minutes to follow the references by itself.
    kinds = "SpectraData", "DBSequence", "Peptide", "PeptideEvidence", "SpectrumIdentificationResult"
    read = {}
    for kind in kinds:
        with mzid.MzIdentML(str(path), cv=vocabulary, retrieve_refs=False, use_index=False) as reader:
            read[kind] = {one["id"]: one for one in reader.iterfind(kind)}
    by_id = {name: one for elements in read.values() for name, one in elements.items()}
    return tree, [followed(one, by_id) for one in read[kinds[-1]].values()]


def followed(value, by_id):
    """Return an element with the content of all that it refers to."""
    if isinstance(value, list):
        return [followed(one, by_id) for one in value]
    if not isinstance(value, dict):
        return value
    merged = {}
    for name, inner in value.items():
        is_reference = name.endswith("_ref") and inner in by_id
        merged |= followed(by_id[inner], by_id) if is_reference else {name: followed(inner, by_id)}
    return merged


def test_mzid_holds_every_match_with_its_place(labelled, vocabulary):
    result, folder, proteins = labelled
    result.write_mzid(folder / "out.mzid")
    (tree, spectra), table = valid_mzid(folder / "out.mzid", vocabulary), result.to_pandas()
    items = [(one, item) for one in spectra for item in one["SpectrumIdentificationItem"]]
    assert len(spectra) == len(table.groupby(["run", "spectrum_id"])) < len(items)
    for (spectrum, item), row in zip(items, table.itertuples(), strict=True):
        assert spectrum["location"].endswith(row.run)
        assert (spectrum["spectrumID"], item["PeptideSequence"], item["rank"]) == (
            row.spectrum_id,
            row.sequence,
            1,
        )
        assert (item["PSM-level q-value"], item["passThreshold"]) == (row.q_value, row.q_value <= 0.01)
        assert len(item["Modification"]) == row.peptide.count("[")
        assert (item["Modification"][0]["location"], item["Modification"][0]["name"]) == (0, "TMT6plex")
        for found in item["PeptideEvidenceRef"]:
            assert found["isDecoy"] == row.is_decoy
            assert (
                row.is_decoy
                or proteins[found["accession"]][found["start"] - 1 : found["end"]] == row.sequence
            )
    searched = [(one.get("fixedMod"), one.get("residues")) for one in tree.iter("{*}SearchModification")]
    assert searched == [("true", "K"), ("true", "."), ("false", "E")]
    assert len(tree.findall(".//{*}ProteinAmbiguityGroup")) == len(result.to_pandas("proteins"))


def test_mzid_names_the_spectra_of_a_peak_list_by_place(peak_lists, vocabulary, tmp_path):
    peak_lists.write_mzid(tmp_path / "out.mzid")
    _, spectra = valid_mzid(tmp_path / "out.mzid", vocabulary)
    first = peak_lists.to_pandas().iloc[0]
    assert spectra[0]["spectrumID"] == f"index={first['spectrum_index']}"
    assert spectra[0]["spectrum title"] == first["spectrum_id"].replace("\x07", r"\x07")
    topp("IDFileConverter", "-in", tmp_path / "out.mzid", "-out", tmp_path / "back.idXML")
    assert sum(len(one.getHits()) for one in load_idxml(tmp_path / "back.idXML")[1]) == len(peak_lists)


def test_a_mass_shift_without_a_name_and_an_enzyme_without_a_term(labelled, vocabulary, tmp_path):
    result, shift = labelled[0], Modification(123.4567)
    rows = search_rows(reported(result._experiment.result(0))).take(np.arange(1))
    rows = replace(rows, peptide=[Peptide("AKA", ((1, shift), (3, shift)))])
    searched = replace(
        result._search, runs=["gone.mgf"], enzyme="Glu-C+P", variable=[ModificationRule(shift, "KR")]
    )
    write_mzid(tmp_path / "o", lambda: [rows], searched)
    ((item,),) = (one["SpectrumIdentificationItem"] for one in valid_mzid(tmp_path / "o", vocabulary)[1])
    assert [(one["location"], one["monoisotopicMassDelta"]) for one in item["Modification"]] == [
        (2, 123.4567),
        (4, 123.4567),
    ]


def read_mztab(result, path, vocabulary):
    import pyopenms

    result.write_mztab(path)
    pyopenms.MzTabFile().load(str(path))
    lines = [line.split("\t") for line in path.read_text(encoding="utf-8").split("\n") if line]
    for kinds in (("MTD",), ("PRH", "PRT"), ("PEH", "PEP"), ("PSH", "PSM")):
        assert len({len(line) for line in lines if line[0] in kinds}) <= 1
    assert all(map(all, lines))
    for text in (line[2] for line in lines if line[0] == "MTD" and line[2].startswith("[MS,")):
        _, accession, name, _ = text.split(", ")
        assert vocabulary[accession].name == name
    with path.open(encoding="utf-8") as file:
        return mztab.MzTab(file)


def test_mztab_has_the_quantities_of_the_tables(vocabulary, tmp_path):
    runs = [reference(f"data/hek/hek{n}.mzML") for n in (2, 3)]
    result = search(
        runs,
        reference("data/mixtures/orbitrap/library.msp.gz"),
        fasta=reference("data/fasta/human.fasta.gz"),
        threads=1,
    )
    read = read_mztab(result, tmp_path / "out.mzTab", vocabulary)
    assert (read.version, read.mode, read.type) == ("1.0.0", "Complete", "Quantification")
    proteins, precursors = result.to_pandas("proteins"), result.to_pandas("precursors")
    for number, run in enumerate(runs, 1):
        ours = read.protein_table[f"protein_abundance_assay[{number}]"].astype(float)
        assert ours.tolist() == pytest.approx(proteins[f"quantity:{run.name}"].tolist(), nan_ok=True)
        ions = read.peptide_table[f"peptide_abundance_study_variable[{number}]"].dropna()
        assert len(ions) > 50
        assert sorted(ions) == pytest.approx(
            sorted(precursors["quantity"][precursors["run"] == run.name].dropna())
        )
    assert read.protein_table.filter(like="num_psms").sum(axis=1).tolist() == proteins["matches"].tolist()
    assert read.spectrum_match_table["PSM_ID"].nunique() == len(result)


def test_mztab_has_a_row_for_each_match_and_protein(labelled, vocabulary):
    result, folder, proteins = labelled
    psms = read_mztab(result, folder / "out.mzTab", vocabulary).spectrum_match_table
    for (_, psm), row in zip(
        psms.drop_duplicates("PSM_ID").iterrows(), result.to_pandas().itertuples(), strict=True
    ):
        assert psm["spectra_ref"] == f"ms_run[{1 + (row.run == 'two.mzML')}]:{row.spectrum_id}"
        assert psm["modifications"].startswith("0-UNIMOD:737")
        assert psm["search_engine_score[1]"] == pytest.approx(row.q_value)
        assert pd.isna(psm["exp_mass_to_charge"]) == pd.isna(row.measured_mz)
        assert row.is_decoy or proteins[psm["accession"]][psm["start"] - 1 : psm["end"]] == row.sequence


def test_mztab_without_quantities_or_matches(peak_lists, vocabulary, tmp_path):
    read = read_mztab(peak_lists, tmp_path / "out.mzTab", vocabulary)
    assert (read.type, len(read.spectrum_match_table), len(read.peptide_table)) == (
        "Identification",
        len(peak_lists),
        0,
    )
    assert read.spectrum_match_table["opt_global_spectrum_title"].str.startswith("'=1+1\"<&>").all()
    nothing = accepting(peak_lists, lambda run: run.place < 0)
    assert read_mztab(nothing, tmp_path / "out.mzTab", vocabulary).spectrum_match_table.empty
    nothing.write_mzid(tmp_path / "none.mzid")
    assert not etree.parse(tmp_path / "none.mzid").findall(".//{*}SpectrumIdentificationResult")
