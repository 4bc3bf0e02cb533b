"""Peak areas from fragments, with interference removed.

Each observed peak is first divided among the precursors that expect it, as their fits say: a multiplicative
step of the joint non-negative fit. What is left to a precursor is then fitted as ``amplitude[ion] *
profile[scan]`` by expectation and maximisation. A point far above the fit holds something unknown, and is cut
down; a point that is missing counts as what it is expected to be, given that it lies below the floor.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mixsplit.confidence.fdr import best_of_groups
from mixsplit.engine.coelution.competition import CLAIMS_ABOVE, Fits, recall
from mixsplit.engine.coelution.model import UNLISTED, UNSEEN
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.engine.coelution.profile import fill_bell
from mixsplit.engine.coelution.scans import Scans
from mixsplit.engine.coelution.traces import REACH, Room, empty_room, gather, list_points
from mixsplit.runtime.arrays import Array, Bools, Floats32
from mixsplit.runtime.compiled import as_int, lean

AREA_REACH = 1.5 * REACH
_COUNTING, _SCATTER = 0.25, 0.12
"""A peak of height h varies by ``_COUNTING * floor * h + (_SCATTER * h) ** 2``."""
_OUTLYING = 2.0
_ROUNDS = 5
_BOUND = 0.05
"""A peak begins and ends where its profile falls to this part of its height."""


class _Joint(NamedTuple):
    """The precursors that are taken to be there, and what they expect of each peak of the scans."""

    is_there: Bools
    expected: Floats32


def fit_areas(scans: Scans, model: Array, peaks: Array, fits: Fits, wanted: Bools, keys: Array) -> None:
    """Fill in the area and bounds of the ``wanted`` peaks. All peaks have had their turns.

    The peaks of one precursor have one of the ``keys``.
    """
    is_there = (peak_odds(peaks) > CLAIMS_ABOVE) & ~_are_repeats(peaks, keys, float(model["sigma"][0]))
    joint = _Joint(is_there, np.zeros(len(scans.fragments.mz), np.float32))
    _fit_all(scans, model, peaks, fits, wanted & (fits.size > 0), joint, empty_room())


def _are_repeats(peaks: Array, keys: Array, sigma: float) -> Bools:
    """Mark the peaks that are their precursor's best one found again. Its MS1 trace can keep them alive."""
    leaders, precursor = best_of_groups(peak_odds(peaks), keys)
    best = leaders[precursor]
    is_near = np.abs(peaks["apex"] - peaks["apex"][best]) < REACH * sigma
    return np.asarray(is_near & (best != np.arange(len(peaks))))


@lean
def _fit_all(
    scans: Scans, models: Array, peaks: Array, fits: Fits, wanted: Bools, joint: _Joint, room: Room
) -> None:
    model, (is_there, expected) = models[0], joint
    for is_dividing in (False, True):
        for place, peak in enumerate(peaks):
            if not (wanted[place] if is_dividing else is_there[place]):
                continue
            recall(scans, model, peak, fits, place, room)
            list_points(scans, model, room.traces[0]["mz"], as_int(peak["spectrum"]), AREA_REACH, 0.0, room)
            gather(scans, model, as_int(0), as_int(1), room)
            traces, points = room.traces[: room.size[0]], room.points[: room.size[1]]
            fill_bell(peak["apex"], np.float64(peak["sigma"]), points)
            for row in range(1, len(traces)):
                trace = traces[row]
                listed = np.exp(peak["scale"] + model["offset"][trace["kind"]]) * trace["weight"] ** 2
                trace["amplitude"] = trace["own"] * trace["amplitude"] + (1 - trace["own"]) * listed
                for point in range(len(points)):
                    found, ours = room.peak[row, point], trace["amplitude"] * points[point]["bell"]
                    if found >= 0 and is_dividing:
                        others = max(expected[found] - ours * is_there[place], 0.0)
                        room.height[row, point] *= (ours + 1e-30) / (ours + others + 1e-30)
                    elif found >= 0:
                        expected[found] += ours
            if is_dividing:
                _refine(scans.fragments.floor, room)
                _integrate(model["sigma"], peak, traces[1:], points)


@lean
def _completed(height: float, expected: float, floor: float) -> float:
    """Return a point as it counts: cut down if it is outlying, and filled in if it is missing."""
    if height > 0:
        noise = np.sqrt(_COUNTING * floor * (expected + 0.3 * floor) + (_SCATTER * expected) ** 2)
        return float(min(height, expected + _OUTLYING * noise))
    if expected < 0.25 * floor:
        return expected
    noise = np.sqrt(_COUNTING * floor * expected + (_SCATTER * expected) ** 2)
    z = max((floor - expected) / noise, -6.0)
    below = expected - noise * np.exp(-0.5 * z * z) / (np.sqrt(np.pi / 2) * math.erfc(-z / np.sqrt(2)))
    return float(min(max(below, 0.0), floor))


@lean
def _refine(floors: Floats32, room: Room) -> None:
    """Fit the profile and the amplitudes in turn. The profile leans on the bell, as far as the floor goes."""
    traces, points = room.traces[: room.size[0]], room.points[: room.size[1]]
    for point in points:
        point["profile"] = point["bell"]
    for _ in range(_ROUNDS):
        summed = 0.0
        for trace in traces:
            trace["ratio"] = 0.0
        for place, point in enumerate(points):
            floor = np.float64(floors[point["scan"]])
            found, total = floor * point["bell"], floor
            for row in range(1, len(traces)):
                trace = traces[row]
                if trace["status"] != UNSEEN:
                    height = _completed(
                        np.float64(room.height[row, place]), trace["amplitude"] * point["profile"], floor
                    )
                    found, total, trace["ratio"] = (
                        found + height,
                        total + trace["amplitude"],
                        trace["ratio"] + height,
                    )
            point["profile"] = found / total
            summed += point["profile"]
        for trace in traces:
            trace["amplitude"] = trace["ratio"] / summed


@lean
def _integrate(sigma: float, peak: Any, fragments: Array, points: Array) -> None:
    """Set a peak's area and bounds, and keep its apex within the scans."""
    last, height, area, amplitude = len(points) - 1, 0.0, 0.0, 0.0
    for trace in fragments:
        amplitude += trace["amplitude"] * (trace["kind"] != UNLISTED)
    for place, point in enumerate(points):
        before, after = max(place - 1, 0), min(place + 1, last)
        seconds = (points[after]["time"] - points[before]["time"]) / (after - before) if last else sigma
        area, height = area + seconds * point["profile"] / point["passing"], max(height, point["profile"])
    peak["area"], peak["start"], peak["stop"] = area * amplitude, np.inf, -np.inf
    for place, point in enumerate(points):
        if point["profile"] >= _BOUND * height:
            peak["start"] = min(peak["start"], points[max(place - 1, 0)]["time"])
            peak["stop"] = max(peak["stop"], points[min(place + 1, last)]["time"])
    peak["apex"] = min(max(peak["apex"], points[0]["time"]), points[last]["time"])
