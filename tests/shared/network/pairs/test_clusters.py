import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.network.pairs.clusters import CHANCE, CORE_SIZE, cluster_spectra, consensus, least_recurrence
from mixsplit.network.pairs.job import Tolerances
from mixsplit.network.pairs.spectra import PrmSpectra

TOLERANCES = Tolerances(Tolerance(da=0.5), Tolerance(da=0.5))
A, B = 100 + 40.0 * np.arange(20), 117 + 40.0 * np.arange(20)


def groups(masses, parents=None):
    rows = [(np.sort(mass), np.ones(len(mass))) for mass in masses]
    clusters = cluster_spectra(PrmSpectra.of_rows(parents or [1200.0] * len(rows), rows), TOLERANCES, 0.4)
    return sorted(sorted(members.tolist()) for members in clusters.members)


def test_a_mixture_of_two_peptides_does_not_join_their_clusters():
    first, second = groups([np.r_[A, B], A, A, A, B, B, B])
    assert {tuple(first[-3:]), tuple(second)} == {(1, 2, 3), (4, 5, 6)}


def test_like_peaks_at_another_parent_mass_are_another_cluster():
    assert groups([A, A + 0.2, A], [1200.0, 1200.3, 1201.0]) == [[0, 1], [2]]


def test_a_cluster_grows_beyond_its_core():
    assert list(map(len, groups([A] * 5 * CORE_SIZE + [B]))) == [5 * CORE_SIZE, 1]


@given(st.integers(2, 3000), st.floats(0.001, 0.5))
def test_the_binomial_rule_equals_scipys_tail(spectra, chance):
    rare = np.flatnonzero(binom.sf(np.arange(spectra + 1) - 1, spectra, chance) < CHANCE)
    assert least_recurrence(spectra, chance) == min([*rare, spectra])


def test_the_consensus_keeps_what_recurs_with_its_mean_score():
    rng = np.random.default_rng(1)
    rows = [(np.sort(np.r_[A + rng.normal(0, 0.05, 20), B[n]]), np.full(21, n + 1.0)) for n in range(5)]
    mass, score = consensus(rows, 1200.0, 0.5)
    assert mass == pytest.approx(A, abs=0.1)
    assert score == pytest.approx(np.full(20, 3.0))
