import pytest

from mixsplit.errors import InputError
from mixsplit.runtime.skips import Skips
from tests.run_files import MZXML, facts, pairs, read, save


def test_nested_and_flat_scans(tmp_path):
    path, skips = save(tmp_path, MZXML), Skips()
    spectra = read(path, skips)
    assert facts(spectra) == [
        ("scan=2", 1, 500.25, (2, 3), 62, (498.75, 501.75), [(100.5, 10), (200.25, 20)]),
        ("scan=4", 3, 600.75, (4,), None, None, [(300.5, 7)]),
    ]
    assert pairs(spectra[0].survey) == [(500.25, 2)]
    assert skips.first_places == {"MS3 or higher": f"{path}, line 8"}


@pytest.mark.parametrize("time", ["PT3690.0S", "PT61.5M", "P0DT1H1M30S", "3690"])
def test_durations(tmp_path, time):
    assert read(save(tmp_path, MZXML.replace("PT62S", time)))[0].retention_time == 3690


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"2" peaksCount="2"', '"2" peaksCount="3"', "holds 2 of its 3 peaks"),
        ('"64"', '"16"', "the precision '16'"),
        ('"zlib"', '"lzma"', "the compression 'lzma'"),
        ("PT62S", "soon", "'soon' is not a number"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"line 5: .*{message}"):
        read(save(tmp_path, MZXML.replace(old, new)))
