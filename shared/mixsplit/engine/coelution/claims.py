"""Which peaks a precursor explains, so that no later one can count them again.

It claims each of its ions that follows its profile: fragments, their losses and isotopes, and the precursor's
isotopes in MS1. It claims them as far as its tails reach, and in the windows into which it spills.
"""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import INTACT, LESS_CO, LOSS_MASSES, fill_prefixes
from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON
from mixsplit.engine.coelution.model import FOUND
from mixsplit.engine.coelution.profile import fill_bell
from mixsplit.engine.coelution.scans import (
    MASS_PER_HEAVY_ATOM,
    Lookup,
    Peaks,
    Scans,
    fragment_at,
    nearest_peak,
)
from mixsplit.engine.coelution.traces import REACH, SURVEY_REACH, Pool, Room, list_points
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.runtime.compiled import as_int, inlined, lean

CLAIM_REACH = 2.5 * REACH
"""A strong peak's tail outlasts the scans on which it is weighed."""
_SPILLING_ISOTOPES = 2
_EXCESS = 2.5
"""A peak this many times above what a precursor explains of it mostly belongs to something else."""
_FOLLOWS, _FOLLOWS_AS_ISOTOPE = 0.8, 0.6
_LONGEST_INTERNAL = 5


class _Claim(NamedTuple):
    """A precursor at its turn, with its points, the scan at its apex, and room for one ion's peaks."""

    turn: int
    apex: int
    points: Array
    found: Array
    lookup: Lookup
    peaks: Peaks


@lean
def _follow_tails(traces: Array, top: int, claim: _Claim) -> None:
    """Set the profile from the precursor's own traces. It falls from the top, and spills as it is nearby."""
    points = claim.points
    for point in points:
        summed, trusted = 0.0, 1e-9
        for trace in traces:
            if trace["own"] > 0.5 and point["passing"] > 0:
                found, trust = (
                    fragment_at(claim.lookup, point["scan"], trace["mz"]),
                    np.float64(trace["trust"]),
                )
                height = claim.peaks.intensity[found] if found >= 0 else 0.0
                summed, trusted = summed + trust * min(height / trace["amplitude"], 1.5), trusted + trust
        point["profile"] = max(summed / trusted, 0.5 * point["bell"])
    for step in (-1, 1):
        ceiling = points[top]["profile"] / points[top]["passing"]
        for place in range(top + step, len(points) if step > 0 else -1, step):
            point = points[place]
            if point["passing"] > 0:
                point["profile"] = min(point["profile"], 1.5 * ceiling * point["passing"])
                ceiling = min(ceiling, max(point["profile"] / point["passing"], 0.6 * ceiling))
            else:
                point["profile"] = ceiling


@lean
def _claim_ion(mz: float, charge: int, ceiling: float, least_cosine: float, claim: _Claim) -> None:
    """Claim an ion and its isotopes, as far as they follow the profile, up to an amplitude of ``ceiling``."""
    points, peaks, first = claim.points, claim.peaks, 0.0
    for isotope in range(4):
        dot, squares, expected = 0.0, 1e-30, 1e-30
        for place, point in enumerate(points):
            found = claim.found[place] = fragment_at(
                claim.lookup, point["scan"], mz + isotope * ISOTOPE_STEP / charge
            )
            if point["bell"] > 0.05:
                height, profile = np.float64(peaks.intensity[found]) if found >= 0 else 0.0, point["profile"]
                dot, squares, expected = dot + height * profile, squares + height**2, expected + profile**2
        follows = dot >= (_FOLLOWS_AS_ISOTOPE if isotope else least_cosine) * np.sqrt(squares * expected)
        if not (follows or isotope):
            return
        amplitude = min(dot / expected, ceiling) if follows else ceiling / 3
        first = first if isotope else amplitude
        for place, point in enumerate(points):
            found, explained = (
                claim.found[place],
                amplitude if point["passing"] > 0 else first / max(isotope, 1),
            )
            if (
                found >= 0
                and not peaks.owner[found]
                and peaks.intensity[found] <= _EXCESS * explained * point["profile"]
            ):
                peaks.owner[found] = claim.turn
        if not follows:
            return
        ceiling = amplitude * 1.5 * mz * charge / MASS_PER_HEAVY_ATOM


@inlined
def _claim_if_there(mz: float, charge: int, ceiling: float, claim: _Claim) -> None:
    found = fragment_at(claim.lookup, claim.apex, mz)
    if found >= 0 and not claim.peaks.owner[found]:
        _claim_ion(mz, as_int(charge), ceiling, _FOLLOWS, claim)


@lean
def _claim_sequence(prefixes: Floats, charge: int, ceiling: float, claim: _Claim) -> None:
    """Claim the precursor, the b and y ions, their losses, and short internal ions."""
    length, mass = len(prefixes) - 1, prefixes[-1]
    for loss in range(LESS_CO + 1):
        lost = LOSS_MASSES[loss]
        _claim_if_there((mass - lost) / charge + PROTON, charge, np.inf, claim)
        for z in range(1, min(charge, 3 if loss == INTACT else 2) + 1):
            for prefix in prefixes[1:length]:
                _claim_if_there((prefix - lost) / z + PROTON, z, ceiling, claim)
                if loss != LESS_CO:
                    _claim_if_there((mass - prefix - lost) / z + PROTON, z, ceiling, claim)
        for start in range(1, length):
            for stop in range(start + 2, min(start + _LONGEST_INTERNAL, length - 1) + 1):
                _claim_if_there(prefixes[stop] - prefixes[start] - lost + PROTON, 1, ceiling / 4, claim)


@lean
def _claim_survey(survey: Peaks, model: Any, trace: Any, turn: int, points: Array) -> None:
    mz, charge, amplitude = trace["mz"], trace["charge"], np.float64(trace["amplitude"])
    for isotope in range(4):
        centre = (mz + isotope * ISOTOPE_STEP / charge) * (1 + model["survey_shift"])
        for place, point in enumerate(points):
            peak = nearest_peak(survey, point["scan"], centre, SURVEY_REACH * model["survey_spread"] * mz)
            expected = amplitude * (points[max(place - 1, 0)]["profile"] + point["profile"])
            if peak >= 0 and not survey.owner[peak] and survey.intensity[peak] <= _EXCESS * expected:
                survey.owner[peak] = turn
        amplitude *= mz * charge / MASS_PER_HEAVY_ATOM / (isotope + 1)


@lean
def claim_ions(scans: Scans, model: Any, pool: Pool, peak: Any, prefixes: Floats, room: Room) -> None:
    """Let a peak, which has just been weighed in this room, claim its ions in its turn."""
    precursor, fragments, entry = room.traces[0], room.traces[1 : room.size[0]], peak["entry"]
    charge, strongest = as_int(precursor["charge"]), 0.0
    spill = _SPILLING_ISOTOPES * ISOTOPE_STEP / charge
    list_points(scans, model, precursor["mz"], as_int(peak["spectrum"]), CLAIM_REACH, spill, room)
    points = room.points[: room.size[1]]
    top = fill_bell(peak["apex"], np.float64(peak["sigma"]), points)
    claim = _Claim(
        as_int(peak["turn"]), points[top]["scan"], points, room.peak[0], scans.lookup, scans.fragments
    )
    _follow_tails(fragments, top, claim)
    for trace in fragments:
        if trace["status"] == FOUND:
            expected = np.exp(peak["scale"] + model["offset"][trace["kind"]]) * trace["weight"] ** 2
            ceiling = np.inf if trace["own"] > 0.5 and trace["cosine"] > _FOLLOWS else np.float64(expected)
            strongest = max(strongest, min(np.float64(trace["amplitude"]), ceiling))
            _claim_ion(trace["mz"], as_int(trace["charge"]), ceiling, 0.0, claim)
    residues = pool.sequences.residues[pool.sequences.offsets[entry] : pool.sequences.offsets[entry + 1]]
    if len(residues):
        fill_prefixes(residues, pool.sequences.masses, prefixes)
        _claim_sequence(prefixes[: len(residues) + 1], charge, strongest / 2, claim)
    if precursor["own"] > 0.5:
        _claim_survey(scans.survey, model, precursor, claim.turn, points)
