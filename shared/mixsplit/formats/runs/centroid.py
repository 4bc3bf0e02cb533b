"""Profile spectra: telling them from centroids, and turning them into centroids."""

import numpy as np

from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.spectrum import Peaks

_WIDEST_STEP = 0.35
"""In m/z, between the samples of the coarsest profile: an ion trap's fastest scan."""
_FINE_STEP = 0.12
"""Below the spacing of isotopes up to charge 8, which is as even as that of samples."""
_FEWEST_UNDECLARED_POINTS = 20
_STEP_JITTER = 0.15
_STEP_NEIGHBOURS = 8
_VALLEY = 0.8
"""Two maxima are two peaks if the signal between them falls below this share of the lower one."""


def needs_centroiding(peaks: Peaks, is_profile: bool | None) -> bool:
    """Decide from the file's word (None if it has none) and from how evenly the points are spaced.

    Centroids that a converter left labelled as profile are common, and picking them again merges isotopes.
    """
    mz = peaks.mz
    if is_profile is None:
        return len(mz) >= _FEWEST_UNDECLARED_POINTS and _share_sampled(mz, _FINE_STEP) >= 0.8
    return is_profile and (_share_sampled(mz, _FINE_STEP) >= 0.5 or _share_sampled(mz, _WIDEST_STEP) >= 0.8)


def centroid(profile: Peaks) -> Peaks:
    """Return each peak's height, at the centre of mass of what rises above half of that height."""
    mz, intensity = np.empty_like(profile.mz), np.empty_like(profile.mz)
    count = _pick(profile.mz, profile.intensity, mz, intensity)
    return Peaks(mz[:count].copy(), intensity[:count].copy())


@lean
def _share_sampled(mz: Floats, widest_step: float) -> float:
    """Return the share of the points that lie in evenly and closely spaced triples."""
    count, counted_to = 0, -1
    for i in range(1, len(mz) - 1):
        before, after = mz[i] - mz[i - 1], mz[i + 1] - mz[i]
        if 0 < before <= widest_step and abs(after - before) <= _STEP_JITTER * before:
            count += min(3, i + 1 - counted_to)
            counted_to = i + 1
    return count / max(1, len(mz))


@lean
def _pick(mz: Floats, intensity: Floats, picked_mz: Floats, picked_intensity: Floats) -> int:
    start = count = 0
    while start < len(mz):
        apex, end = _next_peak(mz, intensity, start)
        moment = mass = 0.0
        for i in range(start, end):
            weight = max(0.0, intensity[i] / intensity[apex] - 0.5)
            moment += weight * (mz[i] - mz[apex])
            mass += weight
        picked_mz[count], picked_intensity[count] = mz[apex] + moment / mass, intensity[apex]
        start, count = end, count + 1
    return count


@lean
def _next_peak(mz: Floats, intensity: Floats, start: int) -> tuple[int, int]:
    """Return the apex and the end of the peak that begins at ``start``: it ends at a gap or a valley."""
    apex = valley = start
    for i in range(start + 1, len(mz)):
        if _is_gap_before(mz, i):
            return apex, i
        if intensity[valley] < _VALLEY * min(intensity[apex], intensity[i]):
            return apex, valley + 1
        if intensity[i] > intensity[apex]:
            apex = valley = i
        elif intensity[i] < intensity[valley]:
            valley = i
    return apex, len(mz)


@lean
def _is_gap_before(mz: Floats, at: int) -> bool:
    """Tell whether samples are missing before this one, as they are where the signal was zero."""
    step = _WIDEST_STEP
    for i in range(max(1, at - _STEP_NEIGHBOURS), min(len(mz), at + _STEP_NEIGHBOURS)):
        if mz[i] > mz[i - 1]:
            step = min(step, mz[i] - mz[i - 1])
    return bool(mz[at] - mz[at - 1] > min(1.75 * step, _WIDEST_STEP))
