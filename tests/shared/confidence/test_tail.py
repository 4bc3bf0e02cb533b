"""The finer null: its error rate holds in simulated searches, with light and heavy tails."""

import numpy as np
import pytest

from mixsplit.confidence.fdr import fine_q_values, group_q_values, q_values
from mixsplit.confidence.proteins import protein_groups
from mixsplit.confidence.tail import FEWEST_DECOYS, MANY_DECOYS, STRAYS, wrong_targets
from mixsplit.confidence.tail_curves import from_above

DECOY, WRONG, RIGHT = range(3)
NULLS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "gumbel": lambda rng, n: 0.7 * rng.gumbel(size=n),
    "student": lambda rng, n: 0.7 * rng.standard_t(3, n),
    "lognormal": lambda rng, n: 0.5 * rng.lognormal(size=n),
    "cauchy": lambda rng, n: 0.1 * rng.standard_cauchy(n),
    "some as good as right ones": lambda rng, n: rng.normal(size=n) + (rng.random(n) < 0.007) * 6,
    "repeated": lambda rng, n: (
        np.repeat(0.6 * rng.gumbel(size=n), rng.geometric(0.4, n))[:n] + rng.normal(0, 0.3, n)
    ),
}


def searched(rng, null, wrong, right):
    decoys, wrong = rng.poisson(wrong, 2)
    scores = np.r_[null(rng, decoys), null(rng, wrong), rng.normal(6, 2, right)]
    return scores, np.repeat([DECOY, WRONG, RIGHT], [decoys, wrong, right])


def assert_holds(shares, fdr):
    """The mean share of wrong ones may exceed the FDR by no more than two standard errors."""
    assert np.mean(shares) <= fdr + 2 * np.std(shares) / np.sqrt(len(shares))


@pytest.mark.parametrize(("wrong", "right"), [(40, 80), (150, 80), (400, 300)])
@pytest.mark.parametrize("null", NULLS)
def test_the_error_rate_holds(null, wrong, right):
    rng, shares, found = np.random.default_rng(1), {0.01: [], 0.05: []}, 0
    for _ in range(100):
        scores, kind = searched(rng, NULLS[null], wrong, right)
        q = fine_q_values(scores, kind == DECOY)
        for fdr, seen in shares.items():
            passed = kind[(q <= fdr) & (kind != DECOY)]
            seen.append((passed == WRONG).sum() / max(len(passed), 1))
        found += (q[kind == RIGHT] <= 0.01).sum()
    for fdr, seen in shares.items():
        assert_holds(seen, fdr)
    assert found / 100 > (0.5 if null in ("normal", "gumbel") else 0.05) * right


@pytest.mark.parametrize("null", NULLS)
def test_a_search_with_nothing_right_seldom_finds_anything(null):
    rng = np.random.default_rng(2)
    searches = [searched(rng, NULLS[null], 100, 0) for _ in range(100)]
    assert_holds(
        [(fine_q_values(s, kind == DECOY)[kind == WRONG] <= 0.05).any() for s, kind in searches], 0.05
    )


def test_dropping_the_one_would_not_hold():
    rng, shares = np.random.default_rng(1), []
    for _ in range(100):
        scores, kind = searched(rng, NULLS["student"], 150, 80)
        passed = kind[(q_values(scores, kind == DECOY, unseen=0) <= 0.01) & (kind != DECOY)]
        shares.append((passed == WRONG).sum() / max(len(passed), 1))
    with pytest.raises(AssertionError):
        assert_holds(shares, 0.01)


def test_it_is_the_plain_count_where_decoys_are_many_or_too_few_or_tied():
    levels, decoys = np.sort(np.random.default_rng(0).normal(size=5000)), np.ones(5000)
    wrong, plain = wrong_targets(levels, decoys, decoys), from_above(decoys) + 1
    assert (wrong == plain)[: 1 - MANY_DECOYS].all()
    assert (wrong != plain)[1 - MANY_DECOYS :].all()
    few = slice(1 - FEWEST_DECOYS, None)
    assert (wrong_targets(levels[few], decoys[few], decoys[few]) == plain[few]).all()
    assert wrong_targets(np.arange(3.0), np.ones(3), np.array([500, 3, 0])).tolist() == [504, 4, 1]


def test_a_decoy_far_above_the_rest_counts_in_full_and_no_score_is_certain():
    levels = np.r_[np.sort(np.random.default_rng(0).normal(size=500)), 40, 50, 1e9]
    wrong = wrong_targets(levels, np.r_[np.ones(500), 0, 0, 1], np.r_[np.ones(502), 0])
    assert wrong[-3] > 1.5
    assert wrong[-1] == pytest.approx(STRAYS, rel=0.1)


def rolled_up(rng, null, proteins):
    """Return the peptide and protein q-values of 60 right peptides of one protein, among wrong ones."""
    scores, kind = searched(rng, null, 200, 60)
    is_decoy, peptide = kind == DECOY, np.arange(len(kind))
    number = rng.integers(1, proteins + 1, len(kind)) * (kind != RIGHT)
    names = [("DECOY_" * int(flag) + f"P{n}",) for flag, n in zip(is_decoy, number, strict=True)]
    groups = protein_groups(names, scores, is_decoy, ~is_decoy, peptide)
    return kind, group_q_values(scores, is_decoy, peptide), groups


@pytest.mark.parametrize("proteins", [2, 100])
@pytest.mark.parametrize("null", ["normal", "student"])
def test_few_peptides_and_a_lone_protein_can_pass_and_wrong_ones_seldom_do(null, proteins):
    rng, wrong_peptides, wrong_proteins, found = np.random.default_rng(3), [], [], []
    for _ in range(50):
        kind, q, groups = rolled_up(rng, NULLS[null], proteins)
        passed = kind[(q <= 0.01) & (kind != DECOY)]
        wrong_peptides.append((passed == WRONG).sum() / max(len(passed), 1))
        names = [groups.members[n] for n in np.flatnonzero((groups.q_value <= 0.01) & ~groups.is_decoy)]
        wrong_proteins.append(sum(name != ("P0",) for name in names) / max(len(names), 1))
        found.append(("P0",) in names and len(passed) > 0)
    assert_holds(wrong_peptides, 0.01)
    assert_holds(wrong_proteins, 0.01)
    assert np.mean(found) > (0.9 if null == "normal" else 0.3)


@pytest.mark.filterwarnings("error")
def test_odd_scores_give_sane_counts():
    rng = np.random.default_rng(4)
    for _ in range(150):
        size, power = rng.integers(1, 600), rng.choice([0.2, 1, 3])
        scores = (np.abs(rng.standard_cauchy(size)) ** power * rng.choice([-1, 1e-3, 1e3])).round(
            rng.integers(4)
        )
        levels, level = np.unique(scores, return_inverse=True)
        is_decoy = rng.random(size) < rng.choice([0.1, 0.5, 1])
        targets, decoys = np.bincount(level, ~is_decoy), np.bincount(level, is_decoy)
        assert (wrong_targets(levels, targets, decoys) >= np.maximum(from_above(decoys) / 4, STRAYS)).all()
