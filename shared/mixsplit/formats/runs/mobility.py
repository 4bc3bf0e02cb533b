"""Ion mobility: an ion arrives in many mobility scans, and its points must be summed into one peak."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.formats.runs.scan import Scan
from mixsplit.runtime.arrays import Floats, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.spectrum import Peaks

JOINED = "ion mobility scans of one frame, summed into a spectrum with the ID of the first"

_SAME_ION = 20e-6
"""Relative m/z: above the scatter of a TOF's single scans, and below the 50 ppm between TMT reporters."""
_UNRESOLVED = 5e-6
"""Relative m/z. Two centroids of one scan hardly ever lie closer."""
_FEWEST_REPEATS = 10
_WIDEST_STEP = 0.05
"""Relative mobility, between consecutive scans of one precursor."""


def join_frames(scans: Iterable[Scan]) -> Iterator[Scan]:
    """Join the consecutive scans that differ in their mobility alone, and pass on all others."""
    frame: list[Scan] = []
    points = 0
    for scan in scans:
        points += len(scan.spectrum.peaks.mz)
        if frame and not (points <= limits.MAX_PEAKS and _continues(frame[-1], scan)):
            yield _joined(frame)
            frame, points = [], len(scan.spectrum.peaks.mz)
        if scan.mobility_step is None:
            points = 0
            yield scan
        else:
            frame.append(scan)
    if frame:
        yield _joined(frame)


def _continues(last: Scan, scan: Scan) -> bool:
    before, after = last.mobility_step, scan.mobility_step
    if before is None or after is None or before == after or scan.spectrum.retention_time is None:
        return False
    is_near = scan.level == 1 or abs(after - before) <= _WIDEST_STEP * before
    return is_near and _setting(last) == _setting(scan)


def _setting(scan: Scan) -> tuple[object, ...]:
    s = scan.spectrum
    return scan.level, scan.activation, s.retention_time, s.precursor_mz, s.charges, s.isolation


def _joined(frame: list[Scan]) -> Scan:
    first = frame[0]
    if len(frame) == 1:
        return first
    mz, intensity = np.concatenate([scan.spectrum.peaks for scan in frame], axis=1)
    order = np.argsort(mz, kind="stable")
    steps = [scan.mobility_step or 0.0 for scan in frame]
    strongest = max(frame, key=lambda scan: scan.spectrum.peaks.intensity.sum())
    spectrum = replace(
        first.spectrum,
        peaks=Peaks(mz[order], intensity[order]),
        ion_mobility=strongest.spectrum.ion_mobility,
        mobility_range=first.spectrum.mobility_range or (min(steps), max(steps)),
    )
    return first._replace(spectrum=spectrum, spans_mobility=True, notes=(*first.notes, JOINED))


def has_repeated_points(peaks: Peaks) -> bool:
    """Recognise the centroids of several scans in one list, as in a format that has no mobility array."""
    return _count_unresolved(peaks.mz) >= max(_FEWEST_REPEATS, len(peaks.mz) / 4)


def sum_equal_points(peaks: Peaks) -> Peaks:
    """Sum the points of equal m/z, which turns profiles that share their samples into one profile."""
    starts = np.flatnonzero(np.diff(peaks.mz, prepend=0))
    return Peaks(peaks.mz[starts], np.add.reduceat(peaks.intensity, starts))


def sum_near_points(peaks: Peaks) -> Peaks:
    """Return one peak for each ion: the sum of its points, at their centre of mass."""
    mz, intensity = peaks.mz.copy(), peaks.intensity.copy()
    _gather(mz, intensity, np.argsort(-intensity, kind="stable"))
    kept = np.flatnonzero(intensity)
    kept = kept[np.argsort(mz[kept], kind="stable")]
    return Peaks(mz[kept], intensity[kept])


@lean
def _count_unresolved(mz: Floats) -> int:
    count = 0
    for i in range(1, len(mz)):
        count += int(mz[i] - mz[i - 1] <= _UNRESOLVED * mz[i])
    return count


@lean
def _gather(mz: Floats, intensity: Floats, strongest_first: Ints) -> None:
    """Let each point that is still free grow into a peak, taking the nearer of its neighbours at each step.

    A point that was taken is left with intensity 0. A finished peak is marked by a negative intensity.
    """
    for seed in strongest_first:
        if intensity[seed] <= 0:
            continue
        centre, total = mz[seed], intensity[seed]
        left, right = seed - 1, seed + 1
        while True:
            below = centre - mz[left] if left >= 0 and intensity[left] > 0 else np.inf
            above = mz[right] - centre if right < len(mz) and intensity[right] > 0 else np.inf
            if min(below, above) > _SAME_ION * centre:
                break
            if below <= above:
                taken, left = left, left - 1
            else:
                taken, right = right, right + 1
            total += intensity[taken]
            centre += (mz[taken] - centre) * intensity[taken] / total
            intensity[taken] = 0
        mz[seed], intensity[seed] = centre, -total
    for i in range(len(mz)):
        intensity[i] = abs(intensity[i])
