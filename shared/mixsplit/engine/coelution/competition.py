"""Shared fragments count once: precursors take turns, in order of evidence.

The best peak that is left is weighed again on what earlier ones have left. If it is still the best, and
likelier than not, it claims its ions. A relative of it then stands or falls by the ions that are its own.
"""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.engine.coelution.claims import claim_ions
from mixsplit.engine.coelution.evidence import weigh_peak
from mixsplit.engine.coelution.model import TRACE
from mixsplit.engine.coelution.profile import fill_bell
from mixsplit.engine.coelution.scans import Scans
from mixsplit.engine.coelution.traces import (
    MOST_POINTS,
    MOST_TRACES,
    REACH,
    Pool,
    Room,
    empty_room,
    list_points,
)
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, lean

CLAIMS_ABOVE = 0.0
_SLACK = 0.5


class Fits(NamedTuple):
    """How each peak was fitted: ``size`` traces, and a profile at the points around the scan ``centre``."""

    centre: Ints
    size: Ints
    traces: Array
    profile: Floats32


class _Queue(NamedTuple):
    """The peaks in ``order`` of their log ``odds``. If there are none, peaks are weighed alone."""

    order: Ints
    odds: Floats
    prefixes: Floats


def weigh_alone(scans: Scans, model: Array, pool: Pool, peaks: Array, keeps_fits: bool = False) -> Fits:
    """Weigh each peak as if no other were there, and move it to the scan at its apex."""
    fits = _empty_fits(scans, model, len(peaks) * keeps_fits)
    queue = _Queue(np.arange(len(peaks)), np.empty(0), np.empty(0))
    _take_turns(scans, model, pool, peaks, queue, fits, empty_room())
    return fits


def compete(scans: Scans, model: Array, pool: Pool, peaks: Array) -> Fits:
    """Weigh peaks, which have been weighed alone, on what better ones leave; set the owners of the scans."""
    odds = peaks["alone"] + peaks["time_odds"] - np.log(peaks["candidates"] + 1.0)
    fits = _empty_fits(scans, model, len(peaks))
    queue = _Queue(np.argsort(-odds, kind="stable"), odds, np.empty(MAX_PEPTIDE_LENGTH + 1))
    _take_turns(scans, model, pool, peaks, queue, fits, empty_room())
    return fits


def _empty_fits(scans: Scans, model: Array, count: int) -> Fits:
    within = np.searchsorted(scans.time, scans.time + 2.01 * REACH * model["sigma"], "right") - np.arange(
        len(scans.time)
    )
    profile = np.zeros((count, min(within.max(initial=1), MOST_POINTS)), np.float32)
    return Fits(
        np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros((count, MOST_TRACES), TRACE), profile
    )


@lean
def _take_turns(
    scans: Scans, models: Array, pool: Pool, peaks: Array, queue: _Queue, fits: Fits, room: Room
) -> None:
    (order, odds, prefixes), place = queue, 0
    while place < len(order):
        row, later = order[place], place
        peak, turn = peaks[row], (place + 1) * (len(odds) > 0)
        top = weigh_peak(scans, models[0], pool, peak, turn, room)
        now = peak["evidence"] + peak["survey_odds"] + peak["time_odds"] - np.log(peak["candidates"] + 1.0)
        if turn:
            bar = max(now + _SLACK, CLAIMS_ABOVE) if now < odds[row] else np.inf
            while later + 1 < len(order) and odds[order[later + 1]] > bar:
                order[later], later = order[later + 1], later + 1
            order[later], odds[row] = row, now
        else:
            peak["alone"] = peak["evidence"] + peak["survey_odds"]
        if later > place:
            continue
        peak["turn"], place = turn, place + 1
        if peak["evidence"] > -np.inf:
            if len(fits.centre):
                _keep(as_int(peak["spectrum"]), room, fits, row)
            peak["spectrum"] = room.points[top]["scan"]
            if turn and now > CLAIMS_ABOVE:
                claim_ions(scans, models[0], pool, peak, prefixes, room)


@lean
def _keep(centre: int, room: Room, fits: Fits, row: int) -> None:
    fits.centre[row], fits.size[row] = centre, room.size[0]
    for trace in range(room.size[0]):
        fits.traces[row, trace] = room.traces[trace]
    for point in range(min(room.size[1], fits.profile.shape[1])):
        fits.profile[row, point] = room.points[point]["profile"]


@lean
def recall(scans: Scans, model: Any, peak: Any, fits: Fits, row: int, room: Room) -> int:
    """Put a peak's traces, points, bell and profile back in the room; return its top point."""
    room.size[0] = fits.size[row]
    for trace in range(room.size[0]):
        room.traces[trace] = fits.traces[row, trace]
    list_points(scans, model, room.traces[0]["mz"], fits.centre[row], REACH, 0.0, room)
    room.size[1] = min(room.size[1], fits.profile.shape[1])
    for point in range(room.size[1]):
        room.points[point]["profile"] = fits.profile[row, point]
    return fill_bell(peak["apex"], np.float64(peak["sigma"]), room.points[: room.size[1]])
