"""The fast kernels against plain ones that list every difference."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.unrestricted import score, tally
from mixsplit.unrestricted.cpc import find_alignments
from mixsplit.unrestricted.ladders import NAT, Ladders, evidence_of, ladders_of
from mixsplit.unrestricted.patterns import MICRO, mass_patterns, residue_table
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit.unrestricted.tally import BEST_HITS, SCORE_BINS, choose_floors, tally_proteins
from tests.planted import plant, random_protein

TABLE = residue_table([("C", 57.021464)])
WHOLE_DALTONS = np.rint(TABLE / MICRO).astype(np.int64) * MICRO


def patterns_of(text, table=TABLE):
    return mass_patterns(np.frombuffer(text.encode(), np.uint8), table)


def published_cpc(pattern, ladder):
    """Sort the differences, and keep the windows of twice the tolerance that lie in no other."""
    differences = (pattern[None, :] - ladder.mass[:, None]).ravel()
    order = np.argsort(differences)
    differences, weights = differences[order], np.repeat(ladder.weight, len(pattern))[order]
    stops = np.searchsorted(differences, differences + 2 * ladder.tolerance[0], side="right")
    return [
        ((differences[start] + differences[stop - 1]) // 2, weights[start:stop].sum())
        for start, stop in enumerate(stops)
        if start == 0 or stop > stops[start - 1]
    ]


def brute_force_cpc(pattern, ladder):
    """Give each peak its own tolerance: try every shift at which a match begins, and drop the subsets."""
    differences = pattern[None, :] - ladder.mass[:, None]
    starts, ends = ((differences + sign * ladder.tolerance[:, None]).ravel() for sign in (-1, 1))
    weights = np.repeat(ladder.weight, len(pattern))
    sets = {frozenset(np.flatnonzero((starts <= shift) & (shift <= ends))) for shift in starts}
    holding = {}
    for members in sets:
        for member in members:
            holding.setdefault(member, []).append(members)
    maximal = [list(one) for one in sets if not any(one < other for other in holding[min(one)])]
    return [((starts[one].max() + ends[one].min()) // 2, weights[one].sum()) for one in maximal]


def listed(plain, patterns, ladders, floors):
    return sorted(
        (row, terminus, int(shift), int(weight))
        for row in range(len(ladders))
        for terminus in range(2)
        for shift, weight in plain(patterns[terminus], ladders.slice(row, row + 1))
        if weight >= floors[row]
    )


def fast(patterns, ladders, floors, block):
    parts = find_alignments(patterns, ladders, floors, block)
    return sorted(row for part in parts for row in zip(*(a.tolist() for a in part[:4]), strict=True))


@st.composite
def cases(draw, equal_tolerances):
    """Few letters and round masses, so that clusters are large, overlap, and often end at the same shift."""
    text = draw(st.text("GGAAASVNQKW*X", min_size=1, max_size=40))
    patterns = patterns_of(text, draw(st.sampled_from([TABLE, WHOLE_DALTONS])))
    widths = st.sampled_from([1, 20_000, MICRO // 2, MICRO, 10 * MICRO])
    masses = st.builds(
        lambda steps, error: 70 * MICRO + sum(steps) * MICRO + error,
        st.lists(st.sampled_from([57, 71, 87, 128]), max_size=8),
        st.sampled_from([0, 0, 1, 21_464, 40_000, MICRO, 2 * MICRO]),
    )
    ladders = []
    for _ in range(draw(st.integers(1, 3))):
        mass = sorted(draw(st.lists(masses, min_size=1, max_size=9)))
        tolerance = [draw(widths)] * len(mass) if equal_tolerances else [draw(widths) for _ in mass]
        weight = [draw(st.integers(1, 28)) for _ in mass]
        ladders.append(
            Ladders.of(charge=[1], peaks=[0, len(mass)], mass=mass, tolerance=tolerance, weight=weight)
        )
    floors = np.array([draw(st.sampled_from([0, 0, 15, 40, 70])) for _ in ladders])
    return patterns, Ladders.concatenate(ladders), floors, draw(st.sampled_from([1, 7, 64]))


@settings(max_examples=100)
@given(cases(equal_tolerances=True))
def test_cpc_equals_the_published_clustering(case):
    assert fast(*case) == listed(published_cpc, *case[:3])


@settings(max_examples=100)
@given(cases(equal_tolerances=False))
def test_cpc_equals_brute_force_with_a_tolerance_per_peak(case):
    assert fast(*case) == listed(brute_force_cpc, *case[:3])


def test_clusters_overlap_but_none_lies_in_another():
    mass = np.array([100_000, 100_030, 100_060]) * 1000
    ladder = Ladders.of(charge=[1], peaks=[0, 3], mass=mass, tolerance=[20_000] * 3, weight=[1, 2, 4])
    found = fast(np.zeros((2, 1), np.int64), ladder, np.zeros(1, np.int64), 64)
    assert found[:2] == [(0, 0, -100_045_000, 6), (0, 0, -100_015_000, 3)]
    assert len(found) == 4


def plain_score(pattern, terminus, shift, ladder):
    """Return the score, first site, mass there and span, by the words of the score's description."""
    mass, limit, odds = (
        a.astype(int) for a in (ladder.reading_mass, ladder.reading_tolerance, ladder.reading_odds)
    )
    water = terminus * score.WATER_MASS

    def match(fragments, missing):
        errors = np.minimum(np.abs(fragments[:, None] - mass), limit + 1)
        gains = odds + score.ACCURACY // 3 - score.ACCURACY * errors**2 // limit**2
        return np.where(errors <= limit, gains, missing).max(axis=1, initial=missing)

    first = np.searchsorted(pattern, shift + water + score.LIGHTEST_SITE)
    origins = [(0, shift + water)]
    if first and abs(pattern[first - 1] - shift - water) <= limit[len(limit) // 2]:
        origins.append((score.EXACT_END, pattern[first - 1]))
    choices = []
    for bonus, origin in origins:
        sites = pattern[first : np.searchsorted(pattern, origin + 6000 * MICRO, side="right")]
        own = np.r_[0, match(sites - origin + water, score.MISSING_OWN).cumsum()]
        ends = [(0, 0)]
        for span, end in enumerate(sites):
            if own[span] < own[: span + 1].max() - score.GIVE_UP:
                break
            opposite = match(end - sites[:span] + score.WATER_MASS - water, score.MISSING_OPPOSITE).sum()
            ends += [(own[span] + score.CLOSED_END + opposite // 2, span), (own[span + 1], 0)]
        best, span = max(ends, key=lambda end: end[0])
        choices.append((best + bonus, first, sites[0] - origin + water, span))
    return max(reversed(choices), key=lambda choice: choice[0])


@pytest.fixture(scope="module", params=["0.02Da", "20ppm", "0.5Da"])
def search(request):
    """Some proteins, one of them twenty times over, and the ladders of two of their peptides."""
    random = np.random.default_rng(1)
    proteins = [random_protein(random, 60) for _ in range(4)] + [random_protein(random, 14)] * 20
    spectra = [
        plant(random, "", proteins[0][5:19], n_mass=33.3, charge=2),
        plant(random, "", proteins[-1][1:-1]),
    ]
    tolerance = Tolerance.parse(request.param)
    ladders = Ladders.concatenate(
        [ladders_of(evidence_of(s, tolerance, AlignSettings()), 16) for s in spectra]
    )
    return proteins, ladders, choose_floors(patterns_of(random_protein(random, 3000)), ladders, 0.1)


def test_the_histogram_and_the_best_hits_equal_the_plain_ones(search):
    proteins, ladders, floors = search
    patterns, best = patterns_of("*".join(proteins)), {}
    for row, terminus, shift, _ in listed(brute_force_cpc, patterns, ladders, floors):
        points, site, mass, span = plain_score(
            patterns[terminus], terminus, shift, ladders.slice(row, row + 1)
        )
        key = 2 * row + terminus, patterns.shape[1] - 1 - site if terminus else site
        best[key] = min(best.get(key, (1,)), (-points, mass, span))
    histogram, hits = np.zeros((2 * len(ladders), SCORE_BINS), int), []
    for kind in range(len(histogram)):
        ours = sorted((found[0], site, *found[1:]) for (of, site), found in best.items() if of == kind)
        np.add.at(histogram[kind], [-points // NAT for points, *_ in ours], 1)
        hits += [(kind, -points, *rest) for points, *rest in ours[:BEST_HITS]]

    found = tally_proteins(patterns, ladders, floors)
    assert histogram.sum() > 100
    np.testing.assert_array_equal(found.histogram, histogram)
    assert list(zip(*found.hits.arrays().values(), strict=True)) == hits


def test_shards_add_up_exactly(search, monkeypatch):
    proteins, ladders, floors = search
    whole = tally_proteins(patterns_of("*".join(proteins)), ladders, floors)
    monkeypatch.setattr(tally, "_HITS_AT_ONCE", 0)
    total = None
    for start, stop in ((7, 24), (0, 1), (1, 7)):
        part = tally_proteins(patterns_of("*".join(proteins[start:stop])), ladders, floors)
        part = part.moved(sum(len(protein) + 1 for protein in proteins[:start]))
        total = total.plus(part) if total else part
    np.testing.assert_array_equal(total.histogram, whole.histogram)
    np.testing.assert_equal(total.hits.arrays(), whole.hits.arrays())


def test_the_floor_is_the_highest_weight_reached_at_the_rate(search):
    _, ladders, _ = search
    patterns = patterns_of(random_protein(np.random.default_rng(2), 5000))
    floors = choose_floors(patterns, ladders, 0.01)
    for floor, is_enough in ((floors, True), (floors + 1, False)):
        counts = np.bincount(
            [row for row, *_ in fast(patterns, ladders, floor, 4096)], minlength=len(ladders)
        )
        assert (counts >= 2 * 0.01 * 5001).tolist() == [is_enough] * len(ladders)
