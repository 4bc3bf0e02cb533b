"""Which runs are related, and when each would see the ions that the others identified."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.curves import fit_curve
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32

FEWEST_SHARED = 10
LEAST_OVERLAP = 0.25
"""Of the smaller run's ions. Replicates share more than half, and distant fractions under a tenth."""
_OUTLIER_IN_SPREADS = 5.0


def related_runs(is_seen: Bools) -> Bools:
    """Tell, from a matrix of runs by ions, which pairs of runs share enough. No run is related to itself."""
    seen = is_seen.astype(np.float32)
    shared = seen @ seen.T
    smaller = np.minimum.outer(shared.diagonal(), shared.diagonal())
    is_enough: Bools = shared >= np.maximum(LEAST_OVERLAP * smaller, FEWEST_SHARED)
    return is_enough & ~np.eye(len(seen), dtype=np.bool_)


def families(is_related: Bools) -> list[list[int]]:
    """Return the groups of runs that relations join. In each, a run comes after one that it is related to."""
    groups, is_free = [], np.ones(len(is_related), np.bool_)
    for founder in np.argsort(-is_related.sum(axis=1), kind="stable").tolist():
        if is_free[founder]:
            group, is_free[founder] = [founder], False
            for member in group:
                group += np.flatnonzero(is_related[member] & is_free).tolist()
                is_free[group] = False
            groups.append(group)
    return groups


@dataclass(frozen=True, eq=False)
class Alignment:
    """A matrix of runs by ions, with each family of runs on one time scale. NaN marks what was not seen.

    ``sums`` has, for each run, the total and the count of its family's times. ``seen`` is in packed bits.
    """

    times: Floats32
    is_related: Bools
    seen: Array
    sums: dict[int, Floats32]

    @classmethod
    def of(cls, times: Floats32) -> Self:
        """Fit each run to the mean of those before it; ``times`` is overwritten.

        A time far from that mean becomes NaN, as do all those of a run that cannot be fitted.
        """
        is_related, sums = related_runs(np.isfinite(times)), {}
        for family in families(is_related):
            total, count = both = np.zeros((2, times.shape[1]), np.float32)
            for run in family:
                if run != family[0]:
                    times[run] = _on_common_scale(times[run], _mean(total, count), count > 1)
                total += np.nan_to_num(times[run])
                count += np.isfinite(times[run])
                sums[run] = both
        return cls(times, is_related, np.packbits(np.isfinite(times), axis=1), sums)

    def elsewhere(self, run: int) -> Floats:
        """Return the mean time in the rest of a run's family, of each ion that a related run saw."""
        (total, count), own = self.sums[run], self.times[run]
        is_near = np.unpackbits(np.bitwise_or.reduce(self.seen[self.is_related[run]]), count=len(own))
        return _mean(total - np.nan_to_num(own), (count - np.isfinite(own)) * is_near)


def _on_common_scale(times: Floats32, mean: Floats, is_settled: Bools) -> Floats:
    if not (curve := fit_curve(mean, times)):
        return np.full(len(times), np.nan)
    is_stray = is_settled & (np.abs(curve(mean) - times) > _OUTLIER_IN_SPREADS * curve.spread)
    return np.where(is_stray, np.nan, curve.inverse(times))


def _mean(total: Array, count: Array) -> Floats:
    return np.asarray(np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0))
