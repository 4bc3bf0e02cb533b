import gzip
import random

import pytest

from mixsplit.formats.runs import ms1
from mixsplit.formats.runs.ms1 import read_ms1
from mixsplit.formats.runs.mzml import read_mzml
from tests.run_files import MGF, MZML, MZXML, array, cv, encode, mzml, pairs, save, spectrum
from tests.support import reference


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (MZML, [(10, [(499, 5), (500.25, 6)])]),
        (gzip.compress(MZML.encode("utf-16")), [(10, [(499, 5), (500.25, 6)])]),
        (MZXML, [(61.5, [(400, 1), (500.25, 2)])]),
        (MGF, []),
    ],
    ids=range(4),
)
def test_only_ms1_scans_are_read(tmp_path, content, expected):
    assert [(scan.time, pairs(scan.peaks)) for scan in read_ms1(save(tmp_path, content))] == expected


def test_a_real_run_gives_what_the_whole_reader_does():
    path = reference("data/hek/hek4.mzML")
    whole = [scan.spectrum for scan in read_mzml(path) if scan.level == 1]
    assert len(whole) > 20
    assert [(scan.time, pairs(scan.peaks)) for scan in read_ms1(path)] == [
        (one.retention_time, pairs(one.peaks)) for one in whole
    ]


def test_mobilities_stay_with_their_points(tmp_path):
    columns = (500.25, 400, 450), (1, 2, 0), (0.9, 1.0, 1.1)
    arrays = "".join(map(array, ("mz", "intensity", "mobility"), map(encode, columns)))
    text = mzml(
        spectrum("array", 1, 4, columns[0], arrays=arrays, scan=cv(1001581, -45)),
        spectrum("step", 1, 5, (500.25,), (3,), scan=cv(1002815, 1.3)),
        spectrum("step", 1, 5, (400,), (4,), scan=cv(1002815, 1.2)),
        spectrum("no time", 1),
    )
    assert [
        (scan.time, scan.faims_voltage, pairs(scan.peaks), scan.mobility.tolist())
        for scan in read_ms1(save(tmp_path, text))
    ] == [(4, -45, [(400, 2), (500.25, 1)], [1.0, 0.9]), (5, None, [(400, 4), (500.25, 3)], [1.2, 1.3])]


def test_no_ms1_scan_is_dropped_wherever_the_text_is_cut():
    rng = random.Random(1)
    spectra = [spectrum(f"s{number}", rng.choice([1, 2, 3]), number) for number in range(20)]
    text = mzml(*spectra)
    for _ in range(50):
        cuts = [0, *sorted(rng.sample(range(len(text)), 30)), len(text)]
        kept = "".join(ms1._without_higher_levels(map(text.__getitem__, map(slice, cuts, cuts[1:]))))
        assert kept.count("\n") == text.count("\n")
        assert all(one in kept for one in spectra if cv(1000511, 1) in one)
        assert len(kept) < 0.8 * len(text)
