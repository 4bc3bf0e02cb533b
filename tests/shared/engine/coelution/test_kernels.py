"""The kernels of tracing against plain versions of them."""

import numpy as np
import pytest
from scipy import stats

from mixsplit.engine.coelution.areas import _COUNTING, _SCATTER, _completed
from mixsplit.engine.coelution.nomination import maxima
from mixsplit.engine.coelution.peaks import PEAK
from mixsplit.engine.coelution.profile import fill_bell, fit_bell
from mixsplit.engine.coelution.scans import fragment_at, nearest_peak, prepare_scans
from mixsplit.engine.coelution.traces import empty_room
from mixsplit.spectra.queries import Accuracy
from mixsplit.spectra.table import Spectra


def test_lookups_agree_with_a_full_scan():
    rng = np.random.default_rng(0)
    mz = np.sort(rng.uniform(100, 2500, (3, 400)), axis=1).astype(np.float32)
    spectra = Spectra.of(
        precursor_mz=[0, 0, 0],
        peak_offsets=[0, 400, 800, 1200],
        mz=mz.ravel(),
        intensity=rng.lognormal(5, 1, 1200),
    )
    scans = prepare_scans(spectra, np.arange(3.0), Accuracy(0.5, 0.0, 0.1, 0.0))
    low, high = scans.lookup.low.reshape(3, -1), scans.lookup.high.reshape(3, -1)
    for scan, at in zip(
        rng.integers(3, size=2000), rng.uniform(90, 2600, 2000).astype(np.float32), strict=True
    ):
        (inside,), off = np.nonzero((low[scan] <= at) & (at < high[scan])), np.abs(mz[scan] - at)
        assert fragment_at(scans.lookup, scan, float(at)) == (400 * scan + inside[0] if len(inside) else -1)
        assert nearest_peak(scans.fragments, scan, float(at), 2.0) == (
            400 * scan + off.argmin() if off.min() <= 2 else -1
        )


@pytest.mark.parametrize(("apex", "sigma"), [(0.0, 2.0), (1.3, 2.4), (-2.0, 1.6)])
def test_a_gaussian_is_fitted_through_windows_that_let_through_unequal_parts(apex, sigma):
    points, peak = empty_room().points[:13], np.zeros(1, PEAK)[0]
    points["time"], points["passing"] = np.arange(-6, 7), np.resize([1, 0.4], 13)
    points["profile"] = points["passing"] * stats.norm.pdf(points["time"], apex, sigma)
    fill_bell(0.0, 2.0, points)
    fit_bell(2.0, peak, points)
    assert (peak["apex"], peak["sigma"]) == pytest.approx((apex, sigma), abs=0.1)
    assert peak["shape"] > 0.999


@pytest.mark.parametrize("expected", [40.0, 100.0, 200.0])
def test_a_missing_point_counts_as_its_mean_below_the_floor(expected):
    noise = np.sqrt(_COUNTING * 100 * expected + (_SCATTER * expected) ** 2)
    below = stats.truncnorm.mean(-np.inf, (100 - expected) / noise, expected, noise)
    assert _completed(0.0, expected, 100.0) == pytest.approx(below)


def test_a_row_is_nominated_once_for_each_rise_of_its_score():
    rows, points = np.array([7, 7, 7, 7, 7, 3, -1]), np.array([2, 3, 4, 9, 10, 3, 0])
    found = maxima(rows, points, np.array([2.0, 5, 3, 4, 1, 0.5, 9]), 2.0)
    assert list(zip(*found, strict=True)) == [(7, 3), (7, 9)]
