"""The quantity of a group of ions in each run, such that an ion which one run lacks moves no ratio.

Both functions turn a matrix of runs by ions into one of runs by groups. NaN is missing, and an ion of
group -1 counts for none.
"""

from collections.abc import Iterator

import numpy as np

from mixsplit.runtime.arrays import Floats, Floats32, Ints, offsets_of

MOST_IONS = 100
"""Of one group, for its ratios: those seen in the most runs, and then the strongest."""
_ROUNDS = 10
_CELLS_AT_ONCE = 2**18
_ANCHOR = 1e-6


def filled_sums(quantities: Floats32, group: Ints, count: int) -> Floats32:
    """Sum each group's ions. Where some are missing, divide by the share that the others usually have.

    That fits quantity = level of the run x share of the ion, and takes time in proportion to the runs.
    """
    result = np.full((len(quantities), count), np.nan, np.float32)
    for groups, ions in _by_size(group, count, len(quantities)):
        ours = quantities[:, ions]
        if ions.shape[1] == 1:
            result[:, groups] = ours[:, :, 0]
            continue
        is_seen, ours = np.isfinite(ours).astype(np.float32), np.nan_to_num(ours)
        of_runs, of_ions, level = ours.sum(axis=2), ours.sum(axis=0), ours.sum(axis=2)
        for _ in range(_ROUNDS):
            share = of_ions / np.einsum("rgi,rg->gi", is_seen, level).clip(1e-30)
            share /= share.sum(axis=1, keepdims=True).clip(1e-30)
            level = of_runs / np.einsum("rgi,gi->rg", is_seen, share).clip(1e-30)
        result[:, groups] = np.where(level > 0, level, np.nan)
    return result


def max_lfq(quantities: Floats32, group: Ints, count: int) -> Floats32:
    """Return MaxLFQ's quantities (Cox et al., 2014).

    The ratio of two runs is the median over the ions that both have. The log quantities x minimise
    Σ (x_a - x_b - log ratio_ab)². In each set of runs that ratios join, their mean is that of the log sums.
    """
    runs = len(quantities)
    result = np.full((runs, count), np.nan, np.float32)
    for groups, ions in _by_size(group, count, runs * runs):
        ours = quantities[:, ions].transpose(1, 0, 2)
        sums = np.nansum(ours, axis=2, dtype=np.float64)
        if ions.shape[1] > 1:
            anchors = np.log(np.where(sums > 0, sums, 1))
            sums = np.exp(_levels(_median_ratios(np.log(_best_ions(ours))), anchors)) * (sums > 0)
        result[:, groups] = np.where(sums > 0, sums, np.nan).T
    return result


def _by_size(group: Ints, count: int, cells_each: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield some groups of one size at a time, with a matrix of their ions."""
    order = np.flatnonzero(group >= 0)
    order = order[np.argsort(group[order], kind="stable")]
    sizes = np.bincount(group[order], minlength=count)
    starts = offsets_of(sizes)
    for size in np.unique(sizes[sizes > 0]).tolist():
        alike, step = np.flatnonzero(sizes == size), max(1, _CELLS_AT_ONCE // (size * cells_each))
        for groups in np.split(alike, range(step, len(alike), step)):
            yield groups, order[starts[groups, None] + np.arange(size)]


def _best_ions(ours: Floats32) -> Floats32:
    if ours.shape[2] <= MOST_IONS:
        return np.ascontiguousarray(ours)
    order = np.lexsort((-np.nansum(ours, axis=1), np.isnan(ours).sum(axis=1)))
    return np.take_along_axis(ours, order[:, None, :MOST_IONS], axis=2)


def _median_ratios(logs: Floats32) -> Floats:
    """Turn groups by runs by ions into groups by runs by runs, with NaN for runs that share no ion."""
    groups, runs, ions = logs.shape
    ratios, pairs = np.full((groups, runs, runs), np.nan), np.array(np.triu_indices(runs, 1))
    for first, second in np.array_split(pairs, 1 + pairs.size * ions // _CELLS_AT_ONCE, axis=1):
        differences = np.sort(logs[:, first] - logs[:, second])
        shared = np.isfinite(differences).sum(axis=2, keepdims=True)
        low, high = (
            np.take_along_axis(differences, at, axis=2)[:, :, 0] for at in ((shared - 1) // 2, shared // 2)
        )
        ratios[:, first, second], ratios[:, second, first] = (low + high) / 2, -(low + high) / 2
    return ratios


def _levels(ratios: Floats, anchors: Floats) -> Floats:
    """Solve the normal equations. A faint pull towards the ``anchors`` settles what ratios leave open."""
    joins, runs = np.isfinite(ratios), np.arange(ratios.shape[1])
    laplacian = -joins.astype(np.float64)
    laplacian[:, runs, runs] = joins.sum(axis=2) + _ANCHOR
    pull = np.nansum(ratios, axis=2) + _ANCHOR * anchors
    return np.asarray(np.linalg.solve(laplacian, pull[:, :, None])[:, :, 0], np.float64)
