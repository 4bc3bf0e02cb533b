"""Gathering a precursor's traces: the intensity of each of its ions in the scans around an apex."""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import ion_parts
from mixsplit.engine.coelution.model import (
    BAND_EDGES,
    BANDS,
    EDGE_DISTANCES,
    MISSING,
    PRECURSOR,
    TRACE,
    UNLISTED,
    UNSEEN,
    WEIGHT_EDGES,
)
from mixsplit.engine.coelution.scans import Scans, fragment_at, nearest_peak
from mixsplit.library.entries import Entries, Fragments, Sequences
from mixsplit.library.intensities import Y2, Ladder, empty_ladder, fill_ladder, series_of
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, lean

MOST_TRACES, MOST_POINTS = 29, 256
REACH = 3.0
"""A precursor is weighed on the scans within this many standard deviations of its apex."""
SURVEY_REACH = 5.0
"""An MS1 peak matches within this many spreads."""
_WEAKEST_UNLISTED = 0.3


class Pool(NamedTuple):
    """Entries as the kernels of tracing take them. Those that are not ``is_predicted`` may lack some ions."""

    precursor_mz: Floats
    charge: Array
    is_predicted: Array
    fragments: Fragments
    ions: Array
    sequences: Sequences
    ladder: Ladder


POINT = np.dtype(
    [
        ("scan", "<i8"),
        ("time", "<f8"),
        ("passing", "<f8"),  # how much of the precursor its window lets through; 0 if only isotopes
        ("bell", "<f8"),  # a Gaussian, times that
        ("profile", "<f8"),
        ("other", "<f8"),  # the profile without one trace
    ]
)


class Room(NamedTuple):
    """One precursor's ``traces``, of which the first is its own in MS1, and its ``points`` in time.

    The tables have a row for each trace and a column for each point. A ``height`` is 0 where there is no
    peak, and negative where a better precursor has claimed it. ``size`` counts the traces and the points.
    """

    size: Ints
    traces: Array
    points: Array
    height: Floats32
    peak: Array
    scaled: Floats32


def pool_of(entries: Entries, residue_masses: Floats, letters: Array, intensity_model: Floats) -> Pool:
    """Return entries for the kernels."""
    return Pool(
        entries.precursor_mz,
        entries.charge,
        entries.replicates == 0,
        entries.fragments,
        entries.peak_ion,
        entries.sequences(residue_masses),
        empty_ladder(letters, intensity_model),
    )


def empty_room() -> Room:
    """Return room for any precursor."""
    height, scaled = np.zeros((2, MOST_TRACES, MOST_POINTS + 1), np.float32)
    traces, points = np.zeros(MOST_TRACES, TRACE), np.zeros(MOST_POINTS, POINT)
    return Room(np.zeros(2, np.int64), traces, points, height, np.zeros(height.shape, np.int32), scaled)


@lean
def class_of(value: float, edges: Any) -> int:
    """Return the number of edges that a value has passed."""
    passed = 0
    for edge in edges:
        passed += value > edge
    return passed


@lean
def _add_trace(
    traces: Array, count: int, mz: float, weight: float, charge: int, kind: int, apart: float
) -> int:
    """Add an ion, unless there is no room or an earlier one would take the same peaks; return the count."""
    is_new = count < len(traces)
    for row in range(1, count):
        is_new &= abs(traces[row]["mz"] - mz) > apart
    if is_new:
        trace = traces[count]
        trace["mz"], trace["weight"], trace["charge"], trace["kind"] = mz, weight, max(charge, 1), kind
        trace["band"], trace["trust"] = class_of(mz, BAND_EDGES) if count else BANDS - 1, 0.0
    return count + is_new


@lean
def list_ions(pool: Pool, entry: int, apart: float, traces: Array) -> int:
    """List the precursor and the entry's strongest peaks; return their number."""
    (offsets, mz, weights), charge = pool.fragments, as_int(pool.charge[entry])
    count = _add_trace(traces, as_int(0), pool.precursor_mz[entry], 1.0, charge, as_int(PRECURSOR), apart)
    for peak in range(offsets[entry], offsets[entry + 1]):
        _, _, _, ion_charge, isotope = ion_parts(as_int(pool.ions[peak]))
        if not isotope and count < len(traces):
            weight = np.float64(weights[peak])
            kind = class_of(weight / weights[offsets[entry]], WEIGHT_EDGES)
            count = _add_trace(traces, count, np.float64(mz[peak]), weight, ion_charge, kind, apart)
    return count


@lean
def add_unlisted(pool: Pool, entry: int, apart: float, traces: Array, count: int) -> int:
    """Add the likelier b and y ions that an entry lacks, as weaker than its own; return the count."""
    if pool.is_predicted[entry] or count == len(traces):
        return count
    residues = pool.sequences.residues[pool.sequences.offsets[entry] : pool.sequences.offsets[entry + 1]]
    ladder, charge, weakest = pool.ladder, as_int(pool.charge[entry]), np.float64(traces[count - 1]["weight"])
    listed, strongest = fill_ladder(residues, pool.sequences.masses, charge, series_of(charge), ladder)
    for ion in range(listed):
        share, ion_charge = ladder.weight[ion] / strongest, 1 + (ladder.series[ion] >= Y2)
        if share >= _WEAKEST_UNLISTED:
            mz, weight = np.float64(ladder.mz[ion]), weakest * np.sqrt(share)
            count = _add_trace(traces, count, mz, weight, ion_charge, as_int(UNLISTED), apart)
    return count


@lean
def edge_classes(scans: Scans, scan: int, mz: float) -> tuple[int, int]:
    """Return the classes of a precursor's distance to the lower and the upper edge of a scan's window."""
    return class_of(mz - scans.low[scan], EDGE_DISTANCES), class_of(scans.high[scan] - mz, EDGE_DISTANCES)


@lean
def list_points(
    scans: Scans, model: Any, mz: float, centre: int, reach: float, spill: float, room: Room
) -> None:
    """List the scans within ``reach`` sigmas of one, whose windows come within ``spill`` of ``mz``.

    Isotopes spill into the windows above, and a quadrupole's soft edge a little into those below.
    """
    first, taken, count, most = centre, 0, 0, 1e-9
    start, stop = scans.time[centre] - reach * model["sigma"], scans.time[centre] + reach * model["sigma"]
    while first > 0 and scans.time[first - 1] >= start and taken < len(room.points) // 2:
        first -= 1
        taken += scans.low[first] - spill <= mz < scans.high[first] + spill / 2
    for scan in range(first, len(scans.time)):
        if scans.time[scan] > stop or count == len(room.points):
            break
        if scans.low[scan] - spill <= mz < scans.high[scan] + spill / 2:
            point, (low, high) = room.points[count], edge_classes(scans, scan, mz)
            passing = model["passing"][0, low] * model["passing"][1, high]
            point["passing"] = passing if scans.low[scan] <= mz < scans.high[scan] else 0.0
            point["scan"], point["time"], count, most = scan, scans.time[scan], count + 1, max(most, passing)
    for point in room.points[:count]:
        point["passing"] /= most
    room.size[1] = count


@lean
def gather(scans: Scans, model: Any, turn: int, first: int, room: Room) -> None:
    """Fill in the heights of the traces from the ``first`` on, at the listed points, as of a ``turn``."""
    fragments, survey, traces = scans.fragments, scans.survey, room.traces[: room.size[0]]
    lowest, highest, has_survey = np.float32(np.inf), np.float32(0), False
    mz = traces[0]["mz"] * (1 + model["survey_shift"])
    for point in range(room.size[1]):
        scan = room.points[point]["scan"]
        lowest = min(lowest, scans.lookup.low[fragments.offsets[scan]])
        highest = max(highest, scans.lookup.high[fragments.offsets[scan + 1] - 1])
        has_survey |= survey.offsets[scan + 1] > survey.offsets[scan]
        if not first:
            peak = nearest_peak(survey, scan, mz, SURVEY_REACH * model["survey_spread"] * mz)
            room.peak[0, point], room.height[0, point] = (
                peak,
                _height(survey.intensity, survey.owner, peak, turn),
            )
        for row in range(max(first, 1), len(traces)):
            room.peak[row, point] = peak = fragment_at(scans.lookup, scan, traces[row]["mz"])
            room.height[row, point] = _height(fragments.intensity, fragments.owner, peak, turn)
    for row in range(first, len(traces)):
        is_seen = lowest <= traces[row]["mz"] <= highest if row else has_survey
        traces[row]["status"], traces[row]["peak"] = MISSING if is_seen else UNSEEN, -1


@lean
def _height(intensity: Floats32, owner: Array, peak: int, turn: int) -> float:
    if peak < 0:
        return 0.0
    return float(-intensity[peak] if 0 < owner[peak] < turn else intensity[peak])
