import numpy as np
import pytest
from scipy.stats import false_discovery_control

from mixsplit.chemistry.peptide import WATER
from mixsplit.network.pairs.finding import correlated, score_pairs
from mixsplit.network.pairs.residues import Alphabet, Chemistry
from mixsplit.network.pairs.significance import KINSHIP, benjamini_hochberg, fit_null, pair_q_values
from mixsplit.network.pairs.stars import orient
from tests.shared.network.sample import ideal_spectra, prefixes, random_spectra

ALPHABET = Alphabet.at(Chemistry(), 0.5)


def ratios(spectra, a, b):
    """Section 3.3: the share of each spectrum's score that lies on the blue or the red diagonal."""
    (x, x_scores), (y, y_scores) = spectra.peaks(a), spectra.peaks(b)
    apart = y.astype(float) - x[:, None]
    near = (abs(apart) <= 0.5) | (abs(apart - spectra.parent[b] + spectra.parent[a]) <= 0.5)
    return x_scores @ near.any(axis=1) / x_scores.sum(), y_scores @ near.any(axis=0) / y_scores.sum()


@pytest.mark.parametrize(("min_ratio", "min_sum"), [(0.15, 0), (0.05, 0.35)])
def test_the_index_loses_no_pair_of_a_full_scan_and_spares_most(min_ratio, min_sum):
    spectra = random_spectra(np.random.default_rng(1), 60)
    first, last = np.arange(1, 61), np.minimum(np.arange(60) + 40, 60)
    tested = {(a, b): ratios(spectra, a, b) for a in range(60) for b in range(first[a], last[a])}
    expected = {pair for pair, both in tested.items() if min(both) >= min_ratio and sum(both) >= min_sum}
    found = set(zip(*correlated(spectra, spectra, (first, last), 0.5, min_ratio, min_sum), strict=True))
    assert len(expected) > 20
    assert expected <= found <= set(tested)
    assert len(found) < len(tested) / 4


def test_the_ratios_are_those_of_the_correlation_score():
    spectra = ideal_spectra("TEVAFSLDNK", "HWGYMPEQLR", "TEVAFS[Phospho]LDNK", "TEVAFSLDNKWR")
    a, b = np.zeros(3, np.int64), np.arange(1, 4)
    pairs = score_pairs(spectra, spectra, a, b, 0.5, ALPHABET)
    expected = np.array([ratios(spectra, 0, row) for row in b])
    assert np.c_[pairs.light_ratio, pairs.heavy_ratio] == pytest.approx(expected)
    assert pairs.light_ratio[1:].tolist() == [1, 1]
    assert pairs.score[0] < pairs.score[1:].min() / 3


def test_the_null_is_fitted_despite_true_pairs():
    rng = np.random.default_rng(1)
    null = fit_null(np.r_[rng.logistic(1.4, 0.2, 20_000), rng.normal(7, 1, 4000)], KINSHIP)
    assert (null.location, null.scale) == pytest.approx((1.4, 0.2), abs=0.02)
    assert null.p_values(np.array([null.score_at(1e-4)])) == pytest.approx([1e-4])


def test_q_values_equal_scipys():
    p_values = np.random.default_rng(1).random(50) ** 4
    expected = false_discovery_control(np.r_[p_values, np.ones(150)])[:50]
    assert benjamini_hochberg(p_values, 200) == pytest.approx(expected)


def test_families_of_tests_keep_the_false_discovery_rate():
    rng, count, shares = np.random.default_rng(1), 200, []
    light, heavy = np.triu_indices(count, 1)
    related = (light // 5 == heavy // 5) & (heavy < 60)
    for _ in range(40):
        p_values = rng.random(len(light)) * np.where(related, 1e-4, 1)
        low = p_values < 0.01
        rates = pair_q_values(
            light[low], heavy[low], p_values[low], np.arange(1, count + 1), np.full(count, count)
        )
        accepted = related[low][rates <= 0.05]
        assert accepted.sum() == related.sum()
        shares.append(1 - accepted.mean())
    assert np.mean(shares) < 0.06


def test_ladders_of_suffixes_are_turned_to_join_a_star():
    ladder, parent = prefixes("TEVAFSLDNK"), ideal_spectra("TEVAFSLDNK").parent[0]
    rays = [ladder[:5], parent + WATER - ladder[3:7], ladder[5:], parent + WATER - ladder[7:]]
    mass, flips = np.concatenate(rays), np.zeros(4, np.bool_)
    orient(np.cumsum([0, *map(len, rays)]), mass, np.ones(len(mass), np.float32), parent, 0.5, flips)
    assert flips.tolist() == [False, True, False, True]
    assert np.unique(mass.round(3)) == pytest.approx(ladder, abs=1e-3)
