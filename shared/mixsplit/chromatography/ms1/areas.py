"""Peak areas from the joint fit of all the ions of a run."""

from collections.abc import Iterator

import numpy as np

from mixsplit.chromatography.elution import ElutionPeaks, durations, measure, share_above
from mixsplit.chromatography.measuring import Areas, Ions, Sought
from mixsplit.chromatography.ms1.joint_fit import joint_amounts
from mixsplit.chromatography.ms1.locating import Located
from mixsplit.chromatography.ms1.surveys import Surveys
from mixsplit.chromatography.ms1.traces import NO_PEAK, MassAccuracy, Traces, extract
from mixsplit.runtime.arrays import Floats32, Ints, offsets_of

_SCANS_AT_ONCE = 256


def integrate(surveys: Surveys, ions: Sought, located: Located, accuracy: MassAccuracy) -> Areas:
    """Return the area of each whole envelope, with the feet that the scans' floor cut off added back."""
    parts, sums = [], np.zeros((3, len(ions)))
    for rows, traces, amount in _fits(surveys, ions, located, accuracy):
        ion, weight = np.repeat(rows, np.diff(traces.offsets)), amount * traces.is_own[0]
        parts.append((ion, traces.time, amount))
        error = weight * np.where(traces.is_own[0], traces.error[0], 0)
        for total, values in zip(sums, (traces.floor / traces.share.max(axis=0), error, weight), strict=True):
            total += np.bincount(ion, values, len(ions))
    ion, time, signal = map(np.concatenate, zip(*parts, strict=True))
    order, counts = np.argsort(ion, kind="stable"), np.bincount(ion, minlength=len(ions))
    time, signal, cuts = time[order], signal[order], offsets_of(counts)
    duration, whole = durations(cuts, time), ElutionPeaks.of(start=cuts[:-1], stop=cuts[1:])
    peaks = measure(whole, time, signal, np.where(duration > 0, duration, surveys.cycle))
    with np.errstate(invalid="ignore", divide="ignore"):
        seen, error_ppm = share_above(sums[0] / counts, peaks.height), sums[1] / sums[2]
    is_drawn = np.repeat(ions.is_drawn, counts)
    return Areas.of(
        area=np.where(peaks.area > 0, peaks.area / seen, np.nan),
        apex=peaks.apex,
        width=peaks.width,
        observed_mz=ions.mz * (1 + 1e-6 * accuracy.shift) * (1 + 1e-6 * error_ppm),
        point_offsets=offsets_of(counts * ions.is_drawn),
        time=time[is_drawn],
        signal=signal[is_drawn],
    )


def explained(
    surveys: Surveys, ions: Ions, located: Located, accuracy: MassAccuracy
) -> tuple[Ints, Floats32]:
    """Return the MS1 peaks that these ions claim, in order, and the intensity that they put into each."""
    claimed, expected = [], []
    for _, traces, amount in _fits(surveys, ions, located, accuracy):
        claimed.append(traces.peak[traces.peak != NO_PEAK])
        expected.append((amount * traces.share)[traces.peak != NO_PEAK])
    peaks, number = np.unique(np.concatenate(claimed), return_inverse=True)
    return peaks, np.bincount(number, np.concatenate(expected)).astype(np.float32)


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
