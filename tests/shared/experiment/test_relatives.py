import numpy as np
import pytest

from mixsplit.engine.findings import COMPONENT
from mixsplit.experiment.relatives import ORPHAN_RATE, SHOWN_ERROR, SIGNS, Relatives, shows_relative


def test_a_relative_lacks_a_residue_or_a_charge_and_no_precursor_confirms_it():
    components = np.zeros(6, COMPONENT)
    components["changed_residue"] = [-20, 1, 8, 8, 20, 0]
    components["shifted_series"] = [40, 40, 10, 30, 30, 0]
    components["prior"][4], components["changed_charge"][5] = 5, 20
    assert shows_relative(components, np.ones(6, bool)).tolist() == [0, 0, 1, 1, 0, 1]
    assert shows_relative(components, np.zeros(6, bool)).tolist() == [0, 0, 0, 1, 0, 1]


def test_orphans_burden_only_matches_as_weak_as_rivals_are():
    signs = np.zeros(101, SIGNS)
    signs["strength"] = [10, *[100] * 100]
    assert not Relatives.of(signs).error_rates(signs).any()
    signs["rival"][1:51] = 25
    assert Relatives.of(signs).error_rates(signs) == pytest.approx([ORPHAN_RATE * 50 / 101, *[0] * 100])


def test_each_shown_relative_stands_for_an_unseen_one_as_strong_among_the_doubtful():
    signs = np.zeros(110, SIGNS)
    signs["strength"], signs["is_shown"][:10] = [50] * 10 + [45] * 20 + [90] * 80, True
    signs["is_doubtful"][:20] = signs["is_doubtful"][100:] = True
    expected = [SHOWN_ERROR + 0.1] * 10 + [0.1] * 10 + [0] * 90
    assert Relatives.of(signs).error_rates(signs) == pytest.approx(expected)
