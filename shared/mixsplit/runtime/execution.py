"""One engine, two executors: what both offer, and the one that runs tasks on this machine."""

import os
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, islice
from typing import Protocol

from mixsplit.runtime.messages import Message
from mixsplit.runtime.processes import Child
from mixsplit.runtime.tasks import Sharded, Task, run_task

WORTH_A_PROCESS = 4 * 2**20
"""A smaller file is read in less time than a process takes to start."""


class Executor(Protocol):
    """Somewhere to run tasks."""

    def check(self, library: Sharded | None = None) -> None:
        """Raise ExecutionError now if tasks on this library, or tasks without a shard, could not be done."""

    def whole_tasks(self, library: Sharded) -> int:
        """Return how many tasks that need the whole library to run at once; 0 if none should be sent."""

    def map(self, tasks: Iterable[Task], library: Sharded | None = None, ahead: int = 0) -> Iterator[Message]:
        """Yield each task's result in order, drawing few tasks ahead, and at most ``ahead`` if that is set.

        ``tasks``, and whoever takes the results, may use another `map` of the same executor.
        """


def available_threads() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class LocalExecutor:
    """Runs tasks on threads, one per core if ``threads`` is 0. Those that read files get processes."""

    threads: int = 0

    def check(self, library: Sharded | None = None) -> None:
        """Map every shard, so that a damaged or partial library is refused before any work."""
        if library:
            for number in range(library.shard_count):
                library.shard(number)

    def whole_tasks(self, library: Sharded) -> int:
        """Return the number of threads: their processes share the mapped library."""
        return self.threads or available_threads()

    def map(self, tasks: Iterable[Task], library: Sharded | None = None, ahead: int = 0) -> Iterator[Message]:
        """Yield each task's result in order."""
        threads, tasks = self.threads or available_threads(), iter(tasks)
        first = list(islice(tasks, 2 if threads > 1 else 0))
        if len(first) < 2:
            yield from (run_task(task, library) for task in chain(first, tasks))
            return
        crew = _Crew(threads, library)
        running: deque[Future[Message]] = deque()
        try:
            for task in chain(first, tasks):
                running.append(crew.submit(task))
                if len(running) > (ahead or 2 * threads):
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            crew.dismiss()


class _Crew:
    """Threads, each of which starts a process of its own once it meets a large file."""

    def __init__(self, threads: int, library: Sharded | None) -> None:
        self._pool, self._library = ThreadPoolExecutor(threads), library
        self._children: dict[int, Child] = {}
        self._lock, self._is_dismissed = threading.Lock(), False

    def submit(self, task: Task) -> Future[Message]:
        return self._pool.submit(self._run, task)

    def _run(self, task: Task) -> Message:
        if not task.file or task.file.size < WORTH_A_PROCESS:
            return run_task(task, self._library)
        with self._lock:
            if self._is_dismissed:
                return {}
            if (thread := threading.get_ident()) not in self._children:
                self._children[thread] = Child()
        return self._children[thread].run(task, self._library if task.is_whole else None)

    def dismiss(self) -> None:
        with self._lock:
            self._is_dismissed = True
        for child in self._children.values():
            child.close()
        self._pool.shutdown(cancel_futures=True)
