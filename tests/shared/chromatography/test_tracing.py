"""One run's MS1 scans, with planted peaks."""

import dataclasses

import numpy as np
import pytest

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.chromatography.measuring import Sought
from mixsplit.chromatography.ms1.surveys import survey_table
from mixsplit.chromatography.ms1.traces import NO_PEAK, MassAccuracy, extract
from mixsplit.chromatography.ms1.tracing import trace_run, trace_task
from mixsplit.errors import ExecutionError
from mixsplit.formats.runs.ms1 import Ms1Scan
from mixsplit.spectra.spectrum import Peaks
from tests.chromatograms import TIMES, Planted

COUNT = 120


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def planted(rng):
    return Planted.random(rng, COUNT)


def scans_of(planted, rng, shift_ppm=0.0, voltage=None, times=TIMES):
    return [Ms1Scan(time, planted.scan(rng, time, shift_ppm), None, (0, np.inf), voltage) for time in times]


def sought_of(planted, **columns):
    blank, sure = np.full(COUNT, np.nan), np.ones(COUNT, bool)
    usual = {
        "time": planted.apex - 3,
        "voltage": blank,
        "mobility": blank,
        "elsewhere": blank,
        "is_sure": sure,
    }
    return Sought.of(mz=planted.mz, charge=planted.charge, **usual | columns)


@pytest.mark.parametrize("shift_ppm", [0, -12, 60])
def test_areas_apexes_and_masses(planted, rng, shift_ppm):
    sought = sought_of(planted, is_drawn=np.arange(COUNT) == 3)
    measured = trace_run(survey_table(scans_of(planted, rng, shift_ppm)), sought)
    areas = measured.areas
    assert areas.area == pytest.approx(planted.area, rel=0.06)
    assert areas.apex == pytest.approx(planted.apex, abs=0.7)
    assert measured.mass_shift_ppm == pytest.approx(shift_ppm, abs=0.2)
    assert 1e6 * (areas.observed_mz / planted.mz - 1) == pytest.approx(shift_ppm, abs=2)
    assert np.flatnonzero(np.diff(areas.point_offsets)).tolist() == [3]
    assert 2 * areas.signal.sum() == pytest.approx(planted.area[3], rel=0.06)


@pytest.mark.parametrize("isotopes_apart", [1, 2])
def test_overlapping_envelopes_share_their_signal(planted, rng, isotopes_apart):
    planted.mz[:2], planted.charge[:2] = [950, 950 + isotopes_apart * ISOTOPE_STEP / 2], 2
    planted.apex[:2], planted.area[:2] = [100, 101], [1e6, 4e5]
    surveys, sought = survey_table(scans_of(planted, rng)), sought_of(planted)
    assert trace_run(surveys, sought).areas.area[:2] == pytest.approx([1e6, 4e5], rel=0.08)
    assert trace_run(surveys, sought.slice(1, COUNT)).areas.area[0] > 1.25 * 4e5


def test_a_match_far_out_on_a_tail_leads_to_the_whole_peak(planted, rng):
    planted.apex[0], planted.area[0] = 60, 1e8
    tail = np.arange(64.0, 200, 4)
    parts = (
        np.full(len(tail), planted.mz[0]),
        np.full(len(tail), planted.charge[0]),
        tail,
        3e6 * 0.85 ** np.arange(34),
    )
    tailing = Planted(*map(np.concatenate, zip(dataclasses.astuple(planted), parts, strict=True)))
    sought = sought_of(planted, time=np.r_[150, planted.apex[1:]])
    areas = trace_run(survey_table(scans_of(tailing, rng)), sought).areas
    assert areas.apex[0] == pytest.approx(60, abs=1)
    assert 1e8 < areas.area[0] < 1.2e8


def test_isomers_in_one_peak_count_its_signal_once(planted, rng):
    planted.mz[1], planted.charge[1], planted.apex[1] = planted.mz[0], planted.charge[0], planted.apex[0]
    areas = trace_run(survey_table(scans_of(planted, rng)), sought_of(planted)).areas
    assert areas.area[:2].sum() == pytest.approx(planted.area[:2].sum(), rel=0.05)


def test_each_faims_voltage_has_its_own_trace(planted, rng):
    tenfold = dataclasses.replace(planted, area=10 * planted.area)
    scans = scans_of(planted, rng, voltage=-45) + scans_of(tenfold, rng, voltage=-65, times=TIMES + 1)
    voltage = np.resize([-45, -65], COUNT)
    surveys = survey_table(sorted(scans, key=lambda scan: scan.time))
    areas = trace_run(surveys, sought_of(planted, voltage=voltage)).areas
    assert areas.area == pytest.approx(np.where(voltage == -45, planted.area, tenfold.area), rel=0.06)


def test_ion_mobility_tells_equal_masses_apart(planted, rng):
    def frame(scan):
        mz, intensity = np.repeat(scan.peaks, 3, axis=1)
        parts, mobility = np.resize([0.5, 0.5, 5], len(mz)), np.resize([0.895, 0.905, 1.1], len(mz))
        return scan._replace(peaks=Peaks(mz, intensity * parts), mobility=mobility)

    surveys, mobility = survey_table(map(frame, scans_of(planted, rng))), np.resize([0.9, 1.1], COUNT)
    areas = trace_run(surveys, sought_of(planted, mobility=mobility)).areas
    assert areas.area == pytest.approx(planted.area * np.resize([1, 5], COUNT), rel=0.06)


def test_transfers_find_what_is_there_and_not_what_is_taken(planted, rng):
    present, absent = slice(0, 20), slice(20, 40)
    planted.area[absent] = 0
    planted.mz[20], planted.charge[20], planted.apex[20] = (
        planted.mz[50],
        planted.charge[50],
        planted.apex[50],
    )
    is_sure = np.arange(COUNT) >= 40
    elsewhere = 1000 + 2 * (planted.apex + rng.normal(0, 1, COUNT))
    sought = sought_of(
        planted, time=np.where(is_sure, planted.apex, np.nan), is_sure=is_sure, elsewhere=elsewhere
    )
    areas = trace_run(survey_table(scans_of(planted, rng)), sought).areas
    assert areas.area[present] == pytest.approx(planted.area[present], rel=0.06)
    assert not areas.is_decoy_transfer[present].any()
    assert not (areas.transfer_score[absent] > areas.transfer_score[present].min()).any()
    assert np.isnan(areas.transfer_score[is_sure]).all()


def test_matching_against_brute_force(planted, rng):
    scans, sought = scans_of(planted, rng, 3, times=TIMES[40:60]), sought_of(planted).slice(0, 40)
    surveys = survey_table(scans)
    traces = extract(surveys, sought, (np.zeros(40), np.full(40, 999)), MassAccuracy(3.0, 1.5))
    centres = sought.mz[:, None] + np.arange(5) * ISOTOPE_STEP / sought.charge[:, None]
    for number, scan in enumerate(scans):
        off = np.abs(scan.peaks.mz.astype(np.float32) / (centres[:, :, None] * (1 + 3e-6)) - 1) * 1e6
        own = ((off <= 1.5) * scan.peaks.intensity).max(axis=2).T
        assert (traces.height * traces.is_own)[:, number::20] == pytest.approx(own, rel=1e-6)
        assert ((traces.peak != NO_PEAK)[:, number::20] == (off <= 20).any(axis=2).T).all()
    assert 50 < traces.is_own.sum() < (traces.peak != NO_PEAK).sum()


def test_runs_in_which_nothing_can_be_measured(planted, rng):
    sought, scans = sought_of(planted), scans_of(planted, rng)
    assert trace_run(survey_table([]), sought).lack == "no MS1 scans"
    assert "retention time" in trace_run(survey_table(scans), sought.slice(0, 0)).lack
    elsewhen = dataclasses.replace(sought, time=sought.time + 1000)
    assert np.isnan(trace_run(survey_table(scans), elsewhen).areas.area).all()


def test_a_task_checks_its_message(planted, tmp_path):
    planted.charge[0] = 0
    with pytest.raises(ExecutionError, match="no charge"):
        trace_task({"sought": sought_of(planted).arrays()}, tmp_path / "run.mzML")
