"""What a peak shows besides its evidence: the spectrum that co-elutes with it, and examples to learn from."""

import numpy as np

from mixsplit.engine.coelution.competition import Fits, recall
from mixsplit.engine.coelution.evidence import describe_trace
from mixsplit.engine.coelution.learning import POINT, PROBES, Examples
from mixsplit.engine.coelution.model import FOUND, TRACE, UNSEEN
from mixsplit.engine.coelution.profile import fill_other
from mixsplit.engine.coelution.scans import Scans, fragment_at
from mixsplit.engine.coelution.traces import MOST_TRACES, Room, edge_classes, empty_room, gather
from mixsplit.runtime.arrays import Array, Floats32, Ints, ragged_take
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.spectra.table import Spectra

_FOLLOWS = 0.7
_NEAR_APEX = 0.1
_SHIFTS = np.array(
    [
        [-1.9793, -2.0157, -3.9949, -4.0313, -5.9742, -6.0106],
        [-30.0106, -14.0157, -12.0, 12.0, 14.0157, 26.0157],
    ]
)
"""Chance traces are sought at these masses from the precursor, and from a fragment. They are differences
between compositions, so that they lead to masses which peptides can have."""


def apex_spectra(scans: Scans, model: Array, peaks: Array, fits: Fits, rows: Ints) -> Spectra:
    """Return the apex scans of some peaks, with only what follows the profile and was left at their turns.

    A scan's first and last peak always stay, to mark its range.
    """
    offsets, places = ragged_take(scans.fragments.offsets, peaks["spectrum"][rows].astype(np.int64))
    amplitude = np.zeros(len(places), np.float32)
    _purify(scans, model, peaks, fits, rows, offsets, amplitude, empty_room())
    kept = np.flatnonzero(amplitude > 0)
    return Spectra.of(
        precursor_mz=np.full(len(rows), np.nan),
        peak_offsets=np.searchsorted(kept, offsets),
        mz=scans.fragments.mz[places[kept]],
        intensity=amplitude[kept],
    )


@lean
def _purify(
    scans: Scans,
    models: Array,
    peaks: Array,
    fits: Fits,
    rows: Ints,
    offsets: Ints,
    purified: Floats32,
    room: Room,
) -> None:
    found, lookup = scans.fragments, scans.lookup
    for place, row in enumerate(rows):
        recall(scans, models[0], peaks[row], fits, row, room)
        turn, apex, count, expected = peaks[row]["turn"], peaks[row]["spectrum"], 0, 1e-30
        for point in room.points[: room.size[1]]:
            if point["bell"] > _NEAR_APEX:
                room.points[count], count, expected = point, count + 1, expected + point["profile"] ** 2
        first, ours = found.offsets[apex], purified[offsets[place] : offsets[place + 1]]
        for peak in range(len(ours)):
            dot, squares, mz = 0.0, 1e-30, np.float64(found.mz[first + peak])
            for point in room.points[: 0 if 0 < found.owner[first + peak] < turn else count]:
                same = first + peak if point["scan"] == apex else fragment_at(lookup, point["scan"], mz)
                if same >= 0:
                    dot, squares = (
                        dot + found.intensity[same] * point["profile"],
                        squares + np.float64(found.intensity[same]) ** 2,
                    )
            if dot > _FOLLOWS * np.sqrt(squares * expected):
                ours[peak] = min(dot / expected, 1e30)
            elif peak == 0 or peak == len(ours) - 1:
                ours[peak] = found.floor[apex]


def examples_of(scans: Scans, model: Array, peaks: Array, fits: Fits) -> Examples:
    """Return the traces and the points of some peaks, and the traces that chance puts beside their ions."""
    chance, points = np.zeros((len(peaks), PROBES, MOST_TRACES), TRACE), np.zeros(fits.profile.shape, POINT)
    chance["status"] = UNSEEN
    _probe(scans, model, peaks, fits, chance, points, empty_room())
    own = fits.traces.copy()
    own["ratio"] -= peaks["scale"][:, None]
    own = own[(np.arange(MOST_TRACES) < fits.size[:, None]) & (own["status"] <= FOUND)]
    is_near = points["bell"] > _NEAR_APEX
    points["is_first"] = is_near.cumsum(axis=1) == 1
    return Examples(own, chance[chance["status"] == FOUND], points[is_near])


@lean
def _probe(
    scans: Scans, models: Array, peaks: Array, fits: Fits, chance: Array, points: Array, room: Room
) -> None:
    for row in range(len(peaks)):
        if not fits.size[row]:
            continue
        top, traces = recall(scans, models[0], peaks[row], fits, row, room), room.traces[: fits.size[row]]
        for place, point in enumerate(room.points[: room.size[1]]):
            kept = points[row, place]
            kept["low"], kept["high"] = edge_classes(scans, point["scan"], traces[0]["mz"])
            kept["profile"], kept["bell"] = point["profile"], point["bell"]
        for probe in range(PROBES):
            for place, trace in enumerate(traces):
                trace["mz"] = fits.traces[row, place]["mz"] + _SHIFTS[min(place, 1), probe] / trace["charge"]
                trace["trust"] = 0.0
            gather(scans, models[0], as_int(0), as_int(0), room)
            for place in range(len(traces)):
                fill_other(place, 1.0, room)
                describe_trace(scans, models[0], place, top, 1.0, room)
                chance[row, probe, place] = traces[place]
