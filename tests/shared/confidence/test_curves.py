import numpy as np
import pytest

from mixsplit.confidence.curves import fit_curve


def gradient(x):
    return 600 + 30 * x + 400 * np.sin(x / 20)


@pytest.mark.parametrize(("count", "error"), [(200, 40), (2000, 6), (100_000, 5)])
def test_a_bent_curve_is_found_among_outliers(count, error):
    rng = np.random.default_rng(count)
    x = rng.uniform(0, 100, count)
    y = np.where(
        rng.random(count) < 0.2, rng.uniform(600, 3300, count), gradient(x) + rng.normal(0, 30, count)
    )
    curve = fit_curve(x, y)
    assert np.abs(curve(x) - gradient(x)).mean() < error
    assert 28 < curve.spread < 35 + error


def test_ten_points_give_their_line_despite_a_wild_one():
    x = np.arange(10.0)
    y = 5 + 2 * x
    y[0] = 90
    curve = fit_curve(x, y)
    assert curve([-10, 4.5, 30]) == pytest.approx([-15, 14, 65], abs=1e-3)
    assert 0 < curve.spread < 1e-3


def test_the_inverse_undoes_the_curve_even_where_the_points_are_level():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 100, 1000)
    curve, at = fit_curve(x, x.clip(30, 70) + rng.normal(0, 2, 1000)), np.linspace(-50, 150, 201)
    assert (np.diff(curve.y) > 0).all()
    assert curve.inverse(curve(at)) == pytest.approx(at, abs=1e-6)


def test_pairs_that_are_not_finite_are_left_out():
    x = np.r_[np.arange(20.0), np.nan, 3, np.inf]
    curve = fit_curve(x, np.r_[np.arange(20.0), 1, np.nan, 1])
    assert curve([7, np.nan]) == pytest.approx([7, np.nan], nan_ok=True)


def test_there_is_no_curve_where_y_does_not_rise_with_x():
    x, y = np.random.default_rng(2).random((2, 500))
    for pair in (x, y), (x, -x), (x, np.ones(500)), (np.ones(500), y), (x[:3], x[:3]), ([], []):
        assert fit_curve(*pair) is None


def test_ties_never_break_a_fit():
    rng = np.random.default_rng(3)
    fitted = 0
    for _ in range(100):
        x = rng.poisson(rng.choice([0.1, 1, 5]), rng.integers(6, 120))
        if curve := fit_curve(x, x + rng.poisson(0.3, len(x))):
            fitted += 1
            assert (np.diff([curve.x, curve.y]) > 0).all()
            assert 0 < curve.spread < np.inf
    assert fitted > 50
