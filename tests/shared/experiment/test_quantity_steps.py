"""The steps of quantification that work on matrices of runs by ions."""

from itertools import combinations

import numpy as np
import pytest

from mixsplit.experiment.quantities import summing
from mixsplit.experiment.quantities.alignment import Alignment
from mixsplit.experiment.quantities.normalisation import run_factors
from mixsplit.experiment.quantities.summing import filled_sums, max_lfq
from mixsplit.experiment.quantities.transfers import Candidates, TransferErrors
from mixsplit.runtime.shelf import Shelf

NAN = np.nan


def plain_max_lfq(ours):
    logs, rows, ratios = np.log(ours, dtype=float), [], []
    for a, b in combinations(range(len(ours)), 2):
        if np.isfinite(logs[a] - logs[b]).any():
            rows.append(np.eye(len(ours))[a] - np.eye(len(ours))[b])
            ratios.append(np.nanmedian(logs[a] - logs[b]))
    levels = np.linalg.lstsq(np.array(rows), ratios)[0]
    return np.exp(levels + np.log(np.nansum(ours, axis=1)).mean())


@pytest.mark.parametrize("cells", [50, 2**18])
def test_max_lfq_against_least_squares(monkeypatch, cells):
    monkeypatch.setattr(summing, "_CELLS_AT_ONCE", cells)
    rng = np.random.default_rng(1)
    group, areas = rng.integers(-1, 12, 130), rng.lognormal(10, 1, (5, 130)).astype(np.float32)
    areas[rng.random(areas.shape) < 0.2] = NAN
    found = max_lfq(areas, group, 13)
    for number in range(12):
        assert found[:, number] == pytest.approx(plain_max_lfq(areas[:, group == number]), rel=1e-4)
    assert np.isnan(found[:, 12]).all()


@pytest.mark.parametrize("summed", [filled_sums, max_lfq])
@pytest.mark.parametrize("ions", [3, 150])
def test_a_missing_ion_moves_no_ratio(summed, ions):
    areas = np.outer([1, 2, 4, NAN], np.resize([100, 10, 5], ions)).astype(np.float32)
    areas[1, 0] = areas[2, 2] = NAN
    found = summed(areas, np.zeros(ions, int), 1)[:, 0]
    assert found / found[0] == pytest.approx([1, 2, 4, NAN], rel=0.01, nan_ok=True)


@pytest.mark.parametrize("summed", [filled_sums, max_lfq])
def test_runs_that_share_no_ion_are_compared_by_their_sums(summed):
    found = summed(np.array([[100, NAN], [NAN, 7]], np.float32), np.zeros(2, int), 1)[:, 0]
    assert found[0] / found[1] == pytest.approx(100 / 7, rel=1e-3)


def test_normalisation_ignores_a_change_to_one_side():
    rng = np.random.default_rng(2)
    areas = np.outer([1, 2, 0.5, 1], rng.lognormal(10, 2, 2000)) * rng.lognormal(0, 0.1, (4, 2000))
    areas[2:, :600] *= 3
    areas[rng.random(areas.shape) < 0.3] = NAN
    assert run_factors(areas.astype(np.float32)) == pytest.approx([1, 0.5, 2, 1], rel=0.02)


def test_only_related_runs_lend_their_times():
    rng = np.random.default_rng(3)
    true = rng.uniform(0, 1000, 900)
    times = np.array([true, 50 + true + 30 * np.sin(true / 200), true], np.float32)
    times[:2, 500:] = times[2, :480] = times[1, :100] = times[0, 100:150] = NAN
    alignment = Alignment.of(times)
    assert np.quantile(np.abs(alignment.elsewhere(0) - true)[100:500], 0.9) < 2
    assert np.isnan(alignment.elsewhere(0)[np.r_[:100, 500:900]]).all()
    assert np.isnan(alignment.elsewhere(2)).all()


def test_transfers_keep_their_error_rate():
    """A third of the ions are absent, and of the doubtful ones a fifth are wrong and as many are decoys."""
    rng, shelf, size = np.random.default_rng(4), Shelf(), 30_000
    is_present, doubt = rng.random(size) < 0.67, np.where(rng.random(size) < 0.1, 0.3, 1e-4)
    kind = np.where(doubt > 0.1, rng.integers(0, 5, size), 4)
    target, decoy = rng.normal(4.0 * is_present), rng.normal(0, 1, size)
    candidates = Candidates(
        np.arange(size), np.maximum(target, decoy), -np.log(doubt), decoy > target, kind == 0
    )
    errors = TransferErrors.of([shelf.put(candidates.slice(at, at + 1000)) for at in range(0, size, 1000)])
    passes = (errors.q_values(candidates) <= 0.01) & (kind != 0)
    assert passes.sum() > 0.8 * is_present.sum()
    assert 0.005 < (~is_present | (kind == 1))[passes].mean() < 0.013
