import tempfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.errors import OutputError
from mixsplit.formats.runs import survey
from tests.run_files import MZML, cv, facts, mzml, pairs, precursor, read, save, spectrum


def ms1(label, seconds, **parts):
    """An MS1 scan that is known by its one intensity."""
    return spectrum(level=1, seconds=seconds, mz=[500], intensity=[label], **parts)


def labels(tmp_path, *spectra):
    return [s.survey and s.survey.intensity[0] for s in read(save(tmp_path, mzml(*spectra)))]


@given(
    st.lists(st.integers(1, 99), min_size=1, max_size=40, unique=True),
    st.integers(0, 100),
    st.integers(0, 40),
)
def test_the_nearest_in_time_wherever_it_stands(tmp_path, times, when, position):
    spectra = [ms1(time, time) for time in times]
    spectra.insert(position, spectrum(seconds=when))
    assert labels(tmp_path, *spectra) == [min(sorted(times), key=lambda time: abs(time - when))]


def test_without_times_the_nearest_in_the_file(tmp_path):
    assert labels(tmp_path, ms1(1, None), spectrum(), spectrum(), ms1(2, None)) == [1, 2]


def test_none_without_an_ms1_scan_or_a_precursor(tmp_path):
    assert labels(tmp_path, spectrum(seconds=1)) == [None]
    assert labels(tmp_path, ms1(1, 1), spectrum(seconds=1, precursors="")) == [None]


def test_only_scans_that_could_see_the_precursor(tmp_path):
    elsewhere = (
        f"<scanWindowList><scanWindow>{cv(1000501, 700)}{cv(1000500, 900)}</scanWindow></scanWindowList>"
    )
    ours, other = cv(1001581, -45), cv(1001581, -65)
    surveys = ms1(1, 1, terms=ours), ms1(2, 2, terms=other), ms1(3, 3, terms=ours, scan=elsewhere)
    assert labels(tmp_path, *surveys, spectrum(seconds=4, terms=ours)) == [1]


def test_the_window_and_its_margin(tmp_path):
    first = spectrum(level=1, seconds=1, mz=[494.9, 495, 506, 506.1], intensity=[1, 2, 3, 4])
    [found] = read(save(tmp_path, mzml(first, spectrum(seconds=2, precursors=precursor(window=(500, 1, 2))))))
    assert pairs(found.survey) == [(495, 2), (506, 3)]


def test_a_run_that_spills_to_disk_reads_the_same(tmp_path, monkeypatch):
    path = save(tmp_path, MZML)
    in_memory = read(path)
    monkeypatch.setattr(survey, "_SPOOL_MEMORY", 1)
    on_disk = read(path)
    assert facts(on_disk) == facts(in_memory)
    assert pairs(on_disk[0].survey) == [(499, 5), (500.25, 6)]
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(OutputError, match="set TMPDIR"):
        read(path)
