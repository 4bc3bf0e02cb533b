"""The passes over a DIA run, each of which sends its tiles out as tasks."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from mixsplit.engine.coelution.claims import CLAIM_REACH
from mixsplit.engine.coelution.learning import Examples
from mixsplit.engine.coelution.peaks import PEAK
from mixsplit.engine.findings import COMPONENT
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries
from mixsplit.library.shards import route
from mixsplit.library.store import Library
from mixsplit.run.dia.messages import Nominees, Stretch, Tracing, Work
from mixsplit.run.dia.tasks import Settled
from mixsplit.run.dia.tiles import Scheme, Tile
from mixsplit.run.loading import Run
from mixsplit.runtime.arrays import Array, Bools, Ints
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.messages import Message
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.tasks import Task
from mixsplit.runtime.values import from_bytes
from mixsplit.spectra.table import Spectra


@dataclass(frozen=True, eq=False)
class Passes:
    """A run, with what has been learned of it so far. A peak's ``spectrum`` is its scan's row in the run."""

    run: Run
    scheme: Scheme
    library: Library
    executor: Executor
    progress: Progress
    parameters: Parameters
    tracing: Tracing

    def nominate(self, tiles: Sequence[Tile], stage: str) -> Nominees:
        """Return the peaks that the filter finds in some tiles, each weighed alone."""
        labels, sent, parts = self.run.contents.labels, deque[tuple[Ints, int]](), []
        total, done = sum(len(tile.scans(0)) for tile in tiles), 0

        def tasks() -> Iterator[Task]:
            for tile in tiles:
                shards, scans = route(self.library.manifest, *tile.ranges.T), self._scans(tile)
                for shard, places in groupby(range(len(shards)), shards.__getitem__):
                    ranges = tile.ranges[list(places)]
                    rows = scans[
                        (self.scheme.high[scans] > ranges[0, 0]) & (self.scheme.low[scans] < ranges[-1, 1])
                    ]
                    if len(rows):
                        time, first = labels.retention_time[rows], rows[0]
                        message = self._message(
                            rows, Nominees.concatenate([]), (time >= tile.start) & (time < tile.stop)
                        )
                        message["mobility"] = [
                            float(labels.mobility_low[first]),
                            float(labels.mobility_high[first]),
                        ]
                        sent.append((rows, len(tile.scans(0)) * len(ranges) // len(shards)))
                        yield Task(
                            "dia_nominate", message | {"ranges": ranges.ravel()}, int(shard), _label(tile)
                        )

        for result in self.executor.map(tasks(), self.library):
            (rows, scans), part = sent.popleft(), from_bytes(Nominees, result["nominees"])
            parts.append(replace(part, peaks=_moved(part.peaks, rows)))
            self.progress(stage, done := done + scans, total)
        return Nominees.concatenate(parts)

    def settle(self, nominees: Nominees, is_last: bool = False) -> tuple[Nominees, Array]:
        """Return the peaks after all claims and, in the last pass, their components."""
        peaks, components = [np.empty(0, PEAK)], [np.empty(0, COMPONENT)]
        for scans, rows, result in self._each_tile(
            "dia_settle", nominees, {"is_last": is_last}, with_rivals=True
        ):
            settled = from_bytes(Settled, result["settled"])
            peaks.append(_moved(settled.peaks, scans))
            peaks[-1]["entry"] = nominees.peaks["entry"][rows[settled.rows]]
            components.append(settled.components)
        return Nominees(np.concatenate(peaks), nominees.entries), np.concatenate(components)

    def apex_spectra(self, sure: Nominees) -> tuple[Entries, Spectra]:
        """Return the entries of some peaks, in the order of their tiles, and the spectrum at each apex."""
        order, parts = [], []
        for _, rows, result in self._each_tile("dia_study", sure, {}, with_rivals=False):
            order.append(rows)
            parts.append(Spectra.checked(result["spectra"]))
        return sure.entries.take(sure.peaks["entry"][np.concatenate(order)]), Spectra.concatenate(parts)

    def examples(self, sure: Nominees) -> Examples:
        """Return the traces of some peaks, to learn from."""
        results = self._each_tile("dia_study", sure, {"wants_traces": True}, with_rivals=False)
        parts = [from_bytes(Examples, result["examples"]) for _, _, result in results]
        return Examples(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def _each_tile(
        self, kind: str, nominees: Nominees, options: Message, with_rivals: bool
    ) -> Iterator[tuple[Ints, Ints, Message]]:
        """Yield, for each tile with any peak, the scans and the peaks of its task, and the result."""
        scan, mz, sent = nominees.peaks["spectrum"], nominees.mz, deque[tuple[Ints, Ints]]()
        time = self.run.contents.labels.retention_time[scan]

        def tasks() -> Iterator[Task]:
            for tile in self.scheme.tiles:
                scans, place = self._scans(tile), np.full(len(self.scheme.low), -1)
                place[scans] = np.arange(len(scans))
                rows = np.flatnonzero(place[scan] >= 0)
                is_own = tile.holds(mz[rows], time[rows])
                if is_own.any():
                    rows, is_own = (rows, is_own) if with_rivals else (rows[is_own], is_own[is_own])
                    ours = nominees.take(rows)
                    ours.peaks["spectrum"] = place[ours.peaks["spectrum"]]
                    sent.append((scans, rows))
                    yield Task(kind, self._message(scans, ours, is_own) | options, label=_label(tile))

        for result in self.executor.map(tasks(), self.library):
            yield *sent.popleft(), result

    def _scans(self, tile: Tile) -> Ints:
        return tile.scans(CLAIM_REACH * self.tracing.sigma)

    def _message(self, rows: Ints, nominees: Nominees, is_own: Bools) -> Message:
        low, high, time = (
            self.scheme.low[rows],
            self.scheme.high[rows],
            self.run.contents.labels.retention_time[rows],
        )
        spectra = replace(self.run.spectra.take(rows), window_low=low, window_high=high)
        return Work(Stretch(spectra, time, nominees, is_own, self.tracing), self.parameters).to_message()


def _moved(peaks: Array, rows: Ints) -> Array:
    """Return a task's peaks with their scans as rows of the run."""
    peaks = np.array(peaks)
    peaks["spectrum"] = rows[peaks["spectrum"]]
    return peaks


def _label(tile: Tile) -> str:
    where = f"precursor m/z {tile.ranges[0, 0]:.1f} to {tile.ranges[-1, 1]:.1f}"
    return f"the scans of {where}, from {tile.start:.0f} to {tile.stop:.0f} s"
