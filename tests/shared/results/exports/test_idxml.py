"""What idXML and PIN say of a search, held against the search's own inputs."""

import numpy as np
import pytest
from lxml import etree

from mixsplit import SearchSettings, search
from mixsplit.chemistry.peptide import PROTON
from tests.experiments import simulated_search
from tests.labelled import LABEL
from tests.openms_support import load_idxml, topp
from tests.support import read_tsv


@pytest.fixture(scope="module")
def written(labelled):
    result, folder, _ = labelled
    result.write_idxml(folder / "all.idXML")
    return load_idxml(folder / "all.idXML")


def test_the_search_parameters_are_those_used(labelled, written):
    stated, table = written[0][0].getSearchParameters(), labelled[0].to_pandas()
    assert stated.fixed_modifications == ["TMT6plex (K)", "TMT6plex (N-term)"]
    assert stated.variable_modifications == ["Methyl (E)"]
    assert {f"{stated.fragment_mass_tolerance:g}ppm"} == set(table["fragment_tolerance"])
    assert stated.precursor_mass_tolerance == pytest.approx(2, abs=0.11)
    assert (stated.charges, stated.missed_cleavages) == ("2:5", 1)
    assert 'name="EnzymeTermSpecificity" value="full"' in (labelled[1] / "all.idXML").read_text()
    assert "Success" in topp("XMLValidator", "-in", labelled[1] / "all.idXML").stdout


def test_a_library_states_its_own_modifications_and_no_specificity(tmp_path):
    simulated_search(tmp_path)[0].write_idxml(tmp_path / "out.idXML")
    stated = etree.parse(tmp_path / "out.idXML").find("SearchParameters")
    assert stated.xpath("FixedModification/@name") == ["Carbamidomethyl (C)"]
    assert stated.xpath("UserParam[@name='EnzymeTermSpecificity']/@value") == ["none"]
    assert (stated.get("charges"), stated.get("precursor_peak_tolerance")) == ("2:3", "2")
    # Accessions that no FASTA file confirms must not keep PeptideIndexer from replacing them.
    sequences = etree.parse(tmp_path / "out.idXML").xpath("//PeptideHit/@sequence")
    (tmp_path / "p.fasta").write_text(">OTHER\n" + "".join(sequences).replace("(Carbamidomethyl)", ""))
    options = "-in out.idXML -fasta p.fasta -out new.idXML -decoy_string DECOY_ -missing_decoy_action silent"
    topp("PeptideIndexer", *options.split(), "-enzyme:specificity", "none", cwd=tmp_path)
    assert etree.parse(tmp_path / "new.idXML").xpath("//@accession") == ["OTHER"]
    assert "minor_component" not in (tmp_path / "out.idXML").read_text()


def test_the_mz_is_as_measured_or_marked(written):
    errors = {"selected ion": [], "MS1": [], "estimated": []}
    for one in written[1]:
        hit = one.getHits()[0]
        if hit.getScore() <= 0.01 or hit.getMetaValue("mz_source") == "estimated":
            errors[hit.getMetaValue("mz_source")].append(
                1e6 * (one.getMZ() / hit.getMetaValue("peptide_mz") - 1)
            )
    assert min(map(len, errors.values())) > 20
    assert np.median(errors["selected ion"]) == pytest.approx(3, abs=0.3)
    assert np.std(errors["selected ion"]) > 0.5
    assert np.median(errors["MS1"]) == pytest.approx(3, abs=0.1)
    assert errors["estimated"] == pytest.approx([3] * len(errors["estimated"]), abs=0.3)


def test_every_hit_lies_where_it_says_and_a_decoy_where_its_target_does(labelled, written):
    kinds = set()
    for one in written[1]:
        hit = one.getHits()[0]
        sequence = hit.getSequence().toUnmodifiedString()
        for found in hit.getPeptideEvidences():
            accession = found.getProteinAccession()
            text = f"[{labelled[2][accession.removeprefix('DECOY_')]}]"
            before, *inside, after = text[found.getStart() : found.getEnd() + 3]
            assert (before, after) == (found.getAABefore(), found.getAAAfter())
            kinds.add(is_decoy := accession.startswith("DECOY_"))
            assert sorted(inside) == sorted(sequence) if is_decoy else "".join(inside) == sequence
    assert kinds == {False, True}


def test_proteins_have_the_tables_scores_groups_and_annotations(labelled, written):
    table = labelled[0].to_pandas("proteins").set_index("proteins")
    for run in written[0]:
        assert (run.getScoreType(), run.isHigherScoreBetter()) == ("q-value", False)
        groups = {";".join(one.accessions): one.probability for one in run.getIndistinguishableProteins()}
        assert len(groups) > 80
        assert groups == pytest.approx(table["q_value"][list(groups)].to_dict())
        for hit in run.getHits():
            if hit.getAccession() in labelled[2]:
                row, number = table.loc[hit.getAccession()], hit.getAccession().rpartition("_")[2]
                assert (row["gene"], row["description"]) == (f"GENE{number}", f"Protein {number}, simulated")
                assert (hit.getDescription(), hit.getSequence()) == (
                    row["description"],
                    labelled[2][row.name],
                )
                assert (hit.getScore(), hit.getCoverage()) == pytest.approx(
                    (row["q_value"], 100 * row["coverage"]), abs=0.01
                )


def test_coverage_counts_the_residues_of_accepted_peptides(labelled):
    rows, table = labelled[0].to_pandas(), labelled[0].to_pandas("proteins")
    accepted = set(rows["sequence"][(rows["q_value"] <= 0.01) & ~rows["is_decoy"]])
    targets = table[~table["is_decoy"]]
    texts = [labelled[2][accession] for accession in targets["proteins"]]
    covered = [
        {text.index(one) + n for one in accepted if one in text for n in range(len(one))} for text in texts
    ]
    assert targets["coverage"].tolist() == pytest.approx(
        [len(a) / len(b) for a, b in zip(covered, texts, strict=True)]
    )


def test_the_files_of_the_runs_hold_what_the_whole_does(labelled):
    def hits(*paths):
        found = (hit for path in paths for hit in etree.parse(path).iter("PeptideHit"))
        return [
            (hit.getparent().get("spectrum_reference"), hit.get("sequence"), hit.get("score"))
            for hit in found
        ]

    result, folder, _ = labelled
    result.write_per_run(folder / "new/ids")
    result.write_idxml(folder / "whole.idXML")
    assert hits(folder / "new/ids/one.idXML", folder / "new/ids/two.idXML") == hits(folder / "whole.idXML")
    assert etree.parse(folder / "new/ids/two.idXML").xpath("//*[@name='spectra_data']/@value") == [
        f"[{folder / 'two.mzML'}]"
    ]


def test_the_pin_has_measured_masses_and_flanks(labelled):
    result, folder, _ = labelled
    result.write_pin(folder / "out.pin")
    rows, table = read_tsv(folder / "out.pin"), result.to_pandas()
    expected = (table["measured_mz"].fillna(table["peptide_mz"] * (1 + 3e-6)) - PROTON) * table[
        "charge"
    ] + PROTON
    assert [float(row["ExpMass"]) for row in rows] == pytest.approx(expected.tolist(), abs=1e-3)
    assert sum(row["ExpMass"] != row["CalcMass"] for row in rows) > 300
    for label in ("1", "-1"):
        assert {row["Peptide"][:2] for row in rows if row["Label"] == label} >= {"K.", "R."}


def test_upstream_peptides_of_a_labelled_run_leave_each_native_id_to_one(labelled, tmp_path):
    folder, settings = labelled[1], SearchSettings(fixed_modifications=LABEL)
    given = {"fasta": folder / "proteins.fasta", "settings": settings, "threads": 1}
    search(folder / "one.mzML", **given).write_idxml(tmp_path / "first.idXML")
    merged = search(folder / "one.mzML", ids=tmp_path / "first.idXML", **given)
    merged.write_idxml(tmp_path / "merged.idXML")
    tree = etree.parse(tmp_path / "merged.idXML")
    references = tree.xpath("//@spectrum_reference")
    plain = [one for one in references if "minor_component" not in one]
    assert 100 < len(set(plain)) == len(plain) < len(references) - 30
    assert tree.xpath("//FixedModification/@name") == list(LABEL)
    merged.write_mzid(tmp_path / "merged.mzid")
    assert len(etree.parse(tmp_path / "merged.mzid").findall(".//{*}SpectrumIdentificationItem")) == len(
        merged
    )
    merged.write_mztab(tmp_path / "merged.mzTab")
    assert (tmp_path / "merged.mzTab").read_text().count("\tupstream\n") > 100
