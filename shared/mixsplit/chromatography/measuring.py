"""What a run is asked to measure and what it answers, whether it looks at MS1 scans or at fragments."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.curves import Curve, fit_curve
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column, offsets

NO_MS1 = "no MS1 scans"


@dataclass(frozen=True, eq=False)
class Ions(Table):
    """Ions, and where to look for each. A FAIMS ``voltage`` or ``mobility`` of NaN stands for any."""

    mz: Floats = column("<f8")
    charge: Ints = column("<i8")
    time: Floats = column("<f8")
    voltage: Floats = column("<f8")
    mobility: Floats = column("<f8")


@dataclass(frozen=True, eq=False)
class Sought(Ions):
    """The ions to measure in one run. ``time`` is that of an ion's accepted match there, or NaN.

    An ion ``is_sure`` if its q-value in the run passes. Any other may be transferred, given ``elsewhere``:
    when related runs saw it, on a scale common to them, or NaN. The trace of one that ``is_drawn`` is kept.
    """

    is_sure: Bools = column("?")
    elsewhere: Floats = column("<f8")
    is_decoy: Bools = column("?")
    is_drawn: Bools = column("?")


@dataclass(frozen=True, eq=False)
class Areas(Table):
    """Each ion's peak, or NaN, and perhaps the signal that was integrated.

    ``width`` is at half height, in seconds. ``observed_mz`` is the monoisotopic m/z as MS1 shows it, else
    NaN or 0. An ion that may be transferred competes with a decoy transfer: ``transfer_score`` is the
    winner's, and NaN for any other ion. The client decides which transfers pass.
    """

    area: Floats = column("<f8")
    apex: Floats = column("<f8")
    width: Floats = column("<f8")
    transfer_score: Floats = column("<f8")
    is_decoy_transfer: Bools = column("?")
    observed_mz: Floats = column("<f8")
    point_offsets: Ints = offsets()
    time: Floats32 = column("<f4", "point_offsets")
    signal: Floats32 = column("<f4", "point_offsets")


@dataclass(frozen=True, eq=False)
class Measured:
    """A run's answer, with a row for each ion that was sought. ``lack`` says why it has no areas, if so."""

    areas: Areas
    lack: str = ""
    mass_shift_ppm: float = np.nan

    @classmethod
    def nothing(cls, count: int, lack: str) -> Self:
        """Return the answer of a run in which ``count`` ions could not be sought."""
        blank = np.full(count, np.nan)
        return cls(Areas.of(area=blank, apex=blank, width=blank, transfer_score=blank), lack)


def expected_times(sought: Sought, apex: Floats) -> Curve | None:
    """Return the curve from ``elsewhere`` to this run's time, given the ``apex`` of the sure ions."""
    return fit_curve(sought.elsewhere[sought.is_sure], apex[sought.is_sure])
