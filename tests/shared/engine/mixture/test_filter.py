import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixsplit.engine.mixture.filter import BLOCK, BY_PROJECTED_COSINE, INDEXED_PEAKS, filter_shard
from mixsplit.spectra.queries import find_peak
from mixsplit.spectra.window_filter import WINDOW_REACH, window_filter
from tests.engine_support import hits, parameters, queries_of, random_entries, random_spectra, whole_shard


@settings(max_examples=12)
@given(
    st.integers(0, 2**32),
    st.sampled_from([5, 300, BLOCK + 201]),
    st.sampled_from([0.5, 4.0, np.inf]),
    st.sampled_from(["0.5Da", "0.02Da", "50ppm"]),
)
def test_the_index_finds_what_a_full_scan_finds(seed, count, half_width, tolerance):
    rng, chosen = np.random.default_rng(seed), parameters(tolerance)
    entries, spectra = (
        random_entries(rng, count, peaks=INDEXED_PEAKS + count % 2 * 6 - 3),
        random_spectra(rng, 2, half_width=half_width),
    )
    queries = queries_of(spectra, chosen)
    found = filter_shard(spectra, queries, whole_shard(entries), chosen, own_rows_only=False)
    for spectrum, (low, high) in enumerate(zip(spectra.window_low, spectra.window_high, strict=True)):
        window = np.flatnonzero((entries.precursor_mz >= low) & (entries.precursor_mz <= high))
        projected = {}
        for entry in window:
            inside, ours, theirs = hits(queries, spectrum, entries, entry)
            inside, theirs = (
                inside[:INDEXED_PEAKS],
                theirs[:INDEXED_PEAKS] / np.linalg.norm(theirs[:INDEXED_PEAKS]),
            )
            if inside.any():
                projected[entry] = theirs @ inside @ ours / np.sqrt((inside * ours**2).sum())
        rows, scores = found.rows[spectrum, BY_PROJECTED_COSINE], found.scores[spectrum, BY_PROJECTED_COSINE]
        assert found.searched[spectrum] == len(window)
        assert sorted(scores[rows >= 0]) == pytest.approx(
            sorted(projected.values())[-chosen.candidates :], rel=1e-3
        )
        assert [projected[row] for row in rows[rows >= 0]] == pytest.approx(scores[rows >= 0], rel=1e-3)


@given(
    st.lists(st.tuples(st.integers(100, 400), st.integers(1, 6)), min_size=1, max_size=60), st.integers(1, 9)
)
def test_window_filter_keeps_the_strongest_of_each_neighbourhood(peaks, most):
    mz, intensity = np.array(sorted(peaks), np.float32).T.copy()
    place = np.argsort(np.argsort(-intensity, kind="stable"))
    ahead = (np.abs(mz[:, None] - mz) <= WINDOW_REACH) & (place < place[:, None])
    assert (
        window_filter(np.array([0, len(mz)]), mz, intensity, most).tolist()
        == (ahead.sum(axis=1) < most).tolist()
    )


@pytest.mark.parametrize(("tolerance", "reach"), [("0.5Da", 0.5), ("0.02Da", 0.02), ("1000ppm", 0.3)])
def test_a_peak_matches_within_tolerance_and_nowhere_else(tolerance, reach):
    rng = np.random.default_rng(3)
    queries = queries_of(random_spectra(rng, 1), parameters(tolerance))
    probes = np.r_[rng.uniform(295, 365, 500), queries.mz + 0.9 * reach, 0, 1e5]
    found = np.array([find_peak(queries, mz) for mz in probes])
    near = np.abs(probes[:, None] - queries.mz) < (queries.mz / 1000 if "ppm" in tolerance else reach)
    assert (found >= 0).tolist() == near.any(axis=1).tolist()
    assert near[found >= 0, found[found >= 0]].all()
