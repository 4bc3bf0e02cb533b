import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.errors import EmptyInputError, InputError, MissingInputError
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.runtime.skips import Skips
from tests.openms_support import hit, identification, idxml_text, load_idxml
from tests.support import reference

SAMPLE = idxml_text(
    [
        identification(
            hit("AAAK", 1.5, protein="D"),
            hit("AM(Oxidation)K", 2.5, 3, "T T", {"q-value_score": 0.004}),
            score_type="XCorr",
            higher=True,
            RT=60.5,
            MZ=500.25,
            spectrum_reference="scan=7",
        ),
        identification(hit("AXK", 0.01, protein="")),
        identification(),
    ],
    run_name="C:\\data\\a.mzML, b\\|c.mzML",
)
FILES = [
    *(f"bsa/BSA{n}_OMSSA" for n in (1, 2, 3)),
    *(f"hek/hek{n}.comet" for n in (2, 3, 4, 5)),
    *(
        f"formats/idxml/{name}"
        for name in (
            "IDFilter_5_input",
            "IdXMLFile_no_proteinhits",
            "IdXMLFile_whole",
            "combined.concat.perco.in",
        )
    ),
]


def read(tmp_path, data, skips=None):
    path = tmp_path / "in.idXML"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return read_idxml(path, skips or Skips())


@pytest.mark.parametrize("name", FILES)
def test_reads_what_openms_reads(name):
    path = reference(f"data/{name}.idXML")
    runs, (their_runs, theirs) = read_idxml(path, Skips()), load_idxml(path)
    assert [len(run.proteins) for run in runs] == [len(run.getHits()) for run in their_runs]
    for ours, other in zip([one for run in runs for one in run.identifications], theirs, strict=True):
        assert (ours.score_type, ours.higher_score_better) == (
            other.getScoreType(),
            other.isHigherScoreBetter(),
        )
        assert ours.retention_time == (pytest.approx(other.getRT()) if other.hasRT() else None)
        assert ours.mz == (pytest.approx(other.getMZ()) if other.getMZ() > 0 else None)
        for mine, their in zip(ours.hits, other.getHits(), strict=True):
            assert (mine.score, mine.charge) == (pytest.approx(their.getScore()), their.getCharge())
            assert mine.peptide.mass == pytest.approx(their.getSequence().getMonoWeight(), abs=1e-3)
            accessions = {evidence.getProteinAccession() for evidence in their.getPeptideEvidences()}
            assert set(mine.proteins) == accessions - {""}


@pytest.mark.parametrize(
    "data",
    [
        SAMPLE.encode(),
        gzip.compress(SAMPLE.encode()),
        SAMPLE.replace("\n", "\r\n").encode("utf-8-sig"),
        SAMPLE.replace("UTF-8", "UTF-16").encode("utf-16"),
        SAMPLE.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    ],
    ids=["plain", "gzip", "windows", "utf-16", "latin-1"],
)
def test_values(tmp_path, data):
    skips = Skips()
    (run,) = read(tmp_path, data, skips)
    first, second, third = run.identifications
    assert (run.engine, run.spectra_data) == ("Engine", ["C:\\data\\a.mzML", "b,c.mzML"])
    assert (first.spectrum_reference, first.retention_time, first.mz) == ("scan=7", 60.5, 500.25)
    best = first.best
    assert (best.peptide.proforma, best.charge, best.score, best.q_value) == ("AM[Oxidation]K", 3, 2.5, 0.004)
    assert (best.proteins, best.evidences, best.is_decoy) == (("Größe",), ("Größe", "Größe"), False)
    assert (first.hits[0].is_decoy, first.hits[0].q_value) == (True, None)
    assert (second.best.peptide, second.best.q_value, second.retention_time, third.best) == (
        None,
        0.01,
        None,
        None,
    )
    assert skips.total == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SAMPLE[:-40], "line 1[0-9]: is truncated"),
        (SAMPLE.replace('score="2.5"', 'score="high"'), "line 11: the score 'high' is not a number"),
        (SAMPLE.replace('charge="3"', 'charge="2.5"'), "line 11: the charge 2.5"),
        (SAMPLE.replace('sequence="AAAK"', ""), "line 11: the attribute sequence is missing"),
        (SAMPLE.replace('"T T"', '"T X"'), "'X' names no ProteinHit"),
        (SAMPLE.replace("<IdXML", "<!DOCTYPE a [<!ENTITY b 'c'>]><IdXML"), "line 2: has a DOCTYPE"),
        (f"<IdXML>{hit()}</IdXML>", "'PeptideHit' cannot stand within 'IdXML'"),
        ("<MzIdentML/>", "is not idXML.*IDFileConverter"),
        ("peptide\tscore\n", "line 1: is not well-formed"),
    ],
    ids=range(9),
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_missing_and_empty_files(tmp_path):
    with pytest.raises(MissingInputError):
        read_idxml(tmp_path / "none.idXML", Skips())
    with pytest.raises(EmptyInputError):
        read(tmp_path, "")


PIECES = [
    b"",
    b"<",
    b'"',
    b"&",
    b"\xff",
    b"nan",
    b"-",
    b"1e999",
    b"<UserParam/>",
    b"<PeptideHit>",
    b"</IdXML>",
]


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SAMPLE)), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3)
        ),
        min_size=1,
        max_size=2,
    )
)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path_factory, changes):
    data = SAMPLE.encode()
    for start, length, piece in changes:
        data = data[:start] + piece + data[start + length :]
    try:
        experiment = [len(run.identifications) for run in read(tmp_path_factory.getbasetemp(), data)]
    except InputError as error:
        experiment = str(error)
    assert experiment == [3] or ("in.idXML" in experiment and "\n" not in experiment)
