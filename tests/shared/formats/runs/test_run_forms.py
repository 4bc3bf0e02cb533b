"""Rarer encodings and kinds of scan, and the formats that must be converted first."""

import base64
import zlib

import numpy as np
import pytest
import zstandard

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.runtime.skips import Skips
from tests.run_files import MGF, array, cv, encode, mzml, precursor, read, save, spectrum

MZ = np.array([100.5, 200.25]).tobytes()


def encoded(data, terms):
    arrays = array("mz", base64.b64encode(data).decode(), cv(1000523) + terms)
    return mzml(spectrum(arrays=arrays + array("intensity", encode([1, 2]))))


@pytest.mark.parametrize(
    ("data", "term", "mz"),
    [
        (zlib.compress(MZ), 1003088, [100.5, 200.25]),
        (zstandard.compress(MZ), 1003780, [100.5, 200.25]),
        (zstandard.compress(b"".join(MZ[byte::8] for byte in range(8))), 1003781, [100.5, 200.25]),
        (zstandard.compress(bytes([0x73, 0x75])), 1003784, [3, 5]),
    ],
    ids=range(4),
)
def test_encodings(tmp_path, data, term, mz):
    [found] = read(save(tmp_path, encoded(data, cv(term))))
    assert found.peaks.mz.tolist() == mz


@pytest.mark.parametrize("term", [1003089, 1003090, 1003782, 1003826, 1009999])
def test_an_unknown_encoding_is_refused_by_name(tmp_path, term):
    with pytest.raises(InputError, match=f"line 3: the m/z array uses 'MS:{term} novel'"):
        read(save(tmp_path, encoded(MZ, cv(1000576) + cv(term, extra='name="novel"'))))


@pytest.mark.parametrize(
    ("data", "message"),
    [(zstandard.compress(MZ)[:-2], "truncated zstd"), (zstandard.compress(bytes(10**6)), "limit of 1,000")],
    ids=range(2),
)
def test_bad_zstd(tmp_path, monkeypatch, data, message):
    monkeypatch.setattr(limits, "MAX_PEAKS", 1000)
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, encoded(data, cv(1003780))))


def test_the_survey_is_no_calibration_scan_and_has_the_ions_voltage(tmp_path):
    text = mzml(
        spectrum("right", 1, 0, (500.1,), (1,), scan=cv(1001581, -45)),
        spectrum("other voltage", 1, 0.9, (500.2,), (1,), scan=cv(1001581, -65)),
        spectrum("ms2", 2, 1, precursors=precursor(ion=cv(1001581, -45))),
        spectrum("lock mass", 1, 1.1, (500.3,), (1,), terms=cv(1000928)),
    )
    skips = Skips()
    [found] = read(save(tmp_path, text), skips)
    assert (found.survey.mz.tolist(), found.faims_voltage) == ([500.1], -45)
    assert skips.counts == {"calibration (lock mass) scan": 1}


@pytest.mark.parametrize(
    ("name", "text", "advice"),
    [
        ("run.xml", '<?xml version="1.0"?>\n<mzData version="1.05"/>', "mzData.*FileConverter"),
        ("run.mzML", "<mzData/>", "mzData.*FileConverter"),
        ("run.mzData.xml", "x", "mzData.*FileConverter"),
        ("run.DTA", "x", "dta.*FileConverter"),
        ("run", "999.49 2\r\n100.5 10\r\n", "dta.*FileConverter"),
        ("run.txt", '\n===== "run.7.7.2.dta" =====\n999.49 2\n100.5 10\n', "dta.*FileConverter"),
        ("run.pkl", "x", "pkl.*msconvert"),
        ("run", "500.25 1200.5 2\n100.5 10\n", "pkl.*msconvert"),
    ],
    ids=range(8),
)
def test_old_formats_name_a_converter(tmp_path, name, text, advice):
    with pytest.raises(InputError, match=advice):
        read(save(tmp_path, text, name))


def test_content_outweighs_an_old_formats_name(tmp_path):
    assert len(read(save(tmp_path, MGF, "run.dta"))) == 2
