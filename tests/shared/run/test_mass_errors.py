"""The figures on real spectra that no change may fall below."""

import statistics

import pytest

import mixsplit
from benchmarks.accuracy import bsa_count, score_set
from tests.support import reference

#                       published top_pair          both faint     false alpha sd
FLOORS = {
    "iontrap": ((94.8, 91.2, 88.0, 67.6), 98, (97, 90), 1.5, 0.8),
    "orbitrap": ((96.0, 92.4, 87.2, 64.0), 96, (85, 70), 2.0, 0.5),
}


@pytest.mark.parametrize("name", FLOORS)
def test_mixtures(name):
    reference(f"data/mixtures/{name}")
    published, both, faint, false, alpha_spread = FLOORS[name]
    figures = score_set(name)
    for level, floor in zip(("1", "0.5", "0.2", "0.1"), published, strict=True):
        assert figures["top_pair"][level] >= floor
        assert figures["both"][level] >= both
        assert abs(figures["alpha_log2"][level][0]) <= 0.2
        assert figures["alpha_log2"][level][1] <= alpha_spread
    assert figures["both"]["faint 0.2"] >= faint[0]
    assert figures["both"]["faint 0.1"] >= faint[1]
    assert max(figures["false_first"], figures["false_later"]) <= false
    assert figures["none_false"] <= 10, "1% of all accepted would be 19"


def test_bsa():
    reference("data/bsa")
    assert statistics.median(bsa_count(seed) for seed in range(1, 6)) >= 265


def test_next_to_nothing_passes_where_the_library_is_of_another_sample():
    queries, library = reference("data/mixtures/orbitrap/queries.mgf.gz"), reference("data/bsa/nist_bsa.msp")
    assert len(mixsplit.search(queries, library, settings=mixsplit.SearchSettings(window="open"))) <= 5
