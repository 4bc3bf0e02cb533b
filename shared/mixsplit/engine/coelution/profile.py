"""A precursor's elution profile: the coefficient of its spectrum over time, fitted robustly.

It is the mean of its fragments' traces, each at unit height and trusted as far as it seems to be its own, and
of a Gaussian bell that stands in where they are weak. A fragment is compared with the profile of the others.
"""

from typing import Any

import numpy as np

from mixsplit.engine.coelution.model import FOUND, MISSING, SHARED
from mixsplit.engine.coelution.scans import t3
from mixsplit.engine.coelution.traces import Room
from mixsplit.runtime.arrays import Array, Floats32
from mixsplit.runtime.compiled import lean

BELL_TRUST = 0.3
_APEX_TRUST, _WIDTH_TRUST = 0.005, 0.05
_WIDEST = 0.6
"""The most by which the log of a peak's width differs from the typical one."""


@lean
def fill_bell(apex: float, sigma: float, points: Array) -> int:
    """Set the bell, whose Gaussian is 1 at its highest point; return the point where most gets through."""
    top, nearest = 0, np.inf
    for point in points:
        nearest = min(nearest, ((point["time"] - apex) / sigma) ** 2)
    for place, point in enumerate(points):
        squared = ((point["time"] - apex) / sigma) ** 2
        point["bell"] = point["passing"] * np.exp(max(0.5 * (nearest - squared), -30.0))
        top = place if point["bell"] > points[top]["bell"] else top
    return top


@lean
def shown_of(points: Array) -> float:
    """Return 0 if the bell is a single point, which any trace would follow, and 1 from about three on."""
    total = squares = 0.0
    for point in points:
        total, squares = total + point["bell"], squares + point["bell"] ** 2
    return min(max((total * total / squares - 1) / 2, 0.0), 1.0)


@lean
def compare(peak_mz: Floats32, row: int, mz: float, spread: float, room: Room) -> int:
    """Set a trace's status, amplitude, mass error and cosine with ``other``; return its main point, or -1.

    Points that a better precursor has claimed are left out.
    """
    trace, main = room.traces[row], -1
    dot = squares = seen = hidden = error = pulls = best = 0.0
    for point in range(room.size[1]):
        height, expected = np.float64(room.height[row, point]), room.points[point]["other"]
        if height < 0:
            hidden += expected * expected
            continue
        seen += expected * expected
        if height > 0:
            product, off = height * expected, (peak_mz[room.peak[row, point]] - mz) / spread
            dot, squares, pull = dot + product, squares + height * height, product * t3(off / 4)
            error, pulls = error + pull * off, pulls + pull
            if product * expected > best:
                main, best = point, product * expected
    trace["amplitude"] = trace["cosine"] = trace["error"] = 0.0
    if hidden > seen or (hidden > 0.25 * seen and main < 0):
        trace["status"] = SHARED
        return -1
    trace["status"] = MISSING if main < 0 else FOUND
    if main >= 0:
        trace["amplitude"], trace["cosine"] = dot / seen, dot / np.sqrt(seen * squares)
        trace["error"] = error / pulls
    return main


@lean
def fill_profile(floors: Floats32, top: int, room: Room) -> float:
    """Set the profile from traces that have been weighed against the bell; return the summed trust."""
    points, total = room.points[: room.size[1]], BELL_TRUST
    for point in points:
        point["profile"] = BELL_TRUST * point["bell"]
    for row in range(1, room.size[0]):
        trace = room.traces[row]
        if trace["status"] != FOUND:
            continue
        amplitude = np.float64(trace["amplitude"])
        trust = (
            trace["own"] * trace["cosine"] ** 2 * amplitude / (amplitude + 2 * floors[points[top]["scan"]])
        )
        trace["trust"], total = trust, total + trust
        for place, point in enumerate(points):
            scaled, bell = room.height[row, place] / amplitude, point["bell"]
            if scaled <= 0:
                scaled = bell if scaled < 0 else min(bell, 0.7 * floors[point["scan"]] / amplitude)
            room.scaled[row, place] = min(scaled, bell + 0.7)
            point["profile"] += trace["trust"] * room.scaled[row, place]
    for point in points:
        point["profile"] /= total
    return total


@lean
def fill_other(row: int, trust: float, room: Room) -> None:
    """Set ``other`` to the profile without one trace. The first, in MS1, passed through no window."""
    share = np.float64(room.traces[row]["trust"]) / trust
    for place, point in enumerate(room.points[: room.size[1]]):
        ours = share * room.scaled[row, place] if share > 0 else 0.0
        point["other"] = max(point["profile"] - ours, 1e-12) / (1 - share) / (1 if row else point["passing"])


@lean
def fit_bell(typical: float, peak: Any, points: Array) -> int:
    """Fit a peak's apex and width to the profile, by steps of Gauss and Newton; return its top point."""
    start, apex, width = peak["apex"], peak["apex"], 0.0
    for _ in range(3):
        sigma = typical * np.exp(width)
        bb = bp = bu = bv = uu = uv = vv = up = vp = 0.0
        for point in points:
            z, bell, profile = (point["time"] - apex) / sigma, point["bell"], point["profile"]
            u, v = bell * z, bell * z * z
            bb, bp, bu, bv = bb + bell * bell, bp + bell * profile, bu + bell * u, bv + bell * v
            uu, uv, vv, up, vp = uu + u * u, uv + u * v, vv + v * v, up + u * profile, vp + v * profile
        # The bell's height is fitted too, which takes its own direction out of both derivatives.
        uu, uv, vv = (uu - bu * bu / bb) / bb, (uv - bu * bv / bb) / bb, (vv - bv * bv / bb) / bb
        up, vp = (
            up / bp - bu / bb - _APEX_TRUST * (apex - start) / sigma,
            vp / bp - bv / bb - _WIDTH_TRUST * width,
        )
        uu, vv = uu + _APEX_TRUST, vv + _WIDTH_TRUST
        moved, widened = (vv * up - uv * vp) / (uu * vv - uv * uv), (uu * vp - uv * up) / (uu * vv - uv * uv)
        apex += sigma * min(max(moved, -0.7), 0.7)
        width = min(max(width + min(max(widened, -0.3), 0.3), -_WIDEST), _WIDEST)
        top = fill_bell(apex, typical * np.exp(width), points)
    dot = squares = bells = 0.0
    for point in points:
        ours, bell = point["profile"], point["bell"]
        dot, squares, bells = dot + ours * bell, squares + ours * ours, bells + bell * bell
    peak["apex"], peak["sigma"], peak["shape"] = apex, typical * np.exp(width), dot / np.sqrt(squares * bells)
    return top
