"""The task that nominates peaks: some scans against one shard, in some ranges of precursor m/z."""

from dataclasses import replace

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
from mixsplit.spectra.table import Spectra

HOPELESS = -9.0
"""A peak with lower log-odds is dropped, unless it is one of the best of its range."""
_USUAL_WIDTH = 8.0
"""A range of this width in m/z gets the number of candidates that the parameters name."""
_DIGEST_BREADTH = 4
"""A FASTA search gets this many times as many, since time narrows them only after the filter."""
_SCANS_FOR_EACH_KEPT = 1
_NARROWED_SCANS = 32
_MOBILITY_SLACK = 0.03


def nominate_task(message: Message, shard: Shard) -> Message:
    """Return the `Nominees` of the message's ranges, each weighed alone."""
    work = Work.from_message(message)
    with checking("a DIA task"):
        ranges = np.array(message["ranges"], np.float64).reshape(-1, 2)
        slowest, fastest = map(float, message["mobility"])
        if shard.residue_kinds > len(work.parameters.residue_masses):
            raise ValueError("its alphabet is not this library's")
    scans, is_own, parts = work.scans(), work.stretch.is_own, []
    points, spectra = np.empty(0, np.int64), Spectra.of()
    for low, high in ranges.tolist():
        seeing = np.flatnonzero((scans.low <= low) & (scans.high >= high))
        if not is_own[seeing].any():
            continue
        if not np.array_equal(seeing, points):
            points, spectra = seeing, cleaned(scans, seeing, is_own[seeing])
        nominees = _filtered(work, spectra, points[is_own[points]], (low, high), shard, (slowest, fastest))
        parts.append(_weighed(work, scans, nominees, len(spectra) // _SCANS_FOR_EACH_KEPT))
    return {"nominees": to_bytes(Nominees.concatenate(parts))}


def _filtered(
    work: Work,
    spectra: Spectra,
    scans: Ints,
    mz_range: tuple[float, float],
    shard: Shard,
    mobility: tuple[float, float],
) -> Nominees:
    """Return a range's nominees in the cleaned ``spectra`` of some ``scans``."""
    width, time, tracing = mz_range[1] - mz_range[0], work.stretch.time[scans], work.stretch.tracing
    most = work.parameters.candidates * min(np.sqrt(width / _USUAL_WIDTH), 1)
    most *= 1 if isinstance(shard, SpectrumShard) else _DIGEST_BREADTH
    parameters = work.parameters.changed(candidates=min(int(np.ceil(most)), MAX_CANDIDATES))
    if isinstance(shard, SpectrumShard):
        rows, scores, count = _narrowed(work, spectra, time, mz_range, shard, parameters, mobility)
    else:
        found = shortlist(spectra, mz_range, shard, parameters)
        rows = np.where(found.rows[:, -1] < 0, -1, found.rows[:, -1] - shard.info.first)
        scores, count = found.scores[:, -1].astype(np.float64), int(found.searched[0])
    rows, points = maxima(rows.ravel(), np.arange(len(spectra)).repeat(rows.shape[1]), scores.ravel())
    peaks = np.zeros(len(rows), PEAK)
    distinct, peaks["entry"] = np.unique(rows, return_inverse=True)
    entries = shard.entries(distinct, parameters.intensity_model)
    peaks["spectrum"], peaks["retention"] = (
        scans[points],
        tracing.timing.retention(entries, tracing.letters)[peaks["entry"]],
    )
    peaks["time_odds"] = tracing.timing.odds(peaks["retention"], time[points])
    spectra = work.stretch.spectra
    peaks["candidates"] = count / width * (spectra.window_high - spectra.window_low)[peaks["spectrum"]]
    return Nominees(peaks, entries)


def _narrowed(
    work: Work,
    spectra: Spectra,
    time: Floats,
    mz_range: tuple[float, float],
    shard: SpectrumShard,
    parameters: Parameters,
    mobility: tuple[float, float],
) -> tuple[Ints, Floats, int]:
    """Filter a few scans at a time, against the entries that can elute then; count those of any time."""
    tracing, (start, stop) = work.stretch.tracing, np.searchsorted(shard.precursor_mz, mz_range)
    entries = shard.table.slice(start, stop)
    retention, fits = tracing.timing.retention(entries, tracing.letters), _fits_mobility(entries, *mobility)
    rows, scores = (
        np.full((len(spectra), parameters.candidates), -1),
        np.zeros((len(spectra), parameters.candidates)),
    )
    step = _NARROWED_SCANS if tracing.timing.curve else len(spectra)
    for first in range(0, len(spectra), step):
        last = min(first + step, len(spectra))
        earliest, latest = tracing.timing.bounds(time[first], time[last - 1])
        sought = np.flatnonzero(fits & ~(retention < earliest) & ~(retention > latest))
        if len(sought):
            info = ShardInfo(mz_range[0], 0, 0, len(sought), len(sought))
            narrowed = replace(shard, info=info, table=entries.take(sought))
            found = shortlist(spectra.slice(first, last), mz_range, narrowed, parameters)
            rows[first:last] = np.where(found.rows[:, -1] < 0, -1, start + sought[found.rows[:, -1]])
            scores[first:last] = found.scores[:, -1]
    return rows, scores, int(fits.sum())


def _fits_mobility(entries: Entries, low: float, high: float) -> Bools:
    """Tell which entries can be in a range of mobility. Any can whose own is unknown or on another scale."""
    mobility = entries.ion_mobility
    is_comparable = (mobility > low / 3) & (mobility < high * 3)
    return ~(
        is_comparable & ((mobility < low * (1 - _MOBILITY_SLACK)) | (mobility > high * (1 + _MOBILITY_SLACK)))
    )


def _weighed(work: Work, scans: Scans, nominees: Nominees, fewest: int) -> Nominees:
    """Weigh nominees, and keep each distinct peak that is not hopeless."""
    peaks = nominees.peaks
    weigh_alone(scans, work.model(), work.pool(nominees.entries), peaks)
    odds = peak_odds(peaks)
    order = np.argsort(-odds, kind="stable")[
        : max((odds > HOPELESS).sum(), min(fewest, np.isfinite(odds).sum()))
    ]
    _, first = np.unique(
        peaks["entry"][order].astype(np.int64) << 32 | peaks["spectrum"][order], return_index=True
    )
    return nominees.take(order[first])
