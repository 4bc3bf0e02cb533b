"""Peak areas from the joint fit of all the ions of a run."""

from collections.abc import Iterator

import numpy as np

from mixsplit.chromatography.elution import ElutionPeaks, durations, measure
from mixsplit.chromatography.measuring import Areas, Ions, Sought
from mixsplit.chromatography.ms1.joint_fit import joint_amounts
from mixsplit.chromatography.ms1.locating import Located
from mixsplit.chromatography.ms1.surveys import Surveys
from mixsplit.chromatography.ms1.traces import NO_PEAK, MassAccuracy, Traces, extract
from mixsplit.runtime.arrays import Floats32, Ints, offsets_of

_SCANS_AT_ONCE = 256


def integrate(surveys: Surveys, ions: Sought, located: Located, accuracy: MassAccuracy) -> Areas:
    """Return the area of each ion's whole envelope, and its m/z as the monoisotopic peaks show it."""
    parts, (errors, weights) = [], np.zeros((2, len(ions)))
    for rows, traces, amount in _fits(surveys, ions, located, accuracy):
        ion, is_seen = np.repeat(rows, np.diff(traces.offsets)), traces.is_own[0]
        parts.append((ion, traces.time, amount))
        errors += np.bincount(ion[is_seen], amount[is_seen] * traces.error[0, is_seen], len(ions))
        weights += np.bincount(ion[is_seen], amount[is_seen], len(ions))
    ion, time, signal = map(np.concatenate, zip(*parts, strict=True))
    order, counts = np.argsort(ion, kind="stable"), np.bincount(ion, minlength=len(ions))
    time, signal, cuts = time[order], signal[order], offsets_of(counts)
    duration, whole = durations(cuts, time), ElutionPeaks.of(start=cuts[:-1], stop=cuts[1:])
    peaks = measure(whole, time, signal, np.where(duration > 0, duration, surveys.cycle))
    error_ppm = np.divide(errors, weights, out=np.full(len(ions), np.nan), where=weights > 0)
    is_drawn = np.repeat(ions.is_drawn, counts)
    return Areas.of(
        area=np.where(peaks.area > 0, peaks.area, np.nan),
        apex=peaks.apex,
        width=peaks.width,
        observed_mz=ions.mz * (1 + 1e-6 * accuracy.shift) * (1 + 1e-6 * error_ppm),
        point_offsets=offsets_of(counts * ions.is_drawn),
        time=time[is_drawn],
        signal=signal[is_drawn],
    )


def explained(surveys: Surveys, ions: Ions, located: Located, accuracy: MassAccuracy) -> Floats32:
    """Return the intensity that these ions put into each MS1 peak of the run."""
    total = np.zeros(len(surveys.mz), np.float32)
    for _, traces, amount in _fits(surveys, ions, located, accuracy):
        is_claim = traces.peak != NO_PEAK
        np.add.at(total, traces.peak[is_claim], (amount * traces.share)[is_claim])
    return total


def _fits(
    surveys: Surveys, ions: Ions, located: Located, accuracy: MassAccuracy
) -> Iterator[tuple[Ints, Traces, Floats32]]:
    """Yield, for one stretch of the run after another, the ions that elute, their traces and amounts."""
    times, start, end = np.unique(surveys.time), located.start, located.end
    for stretch in np.split(times, range(_SCANS_AT_ONCE, len(times), _SCANS_AT_ONCE)):
        rows = np.flatnonzero((start <= stretch[-1]) & (end >= stretch[0]))
        window = np.maximum(start[rows], stretch[0]), np.minimum(end[rows], stretch[-1])
        traces = extract(surveys, ions.take(rows), window, accuracy)
        yield rows, traces, joint_amounts(traces)
