from dataclasses import replace

import numpy as np
import pytest

from mixsplit.confidence.fdr import q_values
from mixsplit.confidence.rescoring import MOST_EXAMPLES, Examples, learn_scorer


def simulated(seed, true, false, hidden=3.0):
    """Two features of 20 tell true from false, and the fixed score knows one; half the false are decoys."""
    rng, count = np.random.default_rng(seed), true + false
    is_true = np.arange(count) < true
    features = rng.normal(size=(count, 20)) + np.outer(is_true, [3, hidden, *[0] * 18])
    is_decoy, is_later = ~is_true & (rng.random(count) < 0.5), rng.random(count) < 0.5
    fixed = 8 * (features[:, 0] - 1.5)
    return Examples(features, fixed, np.zeros(count), is_later, is_decoy, np.arange(count)), is_true


def scores_of(examples, seed=1):
    return learn_scorer(examples, seed).scores(examples)


def disorder(scores, is_true):
    """Return how often a false match outranks a true one."""
    return (scores[is_true, None] < scores[~is_true]).mean()


def test_rescoring_finds_more_at_a_true_error_rate_and_is_seeded():
    examples, is_true = simulated(1, MOST_EXAMPLES // 2, MOST_EXAMPLES)
    scores, is_decoy = scores_of(examples), examples.is_decoy
    before, after = ((q_values(s, is_decoy) <= 0.01) & ~is_decoy for s in (examples.fixed, scores))
    assert after.sum() > 1.2 * before.sum()
    assert (~is_true[after]).mean() < 0.015
    assert scores_of(examples).tolist() == scores.tolist() != scores_of(examples, seed=2).tolist()


def test_a_score_is_the_log_odds_of_being_right():
    examples, is_true = simulated(2, 3000, 4000, hidden=1)
    chance = 1 / (1 + np.exp(-scores_of(examples)))
    for low in (0.2, 0.5, 0.8):
        rows = (chance > low) & (chance < low + 0.2) & ~examples.is_decoy
        assert is_true[rows].mean() == pytest.approx(chance[rows].mean(), abs=0.12)


@pytest.mark.parametrize("false", [20, 60, 200])
def test_a_few_decoys_gain_from_a_good_feature_and_lose_little_to_useless_ones(false):
    def ratio(hidden):
        draws = [simulated(seed, 200, false, hidden) for seed in range(8)]
        learned = sum(disorder(scores_of(examples), is_true) for examples, is_true in draws)
        return learned / sum(disorder(examples.fixed, is_true) for examples, is_true in draws)

    assert ratio(hidden=3) < 0.8
    assert ratio(hidden=0) < 1.5


def test_further_log_odds_count_with_no_decoy_to_learn_from():
    examples, _ = simulated(3, 50, 0)
    scorer = learn_scorer(examples, seed=1)
    assert np.corrcoef(scorer.scores(examples), examples.fixed)[0, 1] > 0.9
    helped = replace(examples, log_odds=np.full(50, 2.0))
    assert scorer.scores(helped) == pytest.approx(scorer.scores(examples) + 2)


def test_rescoring_cannot_learn_a_peptide_by_heart():
    # Each peptide has a feature of its own, and that is all that tells the targets from the decoys.
    groups = np.repeat(np.arange(60), 20)
    is_decoy, nothing = groups % 3 == 0, np.zeros(1200)
    examples = Examples(np.eye(60)[groups], nothing, nothing, nothing > 0, is_decoy, groups)
    assert disorder(scores_of(examples), ~is_decoy) > 0.35
