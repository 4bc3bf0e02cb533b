"""Traces: the MS1 peaks at an ion's isotopes, scan after scan."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.chromatography.measuring import Ions
from mixsplit.chromatography.ms1.surveys import BLUR_PPM, MOBILITY_REACH, Surveys
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.compiled import inlined, lean

ISOTOPES = 5
NO_PEAK = -1
_MASS_PER_HEAVY_ATOM = 1800.0


class MassAccuracy(NamedTuple):
    """A run's systematic error in MS1, and how far from there an ion's own peak may lie; both in ppm."""

    shift: float
    tolerance: float


@dataclass(frozen=True, eq=False)
class Traces:
    """One point for each ion and scan; ``offsets`` cuts the points into ions.

    The matrices have a row for each isotope and a column for each point. ``share`` is the isotope's part of
    the envelope. ``peak`` numbers the peak that lies there, with its ``height`` and its ``error`` in ppm.
    One that ``is_own`` lies within the tolerance; any other may hide the ion's signal, and only bounds it.
    ``below`` is the height one isotope below the monoisotopic peak.
    """

    offsets: Ints
    time: Floats
    floor: Floats
    share: Floats32
    peak: Ints
    height: Floats32
    error: Floats32
    is_own: Bools
    below: Floats32


class _Scans(NamedTuple):
    offsets: Ints
    mz: Floats32
    intensity: Floats32
    mobility_offsets: Ints
    mobility: Floats32


def envelopes(mass: Floats) -> Floats:
    """Return the share of each isotope (rows) in peptides of these masses: a Poisson distribution."""
    mean = mass / _MASS_PER_HEAVY_ATOM
    return np.cumprod([np.exp(-mean), *(mean / isotope for isotope in range(1, ISOTOPES))], axis=0)


def extract(surveys: Surveys, ions: Ions, window: tuple[Floats, Floats], accuracy: MassAccuracy) -> Traces:
    """Trace each ion from the first to the last time of its ``window``, in the scans that could see it."""
    ion, scan = _points(surveys, ions, *window)
    peak, error = np.empty((1 + ISOTOPES, len(ion)), np.int64), np.empty((1 + ISOTOPES, len(ion)), np.float32)
    centres = ions.mz[ion] + np.arange(-1, ISOTOPES)[:, None] * (ISOTOPE_STEP / ions.charge[ion])
    scans = _Scans(
        surveys.peak_offsets, surveys.mz, surveys.intensity, surveys.mobility_offsets, surveys.mobility
    )
    _match(
        scans,
        scan,
        centres * (1 + 1e-6 * accuracy.shift),
        ions.mobility[ion],
        accuracy.tolerance,
        peak,
        error,
    )
    height = np.where(peak == NO_PEAK, np.float32(0), surveys.intensity[peak])
    is_own = np.abs(error) <= accuracy.tolerance
    return Traces(
        offsets=offsets_of(np.bincount(ion, minlength=len(ions))),
        time=surveys.time[scan],
        floor=surveys.floor[scan],
        share=envelopes(ions.mz * ions.charge).astype(np.float32).take(ion, axis=1),
        peak=peak[1:],
        height=height[1:],
        error=error[1:],
        is_own=is_own[1:],
        below=height[0] * is_own[0],
    )


def _points(surveys: Surveys, ions: Ions, start: Floats, end: Floats) -> tuple[Ints, Ints]:
    """Return each ion with each scan, in order of time, that has its FAIMS voltage and covers its m/z."""
    order = np.argsort(surveys.time, kind="stable")
    first, last = (
        np.searchsorted(surveys.time[order], start),
        np.searchsorted(surveys.time[order], end, "right"),
    )
    counts = np.maximum(last - first, 0)
    ion = np.repeat(np.arange(len(ions)), counts)
    scan = order[np.arange(len(ion)) + (first - offsets_of(counts)[:-1])[ion]]
    is_seen = (surveys.lowest_mz[scan] <= ions.mz[ion]) & (ions.mz[ion] <= surveys.highest_mz[scan])
    is_seen &= ~(np.abs(surveys.voltage[scan] - ions.voltage[ion]) > 0.05)
    return ion[is_seen], scan[is_seen]


@lean
def _match(
    scans: _Scans,
    scan_of: Ints,
    centres: Floats,
    mobility: Floats,
    tolerance: float,
    peak: Ints,
    error: Floats32,
) -> None:
    """Find the strongest peak within the tolerance of each centre or, failing that, within the blur."""
    reach = 1e-6 * max(tolerance, BLUR_PPM)
    for point, scan in enumerate(scan_of):
        at, end = scans.offsets[scan], scans.offsets[scan + 1]
        has_mobility = scans.mobility_offsets[scan + 1] > scans.mobility_offsets[scan]
        to_mobility = scans.mobility_offsets[scan] - at
        at = _first_from(scans.mz, at, end, centres[0, point] * (1 - reach))
        for isotope in range(len(centres)):
            centre, best = centres[isotope, point], (False, np.float32(0))
            peak[isotope, point], error[isotope, point] = NO_PEAK, np.inf
            while at < end and scans.mz[at] <= centre * (1 + reach):
                off = 1e6 * (scans.mz[at] / centre - 1)
                is_apart = has_mobility and (
                    abs(scans.mobility[at + to_mobility] - mobility[point])
                    > MOBILITY_REACH * abs(mobility[point])
                )
                rank = abs(off) <= tolerance, scans.intensity[at]
                if off >= -1e6 * reach and not is_apart and rank > best:
                    best, peak[isotope, point], error[isotope, point] = rank, at, off
                at += 1


@inlined
def _first_from(values: Array, low: int, high: int, least: float) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < least else (low, middle)
    return low
