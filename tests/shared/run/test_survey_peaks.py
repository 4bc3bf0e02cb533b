from types import SimpleNamespace

import numpy as np
import pytest

from mixsplit.run.survey_peaks import REACH_PPM, survey_mz
from mixsplit.runtime.arrays import offsets_of


def test_the_nearest_peak_is_that_of_a_full_scan():
    rng = np.random.default_rng(1)
    scans = [np.sort(rng.uniform(500, 500.1, size)).astype(np.float32) for size in (0, 1, 7, 0, 16, 2, 0)]
    spectra = SimpleNamespace(
        survey_mz=np.concatenate(scans), survey_offsets=offsets_of(list(map(len, scans)))
    )
    spectrum, mz = rng.integers(len(scans), size=2000), rng.uniform(499.99, 500.11, 2000)
    expected = [
        min(
            (peak for peak in scans[row].tolist() if abs(peak - at) <= REACH_PPM * 1e-6 * at),
            key=lambda peak: abs(peak - at),
            default=np.nan,
        )
        for row, at in zip(spectrum, mz, strict=True)
    ]
    assert 100 < np.isfinite(expected).sum() < 1900
    assert survey_mz(spectra, spectrum, mz).tolist() == pytest.approx(expected, abs=1e-9, nan_ok=True)
