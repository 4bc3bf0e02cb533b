"""One factor for each run, so that most ions have the same quantity everywhere."""

import numpy as np

from mixsplit.confidence.curves import robust_spread
from mixsplit.experiment.quantities.alignment import FEWEST_SHARED, families, related_runs
from mixsplit.runtime.arrays import Floats, Floats32

_ROUNDS = 8
_REACH_IN_SPREADS = 3.0


def run_factors(areas: Floats32) -> Floats:
    """Return what to multiply each run's areas by, given a matrix of runs by ions with NaN for the missing.

    Each run is compared with the mean of those before it, and then once more with that of all the others. The
    factors of related runs have a geometric mean of 1; a run without relations keeps its areas.
    """
    level = np.zeros(len(areas))
    for group in families(related_runs(np.isfinite(areas))):
        total, count = np.zeros((2, areas.shape[1]))
        for step, run in enumerate(group * 2):
            logs, is_seen = (
                np.log(np.nan_to_num(areas[run], nan=1), dtype=np.float64),
                np.isfinite(areas[run]),
            )
            if step >= len(group):
                total, count = total - (logs - level[run]) * is_seen, count - is_seen
            if (is_shared := is_seen & (count > 0)).sum() >= FEWEST_SHARED:
                level[run] = _commonest(logs[is_shared] - total[is_shared] / count[is_shared])
            total, count = total + (logs - level[run]) * is_seen, count + is_seen
        level[group] -= level[group].mean()
    return np.exp(-level)


def _commonest(ratios: Floats) -> float:
    """Return the centre of the main cluster, by Tukey's biweight. A median follows a one-sided change."""
    centre, reach = float(np.median(ratios)), np.inf
    for _ in range(_ROUNDS):
        offsets = ratios - centre
        if not (reach := _REACH_IN_SPREADS * robust_spread(offsets[np.abs(offsets) < reach])):
            break
        centre = float(np.average(ratios, weights=np.maximum(1 - (offsets / reach) ** 2, 0) ** 2))
    return centre
