import numpy as np
import pytest
from scipy.optimize import isotonic_regression, minimize

from mixsplit.confidence.learner import falling_fit, odds_weights


@pytest.mark.parametrize("count", [0, 1, 5, 500])
def test_the_falling_fit_agrees_with_scipy(count):
    rng = np.random.default_rng(count)
    values, weights = rng.normal(-np.linspace(0, 3, count)).round(1), rng.integers(1, 9, count)
    expected = isotonic_regression(values, weights=weights, increasing=False).x if count else []
    assert falling_fit(values, weights) == pytest.approx(expected)


def test_the_weights_maximise_the_likelihood_and_find_the_true_odds():
    rng, true, penalties = np.random.default_rng(0), np.array([2.0, -1, 0]), np.array([1.0, 2, 3])
    features, start = rng.normal(size=(20_000, 3)), rng.normal(size=20_000)
    is_decoy = rng.random(20_000) < 1 / (2 + np.exp(start + features @ true))

    def loss(weights):
        chance = 1 / (2 + np.exp(start + features @ weights))
        return penalties @ weights**2 / 2 - np.log(np.where(is_decoy, chance, 1 - chance)).sum()

    weights = odds_weights(features, start, is_decoy, penalties)
    assert loss(weights) < minimize(loss, true).fun + 0.05
    assert weights == pytest.approx(true, abs=0.15)
