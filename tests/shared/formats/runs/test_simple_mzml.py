import hashlib
import re

import numpy as np
import pytest

from mixsplit.formats.runs.simple_mzml import write_mzml
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.support import program, run

PEAKS = Peaks(np.array([200.123456789, 500.25]), np.array([10.0, 30.5]))
SCANS = [
    Spectrum("scan=1", 0, PEAKS, retention_time=1.5),
    Spectrum("scan=2", 1, PEAKS, np.float64(500.25), (2,), 2.0, isolation=(498.25, 503.0)),
]


@pytest.fixture
def path(tmp_path):
    write_mzml(tmp_path / "run.mzML", SCANS, 'Łódź & "<co>"')
    return tmp_path / "run.mzML"


def test_openms_reads_what_was_written(path):
    import pyopenms

    pyopenms.MzMLFile().load(str(path), experiment := pyopenms.MSExperiment())
    survey, scan = experiment.getSpectra()
    (precursor,) = scan.getPrecursors()
    assert (survey.getMSLevel(), survey.getRT(), scan.getMSLevel(), scan.getRT()) == (1, 1.5, 2, 2.0)
    assert (precursor.getMZ(), precursor.getCharge()) == (500.25, 2)
    assert (precursor.getIsolationWindowLowerOffset(), precursor.getIsolationWindowUpperOffset()) == (2, 2.75)
    assert np.array_equal(scan.get_peaks(), PEAKS)


def test_it_is_valid(path):
    said = run(program("FileInfo"), "-in", path, "-v").stdout
    assert "the file is valid" in said
    assert "the file is semantically valid" in said


def test_the_index_and_the_checksum_count_bytes(path):
    content = path.read_bytes()
    offsets = [int(offset) for offset in re.findall(rb">(\d+)</(?:offset|indexListOffset)>", content)]
    assert [content[offset:].split()[0] for offset in offsets] == [b"<spectrum", b"<spectrum", b"<indexList"]
    before, tag, after = content.partition(b"<fileChecksum>")
    assert after.decode().startswith(hashlib.sha1(before + tag).hexdigest())
