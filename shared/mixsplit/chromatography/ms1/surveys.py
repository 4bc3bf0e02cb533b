"""A run's MS1 scans as one memory-mapped table."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixsplit.formats.runs.ms1 import Ms1Scan
from mixsplit.runtime.arrays import Floats, Floats32, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.tables import Table, column, offsets, spooled

MOBILITY_REACH = 0.03
"""Relative: how far an ion's signal reaches on either side of its mobility."""
BLUR_PPM = 20.0
"""Ions this close may appear as one centroid, which then lies between them."""


@dataclass(frozen=True, eq=False)
class Surveys(Table):
    """One row for each scan, in the file's order. NaN stands for no FAIMS voltage.

    ``floor`` is the weakest peak's intensity: what is missing from the scan was weaker. ``mobility`` has a
    value for each peak of a scan, or none.
    """

    time: Floats = column("<f8")
    voltage: Floats = column("<f8")
    lowest_mz: Floats = column("<f8")
    highest_mz: Floats = column("<f8")
    floor: Floats = column("<f8")
    peak_offsets: Ints = offsets()
    mz: Floats32 = column("<f4", "peak_offsets")
    intensity: Floats32 = column("<f4", "peak_offsets")
    mobility_offsets: Ints = offsets()
    mobility: Floats32 = column("<f4", "mobility_offsets")

    @cached_property
    def cycle(self) -> float:
        """The typical time from one scan to the next of its kind, in seconds; 0 if none has a next."""
        order = np.lexsort((self.time, self.lowest_mz.round(-2), np.nan_to_num(self.voltage)))
        steps = np.diff(self.time[order])
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def survey_table(scans: Iterable[Ms1Scan]) -> Surveys:
    """Return the scans as a table, holding only one of them in memory at a time."""
    return spooled(Surveys, map(_row, scans))


def _row(scan: Ms1Scan) -> Surveys:
    mz, intensity, mobility = (*scan.peaks, np.empty(0)) if scan.mobility is None else _gathered(scan)
    intensity = intensity.clip(1e-30, 1e30)
    return Surveys.of(
        time=[scan.time],
        voltage=[scan.faims_voltage],
        lowest_mz=scan.mz_range[:1],
        highest_mz=scan.mz_range[1:],
        floor=[intensity.min(initial=1e30)],
        peak_offsets=[0, len(mz)],
        mz=mz,
        intensity=intensity,
        mobility_offsets=[0, len(mobility)],
        mobility=mobility,
    )


def _gathered(frame: Ms1Scan) -> Floats:
    """Return the m/z, intensity and mobility of a frame's ions, each the sum of its points."""
    points = np.array([*frame.peaks, frame.mobility])
    mz, intensity, mobility = points
    seed_of = np.full(len(mz), -1)
    _gather(mz, mobility, np.argsort(-intensity, kind="stable"), seed_of)
    ion = np.unique(seed_of, return_inverse=True)[1]
    total = np.bincount(ion, intensity)
    ions = np.array(
        [np.bincount(ion, intensity * mz) / total, total, np.bincount(ion, intensity * mobility) / total]
    )
    return ions[:, np.argsort(ions[0], kind="stable")]


@lean
def _gather(mz: Floats, mobility: Floats, strongest_first: Ints, seed_of: Ints) -> None:
    """Let each point that is still free take the free points near it in both m/z and mobility."""
    for seed in strongest_first:
        if seed_of[seed] >= 0:
            continue
        reach, point = 1e-6 * BLUR_PPM * mz[seed], seed
        while point > 0 and mz[point - 1] >= mz[seed] - reach:
            point -= 1
        while point < len(mz) and mz[point] <= mz[seed] + reach:
            if seed_of[point] < 0 and abs(mobility[point] - mobility[seed]) <= MOBILITY_REACH * abs(
                mobility[seed]
            ):
                seed_of[point] = seed
            point += 1
