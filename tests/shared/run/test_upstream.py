import logging
from dataclasses import replace

import numpy as np
import pytest

from mixsplit.chemistry.peptide import Peptide
from mixsplit.errors import SettingsError
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.formats.results.idxml_writer import Rows, Search, write_idxml
from mixsplit.results.exports.upstream_merge import merge
from mixsplit.run.loading import load_run
from mixsplit.run.upstream import read_upstream
from mixsplit.runtime.skips import Skips
from mixsplit.settings import SearchSettings
from tests.openms_support import hit, identification, idxml_text, topp

SETTINGS = SearchSettings()
MZ = Peptide("PEPTIDEK").mz(2)


@pytest.fixture
def runs(tmp_path):
    spectra = (
        f"BEGIN IONS\nTITLE=s{n}\nPEPMASS={MZ}\nRTINSECONDS={10 * n}\n200 1\n300 2\nEND IONS\n"
        for n in range(50)
    )
    (tmp_path / "run.mgf").write_text("".join(spectra))
    return {tmp_path / "run.mgf": load_run(tmp_path / "run.mgf", SETTINGS).contents}


def at(spectrum, *hits, **more):
    return identification(*hits, RT=10 * spectrum, MZ=MZ, **more)


def upstream_of(runs, identifications, settings=SETTINGS):
    (run,) = runs
    path = run.with_name("in.idXML")
    path.write_text(idxml_text(identifications), encoding="utf-8")
    return read_upstream([path], runs, settings)[run]


def test_only_confident_targets_are_conditioned_on_but_all_are_kept(runs):
    identifications = [
        at(3, hit("AAAK", 0.02), hit("CCCK", 0.5)),
        at(3, hit("DLDK", 0.001)),
        at(3, hit("DIDK", 0.002)),
        at(1, hit("PEPTIDEK", 0.0, charge=0)),
        at(4, hit("EEEK", 0.08)),
        at(5, hit("FFFK", 0.0, protein="D")),
        at(6, hit("XXXK")),
        at(7, hit("GGGK", charge=-2)),
        at(8),
        at(99, hit("HHHK")),
    ]
    upstream = upstream_of(runs, identifications)
    assert [(one.spectrum, one.peptide.sequence, one.charge, one.q_value) for one in upstream.peptides] == [
        (1, "PEPTIDEK", 2, 0), (3, "DLDK", 2, 0.001), (3, "AAAK", 2, 0.02)
    ]  # fmt: skip
    assert (len(upstream.claims), upstream.skips.total) == (10, 3)
    lenient = upstream_of(runs, identifications, replace(SETTINGS, fdr=0.1, max_peptides=1))
    assert [one.peptide.sequence for one in lenient.peptides] == ["PEPTIDEK", "DLDK", "EEEK"]


def test_q_values_come_from_decoys_or_error_probabilities(runs):
    ranked = [
        at(n, hit(score=100 - n, protein="D" if n == 40 else "T"), score_type="XCorr", higher=True)
        for n in range(42)
    ]
    upstream = upstream_of(runs, ranked)
    assert [one.q_value for one in upstream.peptides] == pytest.approx([1 / 40] * 40 + [2 / 41])
    errors = [
        at(n, hit(score=pep), score_type="Posterior Error Probability")
        for n, pep in enumerate([0.08, 0, 0.52])
    ]
    assert [claim.q_value for claim in upstream_of(runs, errors).claims] == pytest.approx([0.04, 0, 0.2])


def test_matches_without_any_error_rate_are_trusted_aloud(runs, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("mixsplit"), "propagate", True)
    assert len(upstream_of(runs, [at(1, hit(score=3.5), score_type="XCorr", higher=True)]).peptides) == 1
    assert "neither q-values nor decoys" in caplog.text


def test_a_file_named_twice_is_refused(runs):
    with pytest.raises(SettingsError, match="named twice"):
        read_upstream([*runs] * 2, runs, SETTINGS)


def test_the_merged_file_has_each_peptide_once_and_loses_no_score(runs, tmp_path):
    scored = {"score_type": "XCorr", "higher": True}
    upstream = upstream_of(
        runs,
        [
            at(
                1,
                hit("AAAK", 3.5, params={"q-value": 0.001, "cosine": 7}),
                hit("CCCK", 1, protein=""),
                spectrum_reference="index=1",
                **scored,
            ),
            at(2, hit("DLDK", 0.5, protein="", params={"q-value": 0.3}), **scored),
            at(3, hit("XXXK", 0.2, protein="D", params={"q-value": 0.9}), **scored),
            at(4, **scored),
        ],
    )
    rows = Rows(
        run=[0] * 3,
        spectrum_reference=["s1", "s1", "s2"],
        retention_time=[10, 10, 20],
        mz=[MZ] * 3,
        peptide=[Peptide("AAAK"), Peptide("EEEK"), Peptide("DIDK")],
        charge=[2] * 3,
        proteins=[("P1",), ("P2",), ("P3",)],
        is_decoy=[False] * 3,
        score=[0.001, 0.004, 0.005],
        meta={"source": ["upstream", "MixSplit", "MixSplit"], "cosine": np.array([0.9, 0.5, 0.8])},
    )
    search = Search(runs=[*runs], features=["cosine"])
    added, kept = merge(rows, [1, 1, 2], upstream.claims, [f"s{n}" for n in range(50)], search)
    write_idxml(tmp_path / "out.idXML", added, search, kept)
    assert "Success" in topp("XMLValidator", "-in", tmp_path / "out.idXML").stdout

    (merged,) = read_idxml(tmp_path / "out.idXML", Skips())
    assert {(one.score_type, one.higher_score_better) for one in merged.identifications} == {
        ("q-value", False)
    }
    names = ("search_engine", "XCorr_score", "cosine", "upstream_cosine", "MixSplit_q_value")
    assert [
        (
            one.spectrum_reference,
            h.element.attributes["sequence"],
            h.score,
            h.proteins,
            *map(h.element.param, names),
        )
        for one in merged.identifications
        for h in one.hits
    ] == [
        ("s1", "AAAK", 0.001, ("Größe",), "Engine", "3.5", "0.9", "7", ""),
        ("s1", "CCCK", 1, ("UNMAPPED_CCCK",), "Engine", "1", "0.0", "", ""),
        ("s2", "DLDK", 0.005, ("P3",), "Engine", "0.5", "0.8", "", "0.005"),
        ("s3", "XXXK", 0.9, ("DECOY_1",), "Engine", "0.2", "0.0", "", ""),
        ("s1", "EEEK", 0.004, ("P2",), "MixSplit", "", "0.5", "", ""),
    ]
    assert len(merged.identifications) == 5
    assert merged.identifications[1].best.element.param("upstream_q_value") == "0.3"
    assert merged.identifications[0].element.param("upstream_spectrum_reference") == "index=1"
