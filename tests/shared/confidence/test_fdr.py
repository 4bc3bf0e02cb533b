import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.confidence.fdr import fine_q_values, group_q_values, q_values, q_values_for
from mixsplit.confidence.tally import Counter, GatedCounter, Tally, later_q_values


def test_q_values_worked_out_on_paper():
    #                  T    T    T    T    D|T  T    T    D    T
    scores = np.array([9.0, 8, 7, 6, 5, 5, 4, 3, 2, 1])
    is_decoy = np.array([0, 0, 0, 0, 1, 0, 0, 0, 1, 0], bool)
    assert q_values(scores, is_decoy) == pytest.approx([1 / 4] * 4 + [2 / 7] * 4 + [3 / 8] * 2)


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), min_size=1, max_size=40))
def test_q_values_equal_trying_every_threshold(matches):
    scores, is_decoy = (
        np.array([score for score, _ in matches], float),
        np.array([flag for _, flag in matches]),
    )

    def fdr(threshold):
        passed = is_decoy[scores >= threshold]
        return min((passed.sum() + 1) / max((~passed).sum(), 1), 1)

    assert q_values(scores, is_decoy) == pytest.approx(
        [min(fdr(t) for t in scores if t <= s) for s in scores]
    )


@given(st.lists(st.lists(st.tuples(st.integers(0, 8), st.booleans()), max_size=20), min_size=1, max_size=5))
def test_tallies_add_up_run_by_run(runs):
    counter, everything = Counter(), np.array([match for run in runs for match in run], float).reshape(-1, 2)
    counter._MOST_WAITING = 10
    for run in runs:
        counter.add(np.array([score for score, _ in run], float), np.array([flag for _, flag in run], bool))
    scores, is_decoy = everything[:, 0], everything[:, 1] > 0
    assert counter.tally().q_values(scores) == pytest.approx(fine_q_values(scores, is_decoy))


def test_an_uncounted_match_takes_the_next_lower_q_value():
    scores, counted = np.array([9.0, 8, 7, 7.5, 1]), np.array([1, 1, 1, 0, 0], bool)
    assert q_values_for(scores, np.array([0, 0, 1, 1, 0], bool), counted).tolist() == [0.5, 0.5, 1, 1, 1]


def test_later_components_count_only_where_the_first_one_passes():
    # 200 good later targets, under accepted first components; 50 strong decoys, under rejected ones.
    scores, is_decoy = np.r_[np.arange(200.0), np.full(50, 500)], np.arange(250) >= 200
    first_q = np.where(is_decoy, 0.9, 0.001)
    first_q[0] = 0.008
    (counter := GatedCounter()).add(scores, is_decoy, first_q)
    q = later_q_values(counter.tallies(), scores, first_q)
    assert q[1:200] == pytest.approx(1 / 200)
    assert (q >= first_q).all()


def test_peps_add_up_to_the_true_number_of_errors():
    rng = np.random.default_rng(0)
    scores = np.r_[rng.normal(3, 1, 4000), rng.normal(0, 1, 8000)]
    is_false, is_decoy = np.arange(12000) >= 4000, np.arange(12000) >= 8000
    pep, passed = Tally.of(scores, is_decoy).peps(scores), (scores > 1.5) & ~is_decoy
    assert pep[passed].sum() == pytest.approx(is_false[passed].sum(), rel=0.15)
    assert pep.min() > 0
    assert (np.diff(pep[np.argsort(scores)]) <= 0).all()


def test_a_peptide_counts_once():
    scores, is_decoy = np.array([9.0, 8, 7, 1, 6, 5]), np.array([0, 0, 0, 0, 0, 1], bool)
    assert group_q_values(scores, is_decoy, np.array([0, 0, 0, 0, 1, 2])).tolist() == [0.5] * 5 + [1]
