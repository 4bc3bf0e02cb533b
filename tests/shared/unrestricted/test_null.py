import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mixsplit.unrestricted.null import (
    WORST_UFVU,
    Null,
    fit_null,
    medcouple,
    q_values,
    target_excess,
    ufvu_fence,
    unexplained_variance,
)


@pytest.mark.parametrize(("size", "decay"), [(1, 0.7), (8, 0.6)])
def test_the_fit_foretells_scores_beyond_those_seen(size, decay):
    law, random = stats.nbinom(size, 1 - decay), np.random.default_rng(1)
    far = law.isf(0.01 / 5000) + 1
    fits = [fit_null(np.bincount(law.rvs(10_000, random), minlength=160), 0.5) for _ in range(30)]
    ratios = [fit.reaching(far) / (5000 * law.sf(far - 1)) for fit in fits]
    assert 0.5 < np.median(ratios) < 4


def test_the_null_is_a_negative_binomial():
    null, law = Null(start=10, count=200, size=4, decay=0.6), stats.nbinom(4, 0.4)
    bins = np.arange(10, 60)
    np.testing.assert_allclose(null.in_bins(bins), 200 * law.pmf(bins) / law.sf(9))


@pytest.mark.parametrize("filled", [{}, {0: 1}, {30: 5000}, {159: 400}])
def test_a_degenerate_histogram_still_gives_a_falling_curve(filled):
    histogram = np.zeros(160, int)
    histogram[list(filled)] = list(filled.values())
    null = fit_null(histogram, 1.0)
    assert 0 < null.reaching(null.start + 5.0) < null.reaching(null.start + 1.0) < null.count


def test_real_proteins_can_raise_the_null_but_not_lower_it():
    null = Null(start=1, count=80, size=1, decay=0.5)
    assert target_excess(null, np.array([999, 200, 80])) == 3
    assert target_excess(null, np.array([999, 5, 1])) == 1


def test_spfvu_and_ufvu_on_paper():
    observed = np.array([1000, 100, 10, 10, 10, 0, 500])
    # In powers of ten the errors are -1, 0, 0, 1 and 1, and the squares about the mean add up to 3.2.
    assert unexplained_variance(observed, np.array([1e4, 100, 10, 1, 0.01, 0, 0])) == pytest.approx(
        (1 / 3.2, 2 / 3.2)
    )
    assert unexplained_variance(observed[2:], np.ones(5)) == (0, 0)


@given(st.lists(st.integers(0, 12), min_size=1, max_size=25))
def test_medcouple_follows_its_definition(values):
    middle = np.median(values)
    below, above = sorted(v for v in values if v <= middle)[::-1], sorted(v for v in values if v >= middle)
    kernel = [
        (high + low - 2 * middle) / (high - low) if high > low else np.sign(j - i)
        for i, low in enumerate(below)
        for j, high in enumerate(above)
    ]
    assert medcouple(np.array(values, float)) == pytest.approx(np.median(kernel))


def test_the_fence_is_the_adjusted_boxplots_and_ignores_fits_that_only_overestimate():
    ufvu = np.random.default_rng(1).exponential(0.02, 400)
    low, high = np.percentile(ufvu, [25, 75])
    fence = high + 1.5 * (high - low) * math.exp(3 * medcouple(ufvu))
    assert ufvu_fence(ufvu, ufvu) == pytest.approx(fence)
    assert ufvu_fence(np.r_[ufvu, [-1] * 100], np.r_[ufvu, [0] * 100]) == pytest.approx(fence)


def test_few_fits_or_many_bad_ones_meet_a_fixed_limit():
    for ufvu in (np.zeros(0), np.full(5, 0.01), np.linspace(0.1, 9, 100)):
        assert ufvu_fence(ufvu, ufvu) == WORST_UFVU


def test_without_decoys_q_values_are_benjamini_and_hochbergs():
    p_values = np.random.default_rng(1).random(50).round(2) ** 4
    np.testing.assert_allclose(
        q_values(p_values, np.zeros(50, bool), 50), stats.false_discovery_control(p_values)
    )


def test_decoys_overrule_hopeful_p_values():
    is_decoy = np.array([False, False, True, False, False, True])
    np.testing.assert_allclose(
        q_values(np.arange(6) * 1e-9, is_decoy, 6), [0, 0, 0.25, 0.25, 0.25, 0.5], atol=1e-8
    )
