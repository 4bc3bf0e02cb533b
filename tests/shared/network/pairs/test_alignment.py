import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.chemistry.peptide import WATER, Peptide
from mixsplit.network.pairs.alignment import MAX_POINTS, STEP_BIN, TURN_COST, align, diagonal_points
from mixsplit.network.pairs.residues import Alphabet, Chemistry

ANY_STEP = np.zeros(1, np.float32)
RESIDUE_STEPS = Alphabet.at(Chemistry(), 0.5).steps(0.5)


def spectrum(masses, scores=None):
    order = np.argsort(masses)
    scores = np.ones(len(masses)) if scores is None else np.asarray(scores)
    return np.asarray(masses, np.float32)[order], scores.astype(np.float32)[order]


def score_of(chain, parent, shift, tolerance, steps):
    """Section 3.4's definition, for (x, y, is_red, score) points by rising x; -inf if they break it."""
    for (x1, y1, *_), (x2, y2, *_) in itertools.combinations(chain, 2):
        if min(abs(x1 + x2 - parent - WATER), abs(y1 + y2 - parent - shift - WATER)) <= tolerance:
            return -np.inf
    total = sum(point[3] for point in chain) - TURN_COST * (len({point[2] for point in chain}) == 2)
    for (x1, y1, red1, _), (x2, y2, red2, _) in itertools.pairwise(
        [(0, 0, False, 0), *chain, (parent, parent + shift, True, 0)]
    ):
        if red2 < red1 or x2 - x1 < 57 - tolerance:
            return -np.inf
        total += max(steps[min(int(mass / STEP_BIN), len(steps) - 1)] for mass in (x2 - x1, y2 - y1))
    return total


def brute_force(everything, *problem):
    return max(
        score_of(chosen, *problem)
        for size in range(len(everything) + 1)
        for chosen in itertools.combinations(sorted(everything), size)
    )


def crowded_pair(rng, shift):
    """Draw two spectra in which many points have a complement, in one spectrum or the other."""
    parent = float(rng.integers(500, 1100))
    x = list(rng.integers(57, parent - 57, 4).astype(float))
    for _ in range(6):
        mirrored = parent + 18 - rng.choice(x) + rng.choice([0, shift, -shift])
        x.append(mirrored if rng.random() < 0.7 else rng.choice(x) + rng.choice([57, 71, 113, 128]))
    x = np.array(sorted({mass for mass in x if 20 < mass < parent}))
    red = rng.random(len(x)) < (x > rng.uniform(-200, parent + 200)) * 0.8 + 0.1
    y = x + shift * red + rng.uniform(-0.2, 0.2, len(x))
    return parent, spectrum(x, rng.integers(1, 9, len(x))), spectrum(y, rng.integers(1, 9, len(y)))


@settings(max_examples=500, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(2, 400), st.sampled_from([0, 1]))
def test_the_alignment_equals_brute_force(seed, shift, by_residues):
    parent, light, heavy = crowded_pair(np.random.default_rng(seed), shift)
    problem = (parent, float(shift), 0.5, RESIDUE_STEPS if by_residues else ANY_STEP)
    points = diagonal_points(*light, *heavy, float(shift), 0.5)
    listed = list(zip(*(values.tolist() for values in points[2:]), strict=True))
    chain = [listed[point] for point in align(points, *problem)]
    assert score_of(chain, *problem) == brute_force(listed, *problem) > -np.inf


def test_complements_of_the_heavier_spectrum_alone_exclude_each_other():
    # 300 + 818 is the heavier parent mass plus water; 400 lies between them in the order of the table.
    light = spectrum([300, 400, 818], [5, 1, 4])
    points = diagonal_points(*light, *light, 100.0, 0.3)
    chain = align(points, 1000.0, 100.0, 0.3, ANY_STEP)
    assert points.x[chain].tolist() == [300, 400]


def test_the_points_are_those_of_the_spectral_product():
    rng = np.random.default_rng(3)
    (x, xs), (y, ys) = (spectrum(rng.uniform(50, 300, 80), rng.random(80)) for _ in range(2))
    points = diagonal_points(x, xs, y, ys, 16.0, 0.5)
    expected = [
        (i, near[ys[near].argmax()], shift > 0)
        for shift in (0, 16.0)
        for i in range(len(x))
        if len(near := np.flatnonzero(abs(y - (float(x[i]) + shift)) <= 0.5))
    ]
    assert list(zip(points.light, points.heavy, points.red, strict=True)) == expected


@pytest.mark.parametrize("shift", [15.995, 79.966, 227.127])
def test_an_internal_modification_is_placed_between_the_two_diagonals(shift):
    ladder = np.cumsum(Peptide("TEVMAFLDNSR").residue_masses())
    parent, prefixes = ladder[-1], ladder[:-1]
    shifted = prefixes + shift * (np.arange(len(prefixes)) >= 3)
    scores = np.repeat([2, 1], len(prefixes))
    light = spectrum(np.r_[prefixes, parent + WATER - prefixes], scores)
    heavy = spectrum(np.r_[shifted, parent + shift + WATER - shifted], scores)
    points = diagonal_points(*light, *heavy, shift, 0.02)
    chain = align(points, parent, shift, 0.02, Alphabet.at(Chemistry(), 0.02).steps(0.02))
    assert points.x[chain] == pytest.approx(prefixes)
    assert points.red[chain].tolist() == [False] * 3 + [True] * 7


def test_of_too_many_points_the_best_are_aligned():
    masses = np.arange(1, 3 * MAX_POINTS) * 60.0
    scores = 1 + (np.arange(len(masses)) % 3 == 0)
    points = diagonal_points(*spectrum(masses, scores), *spectrum(masses, scores), 7.0, 0.1)
    chain = align(points, masses[-1] + 60, 7.0, 0.1, ANY_STEP)
    assert points.x[chain].tolist() == masses[::3].tolist()
