import numpy as np
import pytest

from mixsplit.formats.runs.centroid import centroid, needs_centroiding
from mixsplit.spectra.spectrum import Peaks
from tests.run_files import cv, mzml, read, save, spectrum
from tests.support import reference

CENTRES = np.array([300.1234, 301.1267, 450.7771, 451.2788, 451.7805, 702.3456])
HEIGHTS = np.array([1000.0, 200, 5000, 3000, 900, 50])


def profile(width, step, centres=CENTRES, heights=HEIGHTS):
    """Gaussians of one full width at half height, with the flat stretches left out as instruments do."""
    mz = np.arange(centres[0] - 2, centres[-1] + 2, step)
    signal = sum(h * 0.5 ** ((2 * (mz - c) / width) ** 2) for c, h in zip(centres, heights, strict=True))
    return Peaks(mz[signal > 1], signal[signal > 1])


@pytest.mark.parametrize(("width", "step"), [(0.01, 0.003), (0.05, 0.01), (0.3, 1 / 12)])
@pytest.mark.parametrize("declared", [True, None])
def test_gaussians_come_back_as_their_centres_and_heights(width, step, declared):
    points = profile(width, step)
    assert needs_centroiding(points, declared)
    picked = centroid(points)
    np.testing.assert_allclose(picked.mz, CENTRES, rtol=0, atol=step / 5)
    np.testing.assert_allclose(picked.intensity, HEIGHTS, rtol=0.07)


def test_ripples_do_not_split_a_peak():
    mz, signal = profile(0.4, 0.02, np.array([500.0]), [1e4])
    picked = centroid(Peaks(mz, signal * np.random.default_rng(1).uniform(0.92, 1.08, len(mz))))
    assert picked.mz.tolist() == pytest.approx([500], abs=0.01)


def test_the_reader_centroids_unless_the_file_says_that_it_has(tmp_path):
    mz, signal = profile(0.05, 0.01)
    spectra = [spectrum(mz=mz, intensity=signal, terms=terms) for terms in (cv(1000128), "", cv(1000127))]
    survey = spectrum(level=1, mz=mz + 50, intensity=signal, terms=cv(1000128))
    found = read(save(tmp_path, mzml(survey, *spectra)))
    assert [len(s.peaks.mz) for s in found] == [6, 6, len(mz)]
    assert found[0].survey.mz == pytest.approx(CENTRES[2:5] + 50, abs=0.002)


@pytest.mark.parametrize(
    "name", ["hek/hek4.mzML", "formats/runs/demo.ms2", "formats/runs/BCS_hela_narrow_3_2.mzML"]
)
def test_real_centroids_are_left_alone_even_if_labelled_profile(name):
    spectra = read(reference(f"data/{name}"))
    assert not any(needs_centroiding(s.peaks, declared) for s in spectra for declared in (None, True))
