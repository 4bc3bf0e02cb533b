"""The elution peaks of identified ions, and what they teach about their run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixsplit.chromatography.elution import ElutionPeaks, best_of, find_peaks
from mixsplit.chromatography.measuring import Ions
from mixsplit.chromatography.ms1.joint_fit import amounts
from mixsplit.chromatography.ms1.surveys import BLUR_PPM, Surveys
from mixsplit.chromatography.ms1.traces import MassAccuracy, Traces, extract
from mixsplit.confidence.curves import robust_spread
from mixsplit.runtime.arrays import Floats, Ints
from mixsplit.runtime.tables import Table, column

DECOY_SHIFT = 11 * 1.0005
"""In Da. Peptides' masses cluster 1.0005 apart, so a decoy meets as many foreign peaks as its target."""
_SAMPLE = 300
_PROBES_PPM = (30.0, 120.0, 480.0)
_LEAST_TOLERANCE_PPM = 6.0
TOLERANCE_IN_SPREADS = 5.0
_REACH = 5.0
"""In peak widths: how far from its identification an ion is traced."""
_OFF_CENTRE, _MOST_STEPS = 2.0, 4
"""A peak whose apex lies more widths than this from the middle of its trace is traced again, so often."""
_MOST_SCANS_WIDE = 100
_POINTS_AT_ONCE = 50_000


class Conditions(NamedTuple):
    """How a run was measured: its mass accuracy, and its peaks' width at half height in seconds.

    ``chance`` is how often a scan has a peak at an isotope of an ion that is not there.
    """

    accuracy: MassAccuracy
    width: float
    chance: float


@dataclass(frozen=True, eq=False)
class Located(Table):
    """The first and last time of each ion's peak, and its apex; NaN where it has none."""

    start: Floats = column("<f8")
    end: Floats = column("<f8")
    apex: Floats = column("<f8")


def learn_conditions(surveys: Surveys, identified: Ions) -> Conditions:
    """Measure a run on a sample of its identified ions. Peaks are taken to be at least two scans wide."""
    sample = identified.take(np.arange(0, len(identified), 1 + len(identified) // _SAMPLE))
    cycle, accuracy = surveys.cycle, _mass_accuracy(surveys, sample)
    is_met = extract(surveys, decoys_of(sample), (sample.time - cycle, sample.time + cycle), accuracy).is_own
    conditions = Conditions(accuracy, 6 * cycle, min((is_met.sum() + 1) / (is_met.size + 50), 0.5))
    for _ in range(3):
        peaks = _own_peaks(surveys, sample, conditions)[1]
        if len(peaks):
            width = np.median(peaks.width[peaks.height >= np.median(peaks.height)])
            conditions = conditions._replace(width=float(np.clip(width, 2 * cycle, _MOST_SCANS_WIDE * cycle)))
    return conditions


def decoys_of(ions: Ions) -> Ions:
    """Return the ions at masses where they cannot be: towards the middle, so that none leaves the scans."""
    shift = np.where(ions.mz < np.median(ions.mz), DECOY_SHIFT, -DECOY_SHIFT)
    return replace(ions, mz=ions.mz + shift / ions.charge)


def _mass_accuracy(surveys: Surveys, sample: Ions) -> MassAccuracy:
    """Look at the scans around each match, ever more widely until the errors stand out from chance."""
    window = sample.time - 3 * surveys.cycle, sample.time + 3 * surveys.cycle
    for probe in _PROBES_PPM:
        traces = extract(surveys, sample, window, MassAccuracy(0.0, probe))
        errors = traces.error[:2, traces.is_own[:2].all(axis=0)].astype(np.float64)
        if errors.size > len(sample):
            shift = float(np.median(errors))
            if (spread := robust_spread(errors - shift)) < probe / 4:
                return MassAccuracy(shift, max(TOLERANCE_IN_SPREADS * spread, _LEAST_TOLERANCE_PPM))
    return MassAccuracy(0.0, BLUR_PPM)


def _own_peaks(surveys: Surveys, ions: Ions, conditions: Conditions) -> tuple[Traces, ElutionPeaks]:
    """Return the peak nearest to each ion's time, if it is within half a width or its foot reaches there."""
    reach = _REACH * conditions.width
    traces = extract(surveys, ions, (ions.time - reach, ions.time + reach), conditions.accuracy)
    signal, ion = amounts(traces), np.repeat(np.arange(len(ions)), np.diff(traces.offsets))
    has_signal = (
        np.bincount(ion, signal * (np.abs(traces.time - ions.time[ion]) <= surveys.cycle), len(ions)) > 0
    )
    peaks = find_peaks(traces.offsets, traces.time, signal, conditions.width)
    matched = ions.time[peaks.trace]
    gap = np.maximum(traces.time[peaks.start] - matched, matched - traces.time[peaks.stop - 1])
    best = best_of(peaks.trace, -gap)
    return traces, peaks.take(best[(gap[best] <= conditions.width / 2) | has_signal[peaks.trace[best]]])


def locate(surveys: Surveys, ions: Ions, conditions: Conditions) -> Located:
    """Return the peak of each ion that has a time. One matched far out on a tail is followed to its apex."""
    start, end, apex = np.full((3, len(ions)), np.nan)
    waiting = np.flatnonzero(np.isfinite(ions.time))
    for _ in range(_MOST_STEPS):
        for batch in batches(len(waiting), 2 * _REACH * conditions.width / surveys.cycle):
            traces, peaks = _own_peaks(surveys, ions.take(waiting[batch]), conditions)
            rows = waiting[batch[peaks.trace]]
            start[rows], end[rows] = traces.time[peaks.start], traces.time[peaks.stop - 1]
            apex[rows] = peaks.apex
        waiting = np.flatnonzero(np.abs(apex - ions.time) > _OFF_CENTRE * conditions.width)
        ions = replace(ions, time=apex.copy())
    return Located(start, end, apex)


def batches(count: int, points_each: float) -> Iterator[Ints]:
    """Yield the numbers of as many ions at a time as have traces of a bounded size."""
    step = max(1, int(_POINTS_AT_ONCE / max(points_each, 1)))
    return (np.arange(first, min(first + step, count)) for first in range(0, count, step))
