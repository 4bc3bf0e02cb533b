"""From the heights of isotope peaks to amounts of ions: an MS1 scan, too, is a sum of peptides."""

import numpy as np

from mixsplit.chromatography.ms1.traces import NO_PEAK, Traces
from mixsplit.runtime.arrays import Bools, Floats, Floats32

_MAJOR = 0.25
"""Of the strongest isotope's share. An ion cannot be there without the isotopes that reach this."""
_MOST_EXCESS = 1.6
"""A peak that is this many times higher than the ion's other isotopes allow holds something else too."""
_ROUNDS = 25


def amounts(traces: Traces) -> Floats32:
    """Return each point's signal, summed over the isotopes, as if no other traced ion were there."""
    return _amounts(traces.height, traces.is_own, traces.share, traces.floor)


def joint_amounts(traces: Traces) -> Floats32:
    """Return each point's signal, with every peak divided among the ions that claim it.

    An ion's part of a peak is its part of what all ions are expected to put there. Dividing and estimating in
    turn is the EM algorithm for a non-negative sum of envelopes with counting noise.
    """
    amount = amounts(traces)
    is_claim = (traces.peak != NO_PEAK) & (amount > 0)
    _, claimed, claims = np.unique(traces.peak[is_claim], return_inverse=True, return_counts=True)
    number = np.zeros(traces.peak.shape, np.int64)  # of each contested peak, from 1
    number[is_claim] = (np.cumsum(claims > 1) * (claims > 1))[claimed]
    points = np.flatnonzero(number.any(axis=0))
    number, height = number.take(points, axis=1), traces.height.take(points, axis=1)
    is_own, share = traces.is_own.take(points, axis=1), traces.share.take(points, axis=1)
    for _ in range(_ROUNDS):
        expected = amount[points] * share
        total = np.bincount(number.ravel(), expected.ravel())[number]
        part = np.divide(expected, total, out=np.ones_like(expected), where=(number > 0) & (total > 0))
        amount[points] = _amounts(height * part, is_own, share, traces.floor[points])
    return amount


def _amounts(height: Floats32, is_own: Bools, share: Floats32, floor: Floats) -> Floats32:
    """Divide the isotopes' summed height by their summed share, leaving out those that are too high.

    Foreign signal only ever adds, so the lowest of the major isotopes sets a ceiling.
    """
    weakest = floor.astype(np.float32)
    is_major = share >= _MAJOR * share.max(axis=0)
    ceiling = np.divide(np.maximum(height, weakest), share, out=np.full_like(height, np.inf), where=is_major)
    ceiling = ceiling.min(axis=0)
    is_clean = is_own & (height <= _MOST_EXCESS * ceiling * share + weakest)
    is_measured = (is_clean & is_major).any(axis=0)
    # An isotope that is expected below the floor is seen only when noise lifts it.
    is_clean &= is_major | (ceiling * share > 2 * weakest)
    amount = np.where((is_own & is_major).any(axis=0), ceiling, np.float32(0))
    np.divide((height * is_clean).sum(axis=0), (share * is_clean).sum(axis=0), out=amount, where=is_measured)
    return amount
