"""What a pool looks like: its workers, which shards they cover, and how much work waits."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import redis

from mixsplit.errors import ExecutionError
from mixsplit.runtime.tasks import Sharded
from mixsplit_services.broker import CONNECT_SECONDS, Broker
from mixsplit_services.mailbox import filled_queues
from mixsplit_services.presence import BEAT_SECONDS, Card, Throughput, live_workers, unserved
from mixsplit_services.queues import ANY, RELEASE, Queue, shard_queues

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Status:
    """The live workers, and the number of batches that wait in each queue of each library in use."""

    broker: Broker
    workers: list[Card]
    depths: dict[Queue, int]

    def serving(self, queue: Queue) -> int:
        """Return the number of workers that take from a queue."""
        return sum(queue in worker.queues for worker in self.workers)

    def require(self, library: Sharded | None) -> None:
        """Raise ExecutionError unless each shard of a library has a worker, or without one, any is there."""
        if missing := unserved(shard_queues(library) if library else [ANY], self.workers):
            raise ExecutionError(explain_unserved(missing, self.workers, self.broker))

    def record(self) -> dict[str, Any]:
        """Return the status as JSON values."""
        workers = [
            {
                "name": worker.name,
                "release": worker.queues[-1].release,
                "threads": worker.threads,
                "running": len(worker.tickets),
                "library": worker.queues[-1].library or None,
                "shards": [queue.shard for queue in worker.queues if queue.is_shard],
                **vars(worker.throughput),
            }
            for worker in self.workers
        ]
        queues = [
            {
                "release": queue.release,
                "library": queue.library or None,
                "shard": queue.shard if queue.is_shard else None,
                "whole": queue.is_whole,
                "shard_count": queue.shard_count or None,
                "workers": self.serving(queue),
                "waiting": depth,
            }
            for queue, depth in self.depths.items()
        ]
        return {"broker": str(self.broker), "workers": workers, "queues": queues}

    def lines(self) -> list[str]:
        """Return the status as text."""
        lines = [f"Broker {self.broker}: {_count(len(self.workers), 'worker')}"]
        for card in self.workers:
            lines += [f"  {card.name}: {describe(card)}; {len(card.tickets)} running"]
            lines += [f"    {_pace(card.throughput)}"]
        for queues in _by_library(self.depths):
            shards = [queue for queue in queues if not queue.is_whole]
            first, missing = queues[0], unserved(shards, self.workers)
            covered = f"{len(shards) - len(missing)} of {_count(len(shards), 'shard')} covered"
            title = f"Library {first.library}: {covered}" if first.library else "Tasks without a shard"
            lines += ["", title + _release(first), "  shard  workers  waiting"]
            for queue in queues:
                shard = queue.shard if queue.is_shard else "all" if queue.is_whole else "-"
                lines.append(f"  {shard:>5}  {self.serving(queue):>7}  {self.depths[queue]:>7}")
            if missing:
                lines.append(
                    f"  No worker for {_what(missing)}; start one with `{_mend(missing, self.broker)}`"
                )
        return lines


def read_status(broker: Broker, library: Sharded | None = None) -> Status:
    """Ask the broker. The shards of ``library`` are listed even if nobody uses them."""
    broker.probe()
    try:
        with broker.client(CONNECT_SECONDS) as client:
            workers = live_workers(client)
            seen = {ANY, *filled_queues(client), *(shard_queues(library) if library else ())}
            seen.update(*(worker.queues for worker in workers))
            firsts = {replace(queue, shard=0) for queue in seen}
            shards = {replace(q, shard=shard) for q in firsts for shard in range(q.shard_count or 1)}
            queues = sorted(seen | shards)
            pipeline = client.pipeline(transaction=False)
            for queue in queues:
                pipeline.llen(queue.key)
            return Status(broker, workers, dict(zip(queues, pipeline.execute(), strict=True)))
    except redis.RedisError as error:
        raise broker.failure(error) from None


def await_status(broker: Broker, library: Sharded | None, seconds: float) -> Status:
    """Return the status once the broker answers and `Status.require` is met, or after ``seconds``."""
    give_up, told = time.monotonic() + seconds, ""
    while time.monotonic() < give_up:
        try:
            status = read_status(broker, library)
            status.require(library)
        except ExecutionError as error:
            if str(error) != told:
                log.info("Waiting: %s.", told := str(error))
            time.sleep(BEAT_SECONDS / 2)
        else:
            return status
    return read_status(broker, library)


def describe(worker: Card) -> str:
    """Say what a worker serves."""
    sharded = [queue for queue in worker.queues if queue.is_shard]
    held = _what(sharded) if sharded else "no library"
    return f"{held}, {_count(worker.threads, 'thread')}{_release(worker.queues[0])}"


def explain_unserved(missing: Sequence[Queue], workers: Sequence[Card], broker: Broker) -> str:
    """Say which queues have no worker, why the workers at hand will not do, and how to start one."""
    missing = _by_library(missing)[0]
    if missing[0].is_whole:
        return _explain_no_whole(missing[0], workers, broker)
    wanted, others = missing[0], {queue for worker in workers for queue in worker.queues}
    ours = {queue for queue in others if queue.release == RELEASE and queue.library and wanted.library}
    counts = {queue.shard_count for queue in ours if queue.library == wanted.library}
    if wanted.shard_count in counts:
        why = ""
    elif counts:
        why = f" (workers hold it cut into {_count(min(counts), 'shard')}; give all the same built library)"
    elif releases := {queue.release for queue in others} - {RELEASE}:
        why = f" (workers run MixSplit {min(releases)}, and this is {RELEASE})"
    elif ours:
        why = f" (workers hold another library, {min(ours).library})"
    else:
        why = ""
    return f"no worker serves {_what(missing)}{why}; start one with `{_mend(missing, broker)}`"


def _explain_no_whole(whole: Queue, workers: Sequence[Card], broker: Broker) -> str:
    shards = [replace(whole, shard=shard) for shard in range(whole.shard_count)]
    problem = f"no worker holds all of library {whole.library}, as the runs under way need"
    mend = f"start one with `mixsplit worker --library LIBRARY --broker {broker.template()}`"
    if unserved(shards, workers):
        return f"{problem}; {mend}"
    return f"{problem}; {mend}, or search again, which will use the workers that still cover its shards"


def _pace(done: Throughput) -> str:
    rates = f"{done.tasks_per_second:.2f} tasks/s, {done.spectra_per_second:,.0f} spectra/s"
    totals = f"{_count(done.tasks_done, 'task')}, {done.spectra_done:,} spectra"
    return f"last minute: {rates}, {done.busy_share:.0%} busy; in all: {totals}"


def _by_library(queues: Iterable[Queue]) -> list[list[Queue]]:
    groups: dict[Queue, list[Queue]] = {}
    for queue in sorted(queues, key=lambda queue: (not queue.library, queue)):
        groups.setdefault(replace(queue, shard=0), []).append(queue)
    return list(groups.values())


def _shards(queues: Sequence[Queue]) -> str:
    return ",".join(str(queue.shard) for queue in queues)


def _what(queues: Sequence[Queue]) -> str:
    first = queues[0]
    if not first.library:
        return "tasks without a shard"
    return (
        f"shard{'s' * (len(queues) > 1)} {_shards(queues)} of {first.shard_count} of library {first.library}"
    )


def _mend(missing: Sequence[Queue], broker: Broker) -> str:
    library = f"--library LIBRARY --shards {_shards(missing)} " if missing[0].library else ""
    return f"mixsplit worker {library}--broker {broker.template()}"


def _release(queue: Queue) -> str:
    return "" if queue.release == RELEASE else f" (MixSplit {queue.release})"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
