import math

import numpy as np
import pytest

from mixsplit.chromatography import elution
from mixsplit.chromatography.elution import FWHM_IN_SIGMAS, best_of, find_peaks


def gaussian(time, apex, area, sigma=2.0):
    return area / (sigma * math.sqrt(2 * math.pi)) * np.exp(-0.5 * ((time - apex) / sigma) ** 2)


def test_peaks_keep_their_areas_on_uneven_scans():
    time = np.cumsum(np.random.default_rng(1).uniform(0.4, 1.2, 120))
    signals = gaussian(time, 30, 1000) + gaussian(time, 44, 500), 0 * time, gaussian(time, 60, 70)
    peaks = find_peaks(np.arange(4) * 120, np.tile(time, 3), np.concatenate(signals), 2 * FWHM_IN_SIGMAS)
    assert peaks.trace.tolist() == [0, 0, 2]
    assert peaks.apex == pytest.approx([30, 44, 60], abs=0.3)
    assert peaks.area == pytest.approx([1000, 500, 70], rel=0.02)
    assert peaks.width == pytest.approx(2 * FWHM_IN_SIGMAS, rel=0.05)


@pytest.mark.parametrize(("height", "count"), [(1000, 1), (100, 2)])
def test_a_ripple_on_a_high_peaks_tail_is_no_peak(height, count):
    time = np.arange(100.0)
    signal = gaussian(time, 20, 5 * height) + 10 * (time > 20) + gaussian(time, 60, 50)
    assert len(find_peaks(np.array([0, 100]), time, signal, 2 * FWHM_IN_SIGMAS)) == count


def test_smoothing_against_its_formula():
    rng = np.random.default_rng(2)
    time, signal, smooth = np.sort(rng.uniform(0, 50, (2, 40))), rng.random((2, 40)), np.empty(80)
    elution._smooth(np.array([0, 40, 80]), time.ravel(), signal.ravel(), 1.5, smooth)
    weights = np.maximum(1 - ((time[:, :, None] - time[:, None]) / 4.5) ** 2, 0) ** 4
    assert smooth == pytest.approx(((weights * signal[:, None]).sum(axis=2) / weights.sum(axis=2)).ravel())


def test_the_earlier_row_wins_a_tie():
    assert best_of(np.array([5, -1, 5, 5, -1]), np.array([1.0, 0, 2, 2, 3])).tolist() == [4, 2]
