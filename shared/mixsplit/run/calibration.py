"""What the first pass teaches: each analyser's mass shift and tolerance, and how peptides fragment in it.

A shift belongs to one analyser in one run. Analysers whose remaining errors are alike form a family, which
learns the rest from all its matches.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.engine.mixgf.learning import learn_ion_model
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import MAX_ENTRY_PEAKS
from mixsplit.library.intensities import learn_intensities
from mixsplit.run.mass_errors import (
    Line,
    PeakErrors,
    fit_shift,
    fit_spread,
    peak_errors,
    spread_of,
    tolerance_for,
)
from mixsplit.run.probing import COARSE_PROBE, FEWEST_MATCHES, FINE_PROBE, FirstPass, Probe, accuracy_of
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.spectra.analysers import Analyser
from mixsplit.spectra.queries import prepare_queries
from mixsplit.spectra.table import Spectra

ALIKE_FRAGMENTS, ALIKE_PRECURSORS = 1.5, 3.0
"""Within a family, spreads differ by at most these factors."""
_FEWEST_TO_DIFFER = 3
"""With fewer matches, an analyser cannot show that it is unlike the others."""
_MOST_LEARNED_FROM = 3000
_ROWS_AT_ONCE = 250


@dataclass(frozen=True)
class Shift:
    """An analyser's systematic error, in fragments and in precursors."""

    fragments: Line = field(default_factory=Line)
    precursor_ppm: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """What was chosen for one analyser in one run. ``shift`` has been taken off its spectra.

    ``suggested`` is the tolerance that its family's errors call for; None if too few matches show them.
    """

    tolerance: Tolerance
    suggested: Tolerance | None = None
    matches: int = 0
    shift: Shift = field(default_factory=Shift)


@dataclass(frozen=True, eq=False)
class Lessons:
    """The calibration of each analyser, and the place of its family's parameters."""

    calibrations: list[Calibration]
    parameters: list[Parameters]
    family: Ints


@dataclass(frozen=True)
class _Measure:
    """The shift that some matches show, and the spreads that are left: in Da, and in ppm."""

    shift: Shift
    fragment_spread: float
    precursor_spread: float

    def is_like(self, other: "_Measure") -> bool:
        return _within(self.fragment_spread, other.fragment_spread, ALIKE_FRAGMENTS) and _within(
            self.precursor_spread, other.precursor_spread, ALIKE_PRECURSORS
        )


def calibrate(first_pass: FirstPass, recalibrate: bool, letters: Array | None = None) -> Lessons:
    """Search a sample, learn from it, and take the shifts off the bundle's spectra in place.

    Given the ``letters`` of the alphabet, it also learns to predict intensities.
    """
    bundle, probes = first_pass.bundle, first_pass.probes()
    families, shifts = _families(bundle.analysers, probes)
    shifts = shifts if recalibrate else [Shift()] * len(shifts)
    take_off(bundle.spectra, bundle.analyser, shifts)
    calibrations: dict[int, Calibration] = {}
    parameters: list[Parameters] = []
    family_of = np.zeros(len(probes), np.int64)
    for members in families:
        probe = Probe.concatenate([probes[number] for number in members])
        if _measure(probe):
            chosen, calibration = _learn(probe, shifts, first_pass, letters)
        else:
            guess = FINE_PROBE if bundle.analysers[members[0]].is_sharp else COARSE_PROBE
            calibration = Calibration(first_pass.given or guess)
            chosen = first_pass.start.changed(accuracy=accuracy_of(calibration.tolerance))
        for number in members:
            calibrations[number] = replace(calibration, matches=len(probes[number]), shift=shifts[number])
        family_of[members] = len(parameters)
        parameters.append(chosen)
    return Lessons([calibrations[number] for number in range(len(probes))], parameters, family_of)


def _families(analysers: list[Analyser], probes: list[Probe]) -> tuple[list[list[int]], list[Shift]]:
    """Return the analysers that are alike, and each one's shift.

    One with too few matches of its own borrows from a family that it does not contradict. Those that find
    none make a family of their kind.
    """
    measures = {number: found for number, probe in enumerate(probes) if (found := _measure(probe))}
    families: list[list[int]] = []
    for number in sorted(measures, key=lambda number: -len(probes[number])):
        alike = [members for members in families if measures[number].is_like(measures[members[0]])]
        if alike:
            alike[0].append(number)
        else:
            families.append([number])

    shifts = {number: measure.shift for number, measure in measures.items()}
    strays: dict[bool, list[int]] = {}
    for number in sorted(set(range(len(probes))) - set(measures)):
        for donor in _donors(number, analysers, probes, list(measures)):
            if _agrees(probes[number], measures[donor]):
                next(members for members in families if donor in members).append(number)
                shifts[number] = measures[donor].shift
                break
        else:
            strays.setdefault(analysers[number].is_sharp, []).append(number)
    for members in strays.values():
        together = _measure(Probe.concatenate([probes[number] for number in members]))
        shifts |= dict.fromkeys(members, together.shift if together else Shift())
    return [*map(sorted, families), *strays.values()], [shifts[number] for number in range(len(probes))]


def _donors(number: int, analysers: list[Analyser], probes: list[Probe], measured: list[int]) -> list[int]:
    """Return the measured analysers that look like this one, those of the nearest runs first.

    Spectra of mere noise look blunt in any analyser, so without a match they go with the rest of their run.
    """
    ours = analysers[number]
    return sorted(
        (
            other
            for other in measured
            if analysers[other].is_sharp == ours.is_sharp
            or (not len(probes[number]) and analysers[other] == replace(ours, is_sharp=True))
        ),
        key=lambda other: abs(analysers[other].run - ours.run),
    )


def _agrees(probe: Probe, measure: _Measure) -> bool:
    """Tell whether a few matches could have come from an analyser with these errors."""
    if len(probe) < _FEWEST_TO_DIFFER:
        return True
    errors, precursors = _errors(probe), probe.precursor_errors() - measure.shift.precursor_ppm
    return (
        spread_of(errors.error - measure.shift.fragments.at(errors.mz)) <= 2 * measure.fragment_spread
        and spread_of(precursors[np.isfinite(precursors)]) <= ALIKE_PRECURSORS * measure.precursor_spread
    )


def _errors(probe: Probe) -> PeakErrors:
    reach = float(np.clip(10 * probe.spread(), FINE_PROBE.da, 0.7))
    return peak_errors(probe.spectra, probe.firsts[1], reach, strongest=MAX_ENTRY_PEAKS // 2)


def _measure(probe: Probe) -> _Measure | None:
    """Return what the matches show, if there are enough of them."""
    if len(probe) < FEWEST_MATCHES or len((errors := _errors(probe)).mz) < 3 * FEWEST_MATCHES:
        return None
    line, precursors = fit_shift(errors.mz, errors.error), probe.precursor_errors()
    precursors = precursors[np.isfinite(precursors)]
    shift = Shift(line, _precursor_shift(precursors))
    left = max(spread_of(errors.error - line.at(errors.mz)), 3e-4)
    return _Measure(shift, left, _precursor_spread(precursors - shift.precursor_ppm))


def _learn(
    probe: Probe, shifts: list[Shift], first_pass: FirstPass, letters: Array | None
) -> tuple[Parameters, Calibration]:
    """Return the parameters of a family's main pass, from its matches."""
    probe = probe.where(np.arange(len(probe)) % -(-len(probe) // _MOST_LEARNED_FROM) == 0)
    take_off(probe.spectra, probe.analyser, shifts)
    errors, start = _errors(probe), first_pass.start
    spread = fit_spread(errors.mz, errors.error)
    tolerance = first_pass.given or tolerance_for(spread)
    accuracy = accuracy_of(tolerance, spread)
    precursors = probe.precursor_errors() - np.array([one.precursor_ppm for one in shifts])[probe.analyser]
    match_scale = np.bincount(errors.spectrum, errors.log_ratio) / np.bincount(errors.spectrum).clip(1)
    queries = prepare_queries(probe.spectra.peak_offsets, probe.spectra.mz, probe.spectra.intensity, accuracy)
    components, entries = probe.found.components, probe.found.entries
    parameters = start.changed(
        accuracy=accuracy,
        precursor_spread=_precursor_spread(precursors[np.isfinite(precursors)]),
        intensity_spread=_rounded(
            np.clip(spread_of(errors.log_ratio - match_scale[errors.spectrum]), 0.4, 1.2)
        ),
        ion_model=learn_ion_model(
            queries,
            probe.found.owners,
            entries.sequences(start.residue_masses),
            entries.charge,
            components["spectrum"].astype(np.int64),
            components["rank"].astype(np.int64),
        ),
    )
    if letters is not None:
        firsts = probe.firsts[1]
        sequences = firsts.sequences(start.residue_masses)
        learned = learn_intensities(queries, np.arange(len(probe)), sequences, letters, firsts.charge)
        parameters = parameters.changed(intensity_model=learned)
    return parameters, Calibration(tolerance, tolerance_for(spread))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _within(one: float, other: float, factor: float) -> bool:
    return max(one, other) <= factor * min(one, other)


def _precursor_shift(errors: Floats) -> float:
    """Return the median error in ppm, if precursors are measured well enough to have one."""
    if len(errors) < FEWEST_MATCHES or spread_of(errors - np.median(errors)) > 30:
        return 0.0
    return _rounded(np.median(errors))


def _precursor_spread(errors: Floats) -> float:
    return _rounded(max(spread_of(errors), 1.0)) if len(errors) >= FEWEST_MATCHES else 0.0


def take_off(spectra: Spectra, analyser: Ints, shifts: list[Shift]) -> None:
    """Correct spectra in place, each by the shift of its analyser."""
    da, ppm, precursor_ppm = np.array([(s.fragments.da, s.fragments.ppm, s.precursor_ppm) for s in shifts]).T
    for start in range(0, len(spectra), _ROWS_AT_ONCE):
        part = spectra.slice(start, min(start + _ROWS_AT_ONCE, len(spectra)))
        ours = analyser[start : start + _ROWS_AT_ONCE]
        peaks, mz = np.diff(part.peak_offsets), part.mz
        error = np.repeat(da[ours], peaks) + np.repeat(ppm[ours] * 1e-6, peaks) * mz
        mz[:] = np.maximum(mz - error, 1e-3)
        factor = 1 - precursor_ppm[ours] * 1e-6
        part.precursor_mz[:] *= factor
        part.survey_mz[:] = part.survey_mz * np.repeat(factor, np.diff(part.survey_offsets))
