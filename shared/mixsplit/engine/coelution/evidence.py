"""The evidence for an elution peak of a precursor: a log-likelihood ratio over its traces.

A trace counts once, however many scans show it, since a chance match to another peptide's fragment lasts as
long as a true one. With ``d`` the chance that an ion is detected at all, and ``v`` that it rises above the
floor,

    ratio = 1 - d v + d p(intensity) p(mass error) p(shape) p(isotopes) / (the same for a chance trace)

where the last term is 0 if nothing was found. The precursor's own trace in MS1 is one more such ion.
"""

from typing import Any

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.coelution.model import (
    ALONE,
    COSINE_EDGES,
    FOUND,
    FRAGMENT,
    LEVEL_EDGES,
    NOT_MONOISOTOPIC,
    SHARED,
    SURVEY,
    UNLISTED,
    UNSEEN,
)
from mixsplit.engine.coelution.profile import compare, fill_bell, fill_other, fill_profile, fit_bell, shown_of
from mixsplit.engine.coelution.scans import MASS_PER_HEAVY_ATOM, T3_WIDTH, Peaks, Scans, t3
from mixsplit.engine.coelution.traces import (
    REACH,
    Pool,
    Room,
    add_unlisted,
    class_of,
    gather,
    list_ions,
    list_points,
)
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.runtime.vectors import quick_log

_STEEPNESS = 1.6
"""The logistic curve of this steepness is close to the normal distribution function."""
_MOST_ODDS = 2e4
_SCALE_STEP = 0.35
_WORTH_A_PROFILE = 0.0
"""With less evidence than this against the mere bell, a peak's own profile is not fitted."""


@lean
def _isotopes(peaks: Peaks, scan: int, peak: int, charge: int, reach: float) -> int:
    """Tell whether a peak has the isotopes of an ion of this charge, or is some other ion's."""
    mz, height = np.float64(peaks.mz[peak]), np.float64(peaks.intensity[peak])
    heavy, step, state = mz * charge / MASS_PER_HEAVY_ATOM, ISOTOPE_STEP / charge, ALONE
    first, stop = peaks.offsets[scan], peaks.offsets[scan + 1]
    for other in range(peak - 1, first - 1, -1):
        steps, ratio = (mz - peaks.mz[other]) / step, height / peaks.intensity[other] / heavy
        if steps > 1.1:
            break
        if (abs(steps - 1) * step < reach and ratio < 2) or (abs(steps - 0.5) * step < reach and ratio < 4):
            return NOT_MONOISOTOPIC
    for other in range(peak + 1, stop):
        steps, ratio = (peaks.mz[other] - mz) / step, peaks.intensity[other] / height / heavy
        if steps > state + 1.1 or state == 2:
            break
        if abs(steps - 0.5) * step < reach and 0.7 < ratio < 4:
            return NOT_MONOISOTOPIC
        if abs(steps - state - 1) * step < reach and 0.25 < ratio / (heavy / 2) ** state < 2.5 * (state + 1):
            state += 1
    return state


@lean
def describe_trace(scans: Scans, model: Any, row: int, top: int, shown: float, room: Room) -> None:
    """Compare a trace with the points' ``other``, and set its classes and the odds that they give.

    Its shape counts as far as the scans have ``shown`` the peak, from 0 to 1.
    """
    trace, source, peaks, mz = room.traces[row], FRAGMENT, scans.fragments, room.traces[row]["mz"]
    spread = scans.accuracy.spread_da + scans.accuracy.spread_ppm * 1e-6 * mz
    if row == 0:
        source, peaks, spread, mz = (
            SURVEY,
            scans.survey,
            model["survey_spread"] * mz,
            mz * (1 + model["survey_shift"]),
        )
    squared = trace["weight"] * trace["weight"]
    floor = min(peaks.floor[room.points[top]["scan"]], np.float32(1e30))
    trace["odds"], trace["ratio"], trace["floor"] = 0.0, 0.0, quick_log(floor / squared)
    main = -1 if trace["status"] == UNSEEN else compare(peaks.mz, row, mz, spread, room)
    if main < 0:
        return
    peak, scan = as_int(room.peak[row, main]), room.points[main]["scan"]
    if peak != trace["peak"]:
        trace["peak"], trace["isotopes"] = (
            peak,
            _isotopes(peaks, scan, peak, as_int(trace["charge"]), 5 * spread),
        )
    amplitude = max(trace["amplitude"], np.float32(1e-30))
    trace["ratio"], trace["is_central"] = quick_log(amplitude / squared), room.height[row, top] > 0
    trace["level"] = level = class_of(np.float64(quick_log(amplitude / peaks.floor[scan])), LEVEL_EDGES)
    trace["shape"] = class_of(np.float64(trace["cosine"]), COSINE_EDGES)
    meetings = peaks.meetings[peak] * model["crowding"][trace["band"]] * (1.0 if row else T3_WIDTH * spread)
    trace["chance"] = peaks.alike[peak] * meetings / (1 + meetings)
    scale = model["error_scale"][source, level]
    shape = model["shape_odds"][source, level, trace["shape"]]
    odds = (min(shape, 1.0) + shown * max(shape - 1, 0.0)) * t3(trace["error"] / scale) / scale
    odds *= model["isotope_odds"][source, level, trace["isotopes"]]
    trace["odds"] = odds / trace["chance"]


@lean
def _likelihood(model: Any, scale: float, traces: Array) -> tuple[float, float, float]:
    """Return the ratio of the fragments and of the precursor at a log scale, and the part that is against."""
    fragments = survey = against = 1.0
    for row, trace in enumerate(traces):
        trace["own"] = 0.0
        if trace["status"] > FOUND:
            continue
        spread, detected = model["spread"][trace["kind"]], model["detected"][trace["kind"]]
        centre = scale + model["offset"][trace["kind"]]
        visible = 1 / (1 + np.exp(np.float32(min(_STEEPNESS * (trace["floor"] - centre) / spread, 50.0))))
        missed = 1 - detected * visible
        found = detected * trace["odds"] * t3((trace["ratio"] - centre) / spread) / (T3_WIDTH * spread)
        if trace["status"] == FOUND and trace["ratio"] > centre + spread:
            missed = max(missed, 0.5)  # It may lie hidden under the stronger trace that was found.
        factor = min(missed + found, _MOST_ODDS)
        trace["visible"], trace["own"] = visible, found / (missed + found)
        if row:
            fragments, against = fragments * factor, against * min(factor, 1.0)
        else:
            survey = factor
    return fragments, survey, against


@lean
def _weigh_traces(model: Any, peak: Any, traces: Array) -> None:
    """Set a peak's evidence at the scale where it is greatest. The traces seen are the lucky ones."""
    ratios = pulls = 0.0
    for trace in traces[1:]:
        pull = trace["weight"] * np.log1p(trace["odds"]) ** 2 if trace["status"] == FOUND else 0.0
        ratios, pulls = ratios + pull * (trace["ratio"] - model["offset"][trace["kind"]]), pulls + pull
    peak["evidence"], peak["survey_odds"] = -np.inf, 0.0
    if not pulls > 0:
        return
    best, scale, step = 0.0, ratios / pulls, -_SCALE_STEP
    for attempt in range(9):
        trial = scale + step * (attempt > 0)
        fragments, survey, _ = _likelihood(model, trial, traces)
        if fragments * survey > best:
            best, scale = fragments * survey, trial
        elif attempt == 1:
            step = -step
        else:
            break
    fragments, survey, against = _likelihood(model, scale, traces)
    peak["scale"], peak["against"] = scale, -np.log(against)
    peak["evidence"], peak["survey_odds"] = np.log(fragments), np.log(survey)


@lean
def _summarise(model: Any, peak: Any, traces: Array) -> None:
    count = own = shared = coelution = everything = 0.0
    for trace in traces[1:]:
        count += trace["own"]
        weight = np.float64(trace["weight"]) ** 2 * (trace["kind"] != UNLISTED and trace["status"] != UNSEEN)
        everything, shared = everything + weight, shared + weight * (trace["status"] == SHARED)
        own, coelution = own + weight * trace["own"], coelution + trace["own"] * trace["cosine"]
    peak["own_traces"], peak["coelution"] = count, coelution / (count + 1e-9)
    peak["own_weight"], peak["shared_weight"] = own / (everything + 1e-9), shared / (everything + 1e-9)
    is_own = traces[0]["own"] > 0.5
    error = traces[0]["error"] * model["survey_spread"] + model["survey_shift"]
    peak["survey_error_ppm"], peak["survey_cosine"] = (
        1e6 * error if is_own else np.nan,
        traces[0]["cosine"] * is_own,
    )


@lean
def weigh_peak(scans: Scans, model: Any, pool: Pool, peak: Any, turn: int, room: Room) -> int:
    """Fit and weigh a peak on what the turns before this one leave; return its top point.

    It is first weighed against a bell at its apex, which shows the traces that make up its profile.
    """
    entry, apart = as_int(peak["entry"]), scans.accuracy.tolerance_da + 1e-3 * scans.accuracy.tolerance_ppm
    room.size[0] = listed = list_ions(pool, entry, apart, room.traces)
    list_points(scans, model, pool.precursor_mz[entry], as_int(peak["spectrum"]), REACH, 0.0, room)
    points, trust = room.points[: room.size[1]], 1.0
    peak["sigma"], peak["evidence"] = model["sigma"], -np.inf
    if not len(points):
        return 0
    top = fill_bell(peak["apex"], model["sigma"], points)
    for point in points:
        point["profile"] = point["bell"]
    for is_fitted in (False, True):
        if is_fitted:
            trust = fill_profile(scans.fragments.floor, top, room)
            top = fit_bell(model["sigma"], peak, points)
            room.size[0] = add_unlisted(pool, entry, apart, room.traces, listed)
        gather(scans, model, turn, listed * is_fitted, room)
        traces, shown = room.traces[: room.size[0]], shown_of(points)
        for row in range(len(traces)):
            if row < 2 or (is_fitted and traces[row - 1]["trust"] + traces[row]["trust"] > 0):
                fill_other(row, trust, room)
            describe_trace(scans, model, row, top, shown, room)
        _weigh_traces(model, peak, traces)
        if not peak["evidence"] + peak["survey_odds"] > _WORTH_A_PROFILE:
            break
    _summarise(model, peak, room.traces[: room.size[0]])
    return top
