import sys

import numpy as np
import pytest

from mixsplit.confidence import learner


def fits():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(500, 4))
    weights = learner.logistic_weights(features, features[:, 0] + rng.normal(size=500) > 0)
    return weights.tolist(), learner.falling_fit(np.array([3.0, 1, 2, 0]), np.array([1, 1, 3, 1])).tolist()


def test_the_fits_are_right():
    weights, falling = fits()
    assert weights[0] > 5 * np.abs(weights[1:]).max()
    assert falling == pytest.approx([3, 1.75, 1.75, 0])


def test_the_helper_gives_the_very_same_numbers_and_then_ends(monkeypatch):
    expected = fits()
    monkeypatch.setattr(learner, "_FITS", ())
    with learner.helper_process():
        assert fits() == expected
        process = learner._helper.get()
    assert process.poll() is not None


def test_the_fits_are_done_here_if_the_helper_dies_or_cannot_start(monkeypatch, tmp_path):
    expected = fits()
    with learner.helper_process():
        learner._helper.get().kill()
        assert fits() == expected
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    with learner.helper_process():
        assert fits() == expected
