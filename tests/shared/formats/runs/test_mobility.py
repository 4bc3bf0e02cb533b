import numpy as np
import pytest

from mixsplit.formats.runs.mobility import JOINED, sum_near_points
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Peaks
from tests.run_files import MGF, MS2, array, cv, encode, mzml, pairs, precursor, read, save, spectrum


def frame(level, mz, intensity, mobility, **parts):
    arrays = map(array, ("mz", "intensity", "mobility"), map(encode, (mz, intensity, mobility)))
    return spectrum(level=level, mz=mz, arrays="".join(arrays), **parts)


@pytest.mark.parametrize("seed", range(5))
def test_points_are_summed_as_if_their_ions_were_known(seed):
    rng = np.random.default_rng(seed)
    ions = np.r_[127.12476, 127.13108, np.arange(200, 1200, 7.3)]  # TMT reporters come first
    ion = np.repeat(np.arange(len(ions)), rng.integers(1, 30, len(ions)))
    mz, intensity = ions[ion] * (1 + rng.uniform(-9e-6, 9e-6, len(ion))), rng.uniform(1, 100, len(ion))
    summed = sum_near_points(Peaks(np.sort(mz), intensity[np.argsort(mz)]))
    assert summed.intensity == pytest.approx(np.bincount(ion, intensity))
    assert summed.mz == pytest.approx(np.bincount(ion, mz * intensity) / summed.intensity, rel=1e-12)


def test_a_mobility_array_has_both_levels_summed(tmp_path):
    text = mzml(
        frame(1, (500.25, 500.251), (1, 1), (0.9, 1)),
        frame(2, (200, 300, 200), (1, 2, 4), (0.9, 0.9, 1), precursors=precursor(ion=cv(1002815, 0.95))),
    )
    [found] = read(save(tmp_path, text))
    assert pairs(found.peaks) == [(200, 5), (300, 2)]
    assert pairs(found.survey) == [(pytest.approx(500.2505), 2)]
    assert (found.ion_mobility, found.mobility_range) == (0.95, (0.9, 1))


def test_stated_limits_come_before_those_of_the_points(tmp_path):
    terms = "".join(
        f'<userParam name="ion mobility {end} limit" value="{value}"/>'
        for end, value in (("lower", 0.8), ("upper", 1.1))
    )
    [found] = read(save(tmp_path, mzml(frame(2, (200,), (1,), (0.9,), terms=terms))))
    assert found.mobility_range == (0.8, 1.1)


def test_the_scans_of_a_frame_become_one_spectrum(tmp_path):
    scans = [
        spectrum("ms1", 1, 5, (500.25,), (3,), scan=cv(1002815, 1.3)),
        spectrum("ms1", 1, 5, (500.25,), (4,), scan=cv(1002815, 1.0)),
        spectrum("a", 2, 6, (200,), (1,), scan=cv(1002815, 1.01)),
        spectrum("b", 2, 6, (), (), scan=cv(1002815, 1.0)),
        spectrum("c", 2, 6, (200, 300), (2, 5), scan=cv(1002815, 0.99)),
        spectrum("other ion", 2, 6, scan=cv(1002815, 0.98), precursors=precursor(600)),
        spectrum("later", 2, 7, scan=cv(1002815, 0.97), precursors=precursor(600)),
    ]
    skips = Skips()
    first, *others = read(save(tmp_path, mzml(*scans)), skips)
    assert [s.native_id for s in (first, *others)] == ["a", "other ion", "later"]
    assert (pairs(first.peaks), pairs(first.survey)) == ([(200, 3), (300, 5)], [(500.25, 7)])
    assert (first.ion_mobility, first.mobility_range) == (0.99, (0.99, 1.01))
    assert (skips.total, skips.notes) == (0, {JOINED: 1})


def test_repeated_points_are_summed_without_a_mobility_array(tmp_path):
    lines = "".join(f"{mz} 1\n{mz + 0.0002} 3\n" for mz in range(200, 400, 10))
    skips = Skips()
    [found] = read(save(tmp_path, f"BEGIN IONS\nPEPMASS=500\n{lines}END IONS\n"), skips)
    assert found.peaks.intensity.tolist() == [4] * 20
    assert skips.notes.total() == 1


@pytest.mark.parametrize(
    "text",
    [
        MGF.replace("CHARGE=2+", "ION_MOBILITY=0.95\nFAIMS_CV=-45"),
        MS2.replace("I\t", "I\tIon Mobility\t0.95\nI\tCompensationVoltage\t-45\nI\t"),
        mzml(spectrum(scan=cv(1002815, 0.95) + cv(1000512, "FTMS + c NSI cv=-45.00 d Full ms2"))),
    ],
    ids=range(3),
)
def test_mobility_and_voltage_are_kept(tmp_path, text):
    found = read(save(tmp_path, text))[0]
    assert (found.ion_mobility, found.faims_voltage) == (0.95, -45)
