"""One engine, two executors: the tasks that both run, and the executor that runs them on threads.

A handler is a pure function of its message and, if the task names one, a shard. It checks its
message, since a worker receives it over a network and kernels check no bounds.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from mixsplit.errors import ExecutionError
from mixsplit.runtime.guards import OUT_OF_MEMORY

Message = dict[str, Any]
"""String keys; a value is None, bool, int, float, str, bytes, a NumPy array, or a list or dict of those."""

HANDLERS = {
    "search": "mixsplit.engine.tasks:search_batch",
    "filter": "mixsplit.engine.tasks:filter_batch",
    "finish": "mixsplit.engine.tasks:finish_batch",
    "targets": "mixsplit.library.fasta.mapping:find_targets",
    "network_score": "mixsplit.network.pairs.scoring:score_batch",
    "network_pairs": "mixsplit.network.pairs.finding:pair_batch",
    "network_align": "mixsplit.network.pairs.stars:align_batch",
    "network_sequence": "mixsplit.network.sequencing.denovo:sequence_batch",
    "align_floors": "mixsplit.unrestricted.tasks:floors_task",
    "align": "mixsplit.unrestricted.tasks:align_task",
}


class Sharded(Protocol):
    """What an executor needs of a library. Only `shard` needs more than the manifest."""

    @property
    def hash(self) -> str:
        """The hash of its content, whatever the number of shards."""

    @property
    def shard_count(self) -> int:
        """The number of shards."""

    def shard(self, number: int) -> Any:
        """Map one shard."""


@dataclass(frozen=True)
class Task:
    """A unit of work. Without a shard any worker can do it. ``label`` names it in errors."""

    kind: str
    message: Message
    shard: int | None = None
    label: str = ""


class Executor(Protocol):
    """Somewhere to run tasks."""

    def check(self, library: Sharded | None = None) -> None:
        """Raise ExecutionError now if tasks on this library, or tasks without a shard, could not be done."""

    def map(self, tasks: Iterable[Task], library: Sharded | None = None) -> Iterator[Message]:
        """Yield each task's result in order, drawing only a bounded number of tasks ahead.

        ``tasks`` may itself draw on another `map` of the same executor.
        """


def run_task(task: Task, library: Sharded | None) -> Message:
    """Do one task here."""
    if task.kind not in HANDLERS:
        raise ExecutionError(f"unknown kind of task: {task.kind!r}")
    module, name = HANDLERS[task.kind].split(":")
    handler: Callable[..., Message] = getattr(import_module(module), name)
    try:
        if task.shard is None:
            return handler(task.message)
        if library is None:
            raise ExecutionError(f"a {task.kind} task needs a library")
        return handler(task.message, library.shard(task.shard))
    except MemoryError as error:
        # A worker passes the text on. It is no refusal, since another worker may have the memory.
        raise MemoryError(OUT_OF_MEMORY) from error


def available_threads() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class LocalExecutor:
    """Runs tasks on this process's threads; 0 threads means one per core."""

    threads: int = 0

    def check(self, library: Sharded | None = None) -> None:
        """Map every shard, so that a damaged or partial library is refused before any work."""
        if library:
            for number in range(library.shard_count):
                library.shard(number)

    def map(self, tasks: Iterable[Task], library: Sharded | None = None) -> Iterator[Message]:
        """Yield each task's result in order."""
        threads = self.threads or available_threads()
        if threads == 1:
            yield from (run_task(task, library) for task in tasks)
            return
        pool = ThreadPoolExecutor(threads)
        running: deque[Future[Message]] = deque()
        try:
            for task in tasks:
                running.append(pool.submit(run_task, task, library))
                if len(running) > 2 * threads:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)
