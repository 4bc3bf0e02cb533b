import base64
import re
import zlib

import numpy as np
import pytest

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from tests.run_files import MZML, array, cv, encode, facts, mzml, precursor, read, save, spectrum


def one(tmp_path, head="", **parts):
    [found] = read(save(tmp_path, mzml(spectrum(**parts), head=head)))
    return found


@pytest.mark.parametrize(
    "text",
    [
        MZML,
        "\n \n" + MZML,
        MZML.replace("><", ">\n <!-- <spectrum> --><").replace('"', "'"),
        re.sub(r"<(/?)(?=\w)", r"<\1ms:", MZML).replace("xmlns", "xmlns:ms"),
        MZML.replace("AAAA", "AA\n AA"),
    ],
    ids=range(5),
)
def test_spellings_of_the_xml(tmp_path, text):
    assert facts(read(save(tmp_path, text))) == [
        ("Café", 1, 500.25, (2,), 11, (499.5, 502.5), [(100.5, 10), (200.25, 20)]),
        ("packed", 2, 500.25, (2,), None, None, [(1, 3), (2, 4)]),
    ]


@pytest.mark.parametrize(
    ("precursors", "expected"),
    [
        ("", (None, (), None)),
        (precursor(0, 0), (None, (), None)),
        (precursor(None, None, (612.5, 12.5, 12.5)), (612.5, (), (600, 625))),
        (precursor(None, None, (600, 0, 25)), (612.5, (), (600, 625))),
        (precursor(None, None, (612.5,)), (612.5, (), None)),
        (precursor(500, 2, (500, 0, 0)), (500, (2,), None)),
        (precursor(500, 2, (0, 1, 1)), (500, (2,), (499, 501))),
        (precursor(500, None, ion=cv(1000633, 2) + cv(1000633, 3)), (500, (2, 3), None)),
        (precursor(500, 2, (500, 2, 2)) + precursor(503, 3, (503, 2, 2)), (500, (2, 3), (498, 505))),
    ],
    ids=range(9),
)
def test_precursors(tmp_path, precursors, expected):
    found = one(tmp_path, precursors=precursors)
    assert (found.precursor_mz, found.charges, found.isolation) == expected


@pytest.mark.parametrize("unit", ['unitAccession="UO:0000031"', 'unitName="minutes"'])
def test_minutes_become_seconds(tmp_path, unit):
    assert one(tmp_path, scan=cv(1000016, 1.5, unit)).retention_time == 90


def test_terms_may_come_from_groups(tmp_path):
    groups = {"ms2": cv(1000511, 2), "floats": cv(1000521) + cv(1000574)}
    head = "".join(
        f'<referenceableParamGroup id="{k}">{v}</referenceableParamGroup>' for k, v in groups.items()
    )
    floats = '<referenceableParamGroupRef ref="floats"/>'
    arrays = "".join(array(kind, encode([1, 2], "<f4", packed=True), floats) for kind in ("mz", "intensity"))
    found = one(tmp_path, head, level=0, terms='<referenceableParamGroupRef ref="ms2"/>', arrays=arrays)
    assert found.peaks.mz.tolist() == [1, 2]


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("size", [1, 2, 3, 500])
@pytest.mark.parametrize(("method", "term"), [("linear", 1002312), ("pic", 1002313), ("slof", 1002314)])
def test_numpress_agrees_with_openms(tmp_path, method, term, size, packed):
    import pyopenms

    values = 10 ** np.random.default_rng(size).uniform(0.5, 6, size)
    config, coder = pyopenms.NumpressConfig(), pyopenms.MSNumpressCoder()
    config.setCompression(method)
    config.estimate_fixed_point, config.numpressErrorTolerance = True, 0
    text = coder.encodeNP(values.tolist(), False, config)
    expected = []
    coder.decodeNP(text, expected, False, config)
    if packed:
        text, term = base64.b64encode(zlib.compress(base64.b64decode(text))).decode(), term + 434
    mz = np.arange(1.0, size + 1)
    found = one(tmp_path, mz=mz, arrays=array("mz", encode(mz)) + array("intensity", text, cv(term)))
    np.testing.assert_allclose(found.peaks.intensity, expected, rtol=1e-12)
    np.testing.assert_allclose(found.peaks.intensity, values, rtol=1e-3, atol=0.5)


@pytest.mark.parametrize(
    ("text", "terms", "message"),
    [
        ("AAAAA", None, "is not valid base64"),
        (encode([1]), None, "holds 1 of its 2 values"),
        (encode([1, 2, 3], "<f4"), None, "ends within a number"),
        (encode([1, 2, 3]), None, "3 m/z values but 2 intensities"),
        (encode([1, 2]), "", "does not say whether"),
        (encode([1, 2]), cv(1000523) + cv(1000574), "damaged zlib"),
        (encode([1, 2], packed=True)[:12], cv(1000523) + cv(1000574), "truncated zlib"),
        (encode([1, 2]), cv(1000523) + cv(1003780), "damaged zstd"),
        (encode([0x88, 0x10], "u1"), cv(1002313), "truncated Numpress"),
        (encode([0, 0]), cv(1002312), "damaged Numpress"),
        (encode([1, 2]), '<referenceableParamGroupRef ref="x"/>', "group 'x' is not defined"),
        (
            encode(np.zeros(5000), packed=True),
            cv(1000523) + cv(1000574),
            "more than the limit of 1,000 peaks",
        ),
    ],
    ids=range(12),
)
def test_a_damaged_array_names_its_line(tmp_path, monkeypatch, text, terms, message):
    monkeypatch.setattr(limits, "MAX_PEAKS", 1000)
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        one(tmp_path, arrays=array("mz", text, terms) + array("intensity", encode([1, 2])))


@pytest.mark.parametrize("external", [False, True])
def test_entities_are_not_expanded(tmp_path, external):
    value = f'SYSTEM "{save(tmp_path, "private", "other").as_uri()}"' if external else '"private"'
    text = MZML.replace("<mzML", f"<!DOCTYPE mzML [<!ENTITY e {value}>]><mzML").replace("Café", "&e;")
    with pytest.raises(InputError, match=r"line 2: .*entities are not expanded"):
        read(save(tmp_path, text))


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [
        ("<a>", 200_000, "nested deeper"),
        ("<a/>", 300_000, "200,000 elements"),
        (" ", 3_000_000, "record longer"),
    ],
)
def test_a_spectrum_past_a_limit_is_refused(tmp_path, monkeypatch, piece, count, message):
    monkeypatch.setattr(limits, "MAX_RECORD_LENGTH", 2_000_000)
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        one(tmp_path, terms=piece * count)


def test_an_endless_tag_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3: a tag is longer than the limit"):
        one(tmp_path, name="x" * (limits.MAX_LINE_LENGTH + 2**20))


@pytest.mark.parametrize("indent", ["", "\n  "])
def test_a_fault_far_down_a_file_names_its_line(tmp_path, indent):
    text = mzml("\n" * 70_000 + spectrum(scan=cv(1000016, "soon")).replace("><", f">{indent}<"))
    line = text.count("\n", 0, text.index("<spectrum ")) + 1
    with pytest.raises(InputError, match=f"line {line}: the scan start time 'soon'"):
        read(save(tmp_path, text))


def test_what_lies_between_spectra_is_not_held(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECORD_LENGTH", 600_000)
    assert len(read(save(tmp_path, mzml("<a/>" * 400_000 + spectrum())))) == 1
    with pytest.raises(InputError, match="record longer than the limit"):
        read(save(tmp_path, mzml(" " * 1_600_000 + spectrum())))


def test_a_prefix_need_not_be_declared(tmp_path):
    assert len(read(save(tmp_path, MZML.replace("<mzML", '<mzML xsi:schemaLocation="here"')))) == 2
