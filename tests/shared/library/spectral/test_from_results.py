import pytest

from mixsplit.errors import EmptyInputError, IncompatibleInputError, InputError
from mixsplit.library.spectral.from_results import entries_from_identifications
from mixsplit.runtime.skips import Skips


def write_run(path, count, start=0):
    """Spectrum n has its time, its precursor and its one peak at ``start + n`` above a round number."""
    blocks = (
        f"BEGIN IONS\nTITLE=scan={n}\nPEPMASS={400 + start + n}\nRTINSECONDS={10 + start + n}\n"
        f"{200 + start + n} 5\nEND IONS\n"
        for n in range(count)
    )
    path.write_text("".join(blocks))
    return path


def write_results(path, hits, score_type="q-value", start=0):
    """Each hit is a spectrum's number, a peptide, a score (lower is better) and target or decoy."""
    identifications = "".join(
        f'<PeptideIdentification score_type="{score_type}" higher_score_better="false" MZ="{400 + start + n}"'
        f' RT="{10 + start + n}" spectrum_reference="scan={n}">'
        f'<PeptideHit score="{score}" sequence="{peptide}" charge="2" protein_refs="PH_0">'
        f'<UserParam type="string" name="target_decoy" value="{label}"/></PeptideHit>'
        "</PeptideIdentification>\n"
        for n, peptide, score, label in hits
    )
    proteins = '<ProteinIdentification><ProteinHit id="PH_0" accession="P1"/></ProteinIdentification>'
    path.write_text(f"<IdXML><IdentificationRun>{proteins}\n{identifications}</IdentificationRun></IdXML>")
    return path


def labelled(results, runs, max_q_value=0.01, skips=None):
    entries = entries_from_identifications(results, runs, max_q_value, skips or Skips())
    return [(entry.peptide.proforma, entry.peaks.mz[0]) for entry in entries]


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path / "a.mgf", 30)


def test_only_targets_within_the_q_value_become_entries(tmp_path, run):
    hits = [(1, "AM(Oxidation)K", 0.01, "target"), (2, "ACK", 0.02, "target"), (3, "ADK", 0.0, "decoy")]
    results = [write_results(tmp_path / "a.idXML", hits)]
    (entry,) = entries_from_identifications(results, [run], 0.01, Skips())
    assert (entry.charge, entry.proteins, entry.retention_time) == (2, ("P1",), 11)
    assert labelled(results, [run], 0.05) == [("AM[Oxidation]K", 201), ("ACK", 202)]
    with pytest.raises(EmptyInputError, match=r"no target match with a q-value up to 0\.001"):
        labelled(results, [run], 0.001)


def test_results_find_their_runs_by_content(tmp_path, run):
    other = write_run(tmp_path / "b.mgf", 30, start=100)
    first = write_results(tmp_path / "b.idXML", [(1, "AAK", 0, "target")])
    second = write_results(tmp_path / "a.idXML", [(1, "CCK", 0, "target")], start=100)
    assert labelled([second, first], [run, other]) == [("AAK", 201), ("CCK", 301)]
    with pytest.raises(IncompatibleInputError, match="results of another run"):
        labelled([second], [run])


def test_a_mixture_goes_to_its_surest_peptide(tmp_path, run):
    hits = [(1, "CCK", 0.005, "target"), (1, "AAK", 0.001, "target"), (1, "AAK", 0.002, "target")]
    skips = Skips()
    assert labelled([write_results(tmp_path / "a.idXML", hits)], [run], skips=skips) == [("AAK", 201)]
    assert skips.counts == {"further peptide of a spectrum": 1}


def test_missing_q_values_are_estimated_from_decoys(tmp_path, run):
    hits = [(n, "AAK", n, "decoy" if n in (20, 21, 22) else "target") for n in range(30)]
    results = [write_results(tmp_path / "a.idXML", hits, "expect")]
    assert labelled(results, [run], 1 / 20) == [("AAK", 200 + n) for n in range(20)]


def test_results_with_neither_q_values_nor_decoys_need_the_users_word(tmp_path, run):
    results = [write_results(tmp_path / "a.idXML", [(1, "AAK", 3.5, "target")], "expect")]
    with pytest.raises(InputError, match=r"neither q-values nor decoys.*--max-q-value 1"):
        labelled(results, [run])
    assert labelled(results, [run], 1) == [("AAK", 201)]


def test_the_times_of_several_runs_are_put_on_one_scale(tmp_path, run):
    peptides, late = ["A" * n + "K" for n in range(2, 22)], write_run(tmp_path / "b.mgf", 30, start=100)
    hits = [(n, peptide, 0, "target") for n, peptide in enumerate(peptides)]
    results = [
        write_results(tmp_path / "a.idXML", hits),
        write_results(tmp_path / "b.idXML", hits[3:], start=100),
    ]
    times = [
        entry.retention_time for entry in entries_from_identifications(results, [run, late], 0.01, Skips())
    ]
    assert times == pytest.approx([*range(10, 30), *range(13, 30)], abs=0.01)
