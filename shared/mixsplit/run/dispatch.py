"""Cutting spectra into batches by precursor m/z, and sending each to the shards that it needs."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mixsplit.engine.findings import Findings
from mixsplit.engine.mixture.filter import EMPTY, Shortlists, candidate_rows, merge_shortlists
from mixsplit.engine.parameters import Parameters
from mixsplit.engine.tasks import Batch
from mixsplit.library.entries import Entries
from mixsplit.library.shards import SEVERAL_SHARDS, route, shard_ranges
from mixsplit.library.store import Library
from mixsplit.runtime.arrays import Ints, ragged_take
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Task
from mixsplit.spectra.table import Spectra

BATCH_SPECTRA = 400
BATCH_BYTES = 2**20
_ENTRY_BYTES = 600


@dataclass(frozen=True, eq=False)
class Job:
    """One pass over some spectra, of which ``family`` gives each one's place in ``parameters``.

    Entry ``i`` of ``upstream`` is in spectrum ``upstream_in[i]``, rising.
    """

    spectra: Spectra
    parameters: Sequence[Parameters]
    family: Ints
    upstream: Entries
    upstream_in: Ints

    def batch(self, rows: Ints) -> Batch:
        """Return these spectra of one family, with their upstream peptides."""
        starts, stops = (
            np.searchsorted(self.upstream_in, rows),
            np.searchsorted(self.upstream_in, rows, "right"),
        )
        upstream_in = np.repeat(np.arange(len(rows)), stops - starts)
        upstream = (
            starts[upstream_in] + np.arange(len(upstream_in)) - np.searchsorted(upstream_in, upstream_in)
        )
        parameters = self.parameters[self.family[rows[0]]]
        return Batch(self.spectra.take(rows), parameters, self.upstream.take(upstream), upstream_in)


def run_job(job: Job, library: Library, executor: Executor, advance: Callable[[int], None]) -> Findings:
    """Search every spectrum of a job; ``advance`` is told how many are done."""
    spectra = job.spectra
    shards = route(library.manifest, spectra.window_low, spectra.window_high)
    order = np.lexsort((spectra.window_high, spectra.window_low, shards))
    groups = {int(shard): order[shards[order] == shard] for shard in np.unique(shards)}
    wide = groups.pop(SEVERAL_SHARDS, order[:0])
    batches = [(shard, rows) for shard, members in groups.items() for rows in _cut(job, members)]
    # Taking the shards in turn keeps all of their workers busy.
    turns = [turn for _, same in groupby(batches, lambda batch: batch[0]) for turn, _ in enumerate(same)]
    batches = [batches[place] for place in np.argsort(turns, kind="stable")]

    parts, owners, done = [], np.zeros(len(spectra.mz), np.uint8), 0
    tasks = (
        Task("search", job.batch(rows).to_message(), shard, _label(spectra, rows)) for shard, rows in batches
    )
    direct = zip((rows for _, rows in batches), executor.map(tasks, library), strict=True)
    for results in (direct, _scatter_and_gather(job, _cut(job, wide), library, executor)):
        for rows, message in results:
            part = Findings.from_message(message)
            part.components["spectrum"] = rows[part.components["spectrum"]]
            owners[ragged_take(spectra.peak_offsets, rows)[1]] = part.owners
            parts.append(Findings(part.components, part.entries, owners[:0]))
            advance(done := done + len(rows))
    found = Findings.concatenate(parts)
    parts.clear()
    order = np.argsort(found.components["spectrum"], kind="stable")
    return Findings(found.components[order], found.entries.take(order), owners)


def _cut(job: Job, rows: Ints) -> list[Ints]:
    """Cut spectra into batches of one family and about `BATCH_BYTES`, smaller with more candidates."""
    peaks, batches = np.diff(job.spectra.peak_offsets) + np.diff(job.spectra.survey_offsets), []
    for family, parameters in enumerate(job.parameters):
        ours = rows[job.family[rows] == family]
        most = max(min(BATCH_SPECTRA, BATCH_SPECTRA * 100 // parameters.candidates), 1)
        most = 16 if parameters.mixgf == "joint" else most
        filled = np.maximum(8 * peaks[ours] / BATCH_BYTES, 1 / most).cumsum().astype(np.int64)
        batches += [part for part in np.split(ours, np.flatnonzero(np.diff(filled)) + 1) if len(part)]
    return batches


def _label(spectra: Spectra, rows: Ints) -> str:
    low, high = spectra.window_low[rows].min(), spectra.window_high[rows].max()
    where = f"precursor m/z {low:.1f} to {high:.1f}" if np.isfinite(low) else "open window"
    return f"a batch of {len(rows)} spectra, among them number {rows[0] + 1} of the search ({where})"


def _scatter_and_gather(
    job: Job, batches: list[Ints], library: Library, executor: Executor
) -> Iterator[tuple[Ints, Message]]:
    """Filter each batch on every shard that it touches, and finish it on the merged shortlists."""
    starts, ends = shard_ranges(library.manifest)
    low, high = job.spectra.window_low, job.spectra.window_high

    def touching(rows: Ints) -> list[tuple[int, Ints]]:
        touches = (high[rows] >= starts[:, None]) & (low[rows] < ends[:, None])
        return [(shard, np.flatnonzero(members)) for shard, members in enumerate(touches) if members.any()]

    def filter_tasks() -> Iterator[Task]:
        for rows in batches:
            for shard, members in touching(rows):
                yield Task("filter", job.batch(rows[members]).to_message(), shard, _label(job.spectra, rows))

    waiting: deque[Ints] = deque()

    def finish_tasks() -> Iterator[Task]:
        filtered = executor.map(filter_tasks(), library)
        for rows in batches:
            answers = [(members, next(filtered)) for _, members in touching(rows)]
            for part, message in _finishing(job.batch(rows), answers):
                waiting.append(rows[part])
                yield Task("finish", message, None, _label(job.spectra, rows[part]))
        next(filtered, None)

    if batches:
        for message in executor.map(finish_tasks(), library):
            yield waiting.popleft(), message


def _finishing(batch: Batch, answers: list[tuple[Ints, Message]]) -> Iterator[tuple[slice, Message]]:
    """Merge the shards' answers for one batch, and yield it in pieces that carry their own candidates."""
    count = len(batch.spectra)
    shape = (count, *answers[0][1]["shortlists"]["rows"].shape[1:])
    parts = []
    for members, answer in answers:
        part = Shortlists(
            np.full(shape, EMPTY), np.full(shape, -np.inf, np.float32), np.zeros(count, np.int64)
        )
        for name, values in vars(part).items():
            values[members] = answer["shortlists"][name]
        parts.append(part)
    merged = merge_shortlists(parts)
    pool = Entries.concatenate([Entries.checked(answer["pool"]) for _, answer in answers])
    pool_rows = np.concatenate([answer["rows"] for _, answer in answers])
    by_row = np.argsort(pool_rows)
    step = max(BATCH_BYTES * count // (_ENTRY_BYTES * len(candidate_rows(merged)[0]) + 1), 1)
    for start in range(0, count, step):
        piece = slice(start, min(start + step, count))
        rows, candidates = candidate_rows(
            Shortlists(merged.rows[piece], merged.scores[piece], merged.searched[piece])
        )
        yield piece, {
            **batch.slice(piece.start, piece.stop).to_message(),
            "pool": pool.take(by_row[np.searchsorted(pool_rows, rows, sorter=by_row)]).arrays(),
            "candidates": candidates,
            "searched": merged.searched[piece],
        }  # fmt: skip
