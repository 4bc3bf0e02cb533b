from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.engine.mixture.matching import match_candidates
from mixsplit.engine.mixture.pairs import NEAR_IDENTICAL, best_pairs
from mixsplit.library.entries import Entries
from mixsplit.run.loading import spectra_table
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import MASSES, as_vector, parameters, queries_of, random_entries, random_spectra


def search_pairs(spectra, entries, tolerance="0.5Da"):
    queries = queries_of(spectra, parameters(tolerance))
    candidates = np.tile(np.arange(len(entries)), (len(spectra), 1))
    matches = match_candidates(queries, entries.fragments, candidates)
    return queries, matches, best_pairs(queries, entries.fragments, entries.sequences(MASSES), matches)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.integers(2, 25), st.sampled_from(["0.5Da", "0.1Da", "900ppm"]))
def test_branch_and_bound_equals_exhaustive_search(seed, count, tolerance):
    rng = np.random.default_rng(seed)
    entries = random_entries(rng, count)
    queries, matches, (pair,) = search_pairs(random_spectra(rng, 1), entries, tolerance)
    vectors = [as_vector(queries, 0, entries, entry) for entry in range(count)]
    cosines = np.array([vector @ queries.weight for vector in vectors])
    assert matches.cosine[0] == pytest.approx(cosines)

    # Every pair, at every ratio on a fine grid: no formula of the paper is trusted.
    angle = np.linspace(0, np.pi / 2, 4001)
    a, b, best = np.cos(angle), np.sin(angle), cosines.max()
    for i, j in combinations(range(count), 2):
        if (shared := vectors[i] @ vectors[j]) <= NEAR_IDENTICAL:
            best = max(best, ((a * cosines[i] + b * cosines[j]) / np.sqrt(1 + 2 * a * b * shared)).max())
    assert pair["cosine"] == pytest.approx(best, abs=1e-6)
    assert pair["p"] + pair["delta"] == pytest.approx(pair["cosine"])


def test_the_bound_spares_most_pairs():
    rng = np.random.default_rng(1)
    _, _, pairs = search_pairs(random_spectra(rng, 20, span=600), random_entries(rng, 200, span=600))
    assert 0 < pairs["evaluated"].mean() < 200 * 199 / 2 / 100


def two_entries(second_mz, second_residues):
    return Entries.of(
        precursor_mz=[500, 500],
        peak_offsets=[0, 2, 4],
        peak_mz=[200, 300, *second_mz],
        peak_weight=[0.8, 0.6, 0.8, 0.6],
        peak_ion=[0] * 4,
        residue_offsets=[0, 2, 4],
        residues=[0, 1, *second_residues],
    )


def mixture(alpha):
    peaks = Peaks(np.array([200.0, 300, 400, 450]), np.array([64, 36, 64 * alpha, 36 * alpha]))
    return spectra_table([Spectrum("", 0, peaks)], np.inf, 50)


@pytest.mark.parametrize("alpha", [0.9, 0.5, 0.1])
def test_both_estimators_give_alpha_on_the_raw_scale(alpha):
    _, _, (pair,) = search_pairs(mixture(alpha), two_entries([400, 450], [2, 3]))
    assert (pair["first"], pair["second"]) == (0, 1)
    assert pair["cosine"] == pytest.approx(1)
    assert pair["p"] == pytest.approx(1 / np.sqrt(1 + alpha))
    assert [pair["alpha_cosine"], pair["alpha_residual"]] == pytest.approx([alpha, alpha], rel=1e-4)


@pytest.mark.parametrize("second", [([400, 450], [0, 1]), ([200, 300], [2, 3])], ids=["peptide", "spectrum"])
def test_one_peptide_or_one_spectrum_twice_is_no_mixture(second):
    _, _, (pair,) = search_pairs(mixture(0.5), two_entries(*second))
    assert (pair["second"], pair["delta"]) == (-1, 0)
