"""M-SPLIT's window filter: keep a peak if it is among the strongest of its neighbourhood."""

import numpy as np

from mixsplit.runtime.arrays import Bools, Floats32, Ints
from mixsplit.runtime.compiled import lean

WINDOW_REACH = 50.0


def window_filter(offsets: Ints, mz: Floats32, intensity: Floats32, most: int) -> Bools:
    """Mark the peaks of ragged spectra that rank ``most`` or better within `WINDOW_REACH` m/z.

    Of equally strong peaks, the lighter ranks first.
    """
    kept = np.empty(len(mz), np.bool_)
    _mark(offsets, mz, intensity, most, kept)
    return kept


@lean
def _mark(offsets: Ints, mz: Floats32, intensity: Floats32, most: int, kept: Bools) -> None:
    for spectrum in range(len(offsets) - 1):
        ours = slice(offsets[spectrum], offsets[spectrum + 1])
        _mark_one(mz[ours], intensity[ours], most, kept[ours])


@lean
def _mark_one(mz: Floats32, intensity: Floats32, most: int, kept: Bools) -> None:
    is_crowded, lighter, heavier = False, mz, mz[most:]
    for peak in range(len(heavier)):
        is_crowded |= heavier[peak] - lighter[peak] <= 2 * WINDOW_REACH + 1
    for peak in range(len(mz)):
        kept[peak] = True
    left = right = 0
    for peak in range(len(mz) if is_crowded else 0):
        while mz[left] < mz[peak] - WINDOW_REACH:
            left += 1
        while right < len(mz) and mz[right] <= mz[peak] + WINDOW_REACH:
            right += 1
        ahead = 0
        for other in range(left, right if right - left > most else left):
            ahead += intensity[other] > intensity[peak] or (
                intensity[other] == intensity[peak] and other < peak
            )
            if ahead >= most:
                break
        kept[peak] = ahead < most
