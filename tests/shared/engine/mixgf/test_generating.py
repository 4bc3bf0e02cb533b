import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.engine.mixgf.generating import best_to_go, path_totals, tail_probability
from mixsplit.engine.mixgf.joint import Graph, joint_tail_probability
from mixsplit.runtime.vectors import LANES

ANY_BUDGET = 10_000
alphabets = st.lists(st.integers(2, 7), min_size=1, max_size=3).map(sorted).map(np.array)


def peptides(steps, shares, gain, mass, start=0):
    """Yield the probability, score and prefix masses of every peptide of this mass."""
    if start == mass:
        yield 1.0, 0, frozenset()
    for residue, step in enumerate(steps):
        if start + step <= mass:
            for share, score, sites in peptides(steps, shares, gain, mass, start + step):
                yield share * shares[residue], score + int(gain[residue, start]), sites | {start + step}


def random_graph(rng, steps, mass):
    width = max(mass + 1, LANES)
    node = rng.integers(0, 6, width + steps[-1]).astype(np.int32)
    gain = np.array([node[step : step + width] + rng.integers(-3, 2, width) for step in steps], np.int16)
    return Graph(gain, node, mass)


@settings(max_examples=150)
@given(st.integers(0, 2**32), alphabets, st.integers(1, 17))
def test_the_tail_equals_enumeration(seed, steps, mass):
    rng = np.random.default_rng(seed)
    shares, gain = rng.dirichlet(np.ones(len(steps))), random_graph(rng, steps, mass).gain
    every = list(peptides(steps, shares, gain, mass))
    for threshold in range(-25, 35, 3):
        expected = sum(share for share, score, _ in every if score >= threshold)
        assert tail_probability(gain, steps, shares, mass, threshold, ANY_BUDGET) == pytest.approx(expected)
    assert path_totals(steps, shares, mass)[mass] == pytest.approx(sum(share for share, _, _ in every))


@settings(max_examples=150)
@given(st.integers(0, 2**32), alphabets, st.integers(2, 12), st.integers(2, 12))
def test_the_joint_tail_equals_enumeration_of_pairs(seed, steps, high_mass, low_mass):
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.ones(len(steps)))
    high, low = random_graph(rng, steps, high_mass), random_graph(rng, steps, low_mass)
    seconds = list(peptides(steps, shares, low.gain, low_mass))
    pairs = [
        (a_share * b_share, a_score + b_score - sum(low.node[site] for site in a_sites & b_sites))
        for a_share, a_score, a_sites in peptides(steps, shares, high.gain, high_mass)
        for b_share, b_score, b_sites in seconds
    ]
    for threshold in range(-20, 40, 4):
        expected = sum(share for share, score in pairs if score >= threshold)
        assert joint_tail_probability(high, low, steps, shares, threshold) == pytest.approx(expected)


@given(st.integers(0, 2**32), st.lists(st.integers(1, 200), min_size=1, max_size=5), st.integers(1, 600))
def test_the_best_score_to_go_equals_the_plain_recurrence(seed, steps, mass):
    steps = np.sort(steps)
    gain, best = random_graph(np.random.default_rng(seed), steps, mass).gain, np.full(mass + 200, -np.inf)
    best[mass] = 0
    for position in reversed(range(mass)):
        best[position] = (gain[:, position] + best[position + steps]).max()
    found = best_to_go(gain, steps, mass)[: mass + 1]
    assert np.where(found < -(2**27), -np.inf, found).tolist() == best[: mass + 1].tolist()


def test_the_longest_peptide_does_not_underflow():
    steps, shares = np.array([57, 71]), np.array([0.01, 0.99])
    gain = np.zeros((2, 57 * 150 + 1), np.int16)
    gain[0] = 1
    tail = tail_probability(gain, steps, shares, 57 * 150, 150, ANY_BUDGET)
    assert np.log10(tail) == pytest.approx(-300)


def test_a_tail_past_its_budget_is_not_guessed():
    gain, steps, shares = np.ones((1, LANES), np.int16), np.array([2]), np.array([1.0])
    assert tail_probability(gain, steps, shares, 10, 2, 3) == 1
    assert np.isnan(tail_probability(gain, steps, shares, 10, 1, 3))
