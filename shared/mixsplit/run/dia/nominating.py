"""The task that nominates peaks: some scans against one shard, in some ranges of precursor m/z."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.engine.coelution.competition import weigh_alone
from mixsplit.engine.coelution.nomination import cleaned, maxima, shortlist
from mixsplit.engine.coelution.peaks import PEAK, peak_odds
from mixsplit.engine.coelution.scans import Scans
from mixsplit.engine.parameters import MAX_CANDIDATES, Parameters
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import ShardInfo
from mixsplit.library.shards import Shard, SpectrumShard
from mixsplit.run.dia.messages import Nominees, Work
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import checking
from mixsplit.runtime.values import to_bytes
from mixsplit.spectra.queries import Queries, prepare_queries
from mixsplit.spectra.table import Spectra

_USUAL_WIDTH = 8.0
"""A range of this width in m/z gets the number of candidates that the parameters name."""
_DIGEST_BREADTH = 8
"""A FASTA search gets this many times as many, since time narrows them only after the filter."""
_LEAST_SCORE = 2.0
"""About what one strong fragment earns, in one scan."""
_FILTERED_TOGETHER = 32
_MOBILITY_SLACK = 0.03
_CUT_OFF = 2.0
"""A peak in the first or last scan is also tried with its apex this many sigmas beyond."""


@dataclass(frozen=True, eq=False)
class _Series:
    """The scans that see some range: all ``points``, and the task's ``own``, cleaned and in ``parts``."""

    points: Ints
    own: Ints
    parts: list[tuple[Floats, Spectra, Queries]]

    @classmethod
    def of(cls, work: Work, scans: Scans, points: Ints, is_strict: bool) -> Self:
        is_own, parts = work.stretch.is_own[points], []
        spectra, time = cleaned(scans, points, is_own, is_strict), scans.time[points[is_own]]
        for first in range(0, len(spectra), _FILTERED_TOGETHER):
            part = spectra.slice(first, min(first + _FILTERED_TOGETHER, len(spectra)))
            queries = prepare_queries(part.peak_offsets, part.mz, part.intensity, scans.accuracy)
            parts.append((time[first : first + len(part)], part, queries))
        return cls(points, points[is_own], parts)


def nominate_task(message: Message, shard: Shard) -> Message:
    """Return the `Nominees` of the message's ranges, each weighed alone."""
    work = Work.from_message(message)
    with checking("a DIA task"):
        ranges = np.array(message["ranges"], np.float64).reshape(-1, 2)
        mobility = np.array(message["mobility"], np.float64).reshape(2)
        if not (np.isfinite(ranges).all() and (np.diff(ranges) > 0).all()) or len(work.stretch.nominees):
            raise ValueError("its ranges are not ranges")
        if shard.residue_kinds > len(work.parameters.residue_masses):
            raise ValueError("its alphabet is not this library's")
    scans, series, parts = work.scans(), None, []
    for mz_range in ranges:
        points = np.flatnonzero((scans.low <= mz_range[0]) & (scans.high >= mz_range[1]))
        if work.stretch.is_own[points].any():
            if not (series and np.array_equal(points, series.points)):
                series = _Series.of(work, scans, points, not isinstance(shard, SpectrumShard))
            parts.append(_weighed(work, scans, _nominees(work, series, mz_range, shard, mobility)))
    return {"nominees": to_bytes(Nominees.concatenate(parts))}


def _nominees(work: Work, series: _Series, mz_range: Floats, shard: Shard, mobility: Floats) -> Nominees:
    """Return the peaks that the filter finds in one range."""
    width, stretch, tracing = mz_range[1] - mz_range[0], work.stretch, work.stretch.tracing
    most = work.parameters.candidates * min(np.sqrt(width / _USUAL_WIDTH), 1)
    most *= 1 if isinstance(shard, SpectrumShard) else _DIGEST_BREADTH
    parameters = work.parameters.changed(candidates=min(int(np.ceil(most)), MAX_CANDIDATES))
    if isinstance(shard, SpectrumShard):
        lists = _narrowed(work, series, mz_range, shard, parameters, mobility)
    else:
        lists = [
            shortlist(spectra, queries, mz_range, shard, parameters) for _, spectra, queries in series.parts
        ]
    rows, scores = (np.concatenate([found[place] for found in lists]) for place in (0, 1))
    # Where the filter has little to choose from, even its poorest finds are needed, as decoys.
    least = _LEAST_SCORE if lists[0][2] > 4 * parameters.candidates else 0.0
    rows, points = maxima(rows.ravel(), np.arange(len(rows)).repeat(rows.shape[1]), scores.ravel(), least)

    scan = series.own[points]
    outward = (scan == series.points[-1]).astype(np.int64) - (scan == series.points[0])
    again = np.r_[np.arange(len(rows)), np.flatnonzero(outward)]
    peaks = np.zeros(len(again), PEAK)
    distinct, peaks["entry"] = np.unique(rows[again], return_inverse=True)
    entries = shard.entries(distinct, parameters.intensity_model)
    peaks["spectrum"], peaks["apex"] = scan[again], stretch.time[scan[again]]
    peaks["retention"] = tracing.timing.retention(entries, tracing.letters)[peaks["entry"]]
    peaks["time_odds"] = tracing.timing.odds(peaks["retention"], peaks["apex"])
    peaks["apex"][len(rows) :] += _CUT_OFF * tracing.sigma * outward[outward != 0]
    widths = stretch.spectra.window_high - stretch.spectra.window_low
    peaks["candidates"] = lists[0][2] / width * widths[peaks["spectrum"]]
    earliest, latest = tracing.timing.bounds(stretch.time[peaks["spectrum"]])
    is_untimely = (peaks["retention"] < earliest) | (peaks["retention"] > latest)
    return Nominees(peaks[~is_untimely], entries)


def _narrowed(
    work: Work,
    series: _Series,
    mz_range: Floats,
    shard: SpectrumShard,
    parameters: Parameters,
    mobility: Floats,
) -> list[tuple[Ints, Floats, int]]:
    """Filter each part against the entries that can elute then, but count those of any time as searched."""
    tracing, (start, stop) = work.stretch.tracing, np.searchsorted(shard.precursor_mz, mz_range)
    entries, lists = shard.table.slice(start, stop), []
    retention, fits = tracing.timing.retention(entries, tracing.letters), _fits_mobility(entries, *mobility)
    for time, spectra, queries in series.parts:
        earliest, latest = tracing.timing.bounds(time)
        sought = np.flatnonzero(fits & ~(retention < earliest[0]) & ~(retention > latest[-1]))
        info = ShardInfo(mz_range[0], 0, 0, len(sought), len(sought))
        narrowed = replace(shard, info=info, table=entries.take(sought))
        rows, scores, _ = shortlist(spectra, queries, mz_range, narrowed, parameters)
        lists.append((np.r_[start + sought, -1][rows], scores, int(fits.sum())))
    return lists


def _fits_mobility(entries: Entries, low: float, high: float) -> Bools:
    """Tell which entries can be in a range of mobility. Any can whose own is unknown or on another scale."""
    mobility = entries.ion_mobility
    is_comparable = (mobility > low / 3) & (mobility < high * 3)
    is_outside = (mobility < low * (1 - _MOBILITY_SLACK)) | (mobility > high * (1 + _MOBILITY_SLACK))
    return ~(is_comparable & is_outside)


def _weighed(work: Work, scans: Scans, nominees: Nominees) -> Nominees:
    """Weigh nominees, and keep each distinct peak that is not hopeless."""
    peaks = nominees.peaks
    weigh_alone(scans, work.model(), work.pool(nominees.entries), peaks)
    odds = peak_odds(peaks)
    order = np.argsort(-odds, kind="stable")[: (odds > work.stretch.tracing.hopeless).sum()]
    _, first = np.unique(
        peaks["entry"][order].astype(np.int64) << 32 | peaks["spectrum"][order], return_index=True
    )
    return nominees.take(order[first])
