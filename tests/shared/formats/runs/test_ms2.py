import pytest

from mixsplit.errors import InputError
from tests.run_files import MS2, facts, read, save


@pytest.mark.parametrize(
    "text",
    [
        MS2,
        MS2.lower(),
        MS2.replace("\t", "  ").replace("\n", "\n\n"),
        MS2.replace("\t", ";").replace(".", ","),
    ],
    ids=range(4),
)
def test_as_people_type_it(tmp_path, text):
    first, second = facts(read(save(tmp_path, text)))
    assert first == ("scan=7", 0, 500.25, (2, 3), 90, None, [(100.5, 10.25), (200.25, 20.5)])
    assert second[:5] == ("scan=9", 1, 600.75, (), None)


def test_a_z_line_stands_in_for_a_missing_precursor(tmp_path):
    assert read(save(tmp_path, MS2.replace("500.25", "0")))[0].precursor_mz == pytest.approx(
        500.2486, abs=1e-4
    )


def test_joined_files(tmp_path):
    assert [len(s.peaks.mz) for s in read(save(tmp_path, MS2 + MS2))] == [2, 4, 2, 4]


def test_a_missing_last_line_end_is_a_warning(tmp_path, caplog):
    assert facts(read(save(tmp_path, MS2.rstrip()))) == facts(read(save(tmp_path, MS2)))
    assert "line 12: the last line has no line end" in caplog.text


@pytest.mark.parametrize("end", ["18.2", "18.", " 18", "303.1", "600.7", "S\t9"])
def test_a_visible_cut_is_an_error(tmp_path, end):
    with pytest.raises(InputError, match="truncated"):
        read(save(tmp_path, MS2[: MS2.rindex(end) + len(end)]))


def test_peaks_without_a_scan_are_an_error(tmp_path):
    with pytest.raises(InputError, match=r"line 1: '1\.5 2' comes before the first S line"):
        read(save(tmp_path, "1.5 2\n" + MS2))
