"""The executor that runs tasks on workers."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from types import TracebackType
from typing import Self

from mixsplit.errors import ExecutionError, SettingsError
from mixsplit.runtime.folders import cache_folder
from mixsplit.runtime.journal import Journal
from mixsplit.runtime.messages import Message, unpack
from mixsplit.runtime.tasks import Sharded, Task
from mixsplit_services.broker import Broker
from mixsplit_services.client.dispatcher import Dispatcher
from mixsplit_services.client.orders import Order
from mixsplit_services.mailbox import MAX_DEADLINE
from mixsplit_services.queues import ANY, Queue, queue_of, shard_queues, whole_queue

AHEAD_PER_THREAD = 4
RUNS_PER_THREAD = 2
AHEAD_BYTES = 512 * 2**20
"""About the most that one `WorkerPool.map` holds in memory, in batches and results."""
log = logging.getLogger(__name__)


class WorkerPool:
    """The workers on a Redis broker, as an executor for one thread to use in a ``with`` block.

    Entering the block connects. Leaving it withdraws all queued work. If it is left on an exception, the
    finished tasks stay in the cache folder, and the same search later resumes from them.

    Parameters
    ----------
    url
        ``redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE]``, or ``rediss://`` for TLS.
    patience
        Seconds to wait, in mid-search, for the broker or a shard's last worker to come back.
    batch_deadline
        Seconds that a worker may spend on one batch, compiling included, and on each 5 MB of a run.

    Examples
    --------
    >>> with WorkerPool(os.environ["MIXSPLIT_BROKER"]) as pool:  # doctest: +SKIP
    ...     results = mixsplit.search("run.mzML", library="manifest.json", executor=pool)
    """

    def __init__(self, url: str, *, patience: float = 60.0, batch_deadline: float = 900.0) -> None:
        if not (patience > 0 and 0 < batch_deadline <= MAX_DEADLINE):
            raise SettingsError(f"patience must be above 0, and batch deadline from 0 to {MAX_DEADLINE:.0f}")
        self._broker = Broker.parse(url)
        self._patience, self._deadline = patience, batch_deadline
        self._session: tuple[Dispatcher, Journal] | None = None
        self._checked: set[Queue] = set()

    def __enter__(self) -> Self:
        if self._session:
            raise ExecutionError("this WorkerPool is in use already")
        self._broker.probe()
        journal = Journal(cache_folder("journal"))
        dispatcher = Dispatcher(self._broker, journal, self._patience)
        dispatcher.open()
        self._session, self._checked = (dispatcher, journal), set()
        log.info("Using the workers on %s.", self._broker)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._session:
            (dispatcher, journal), self._session = self._session, None
            dispatcher.close()
            if error is None:
                journal.discard()

    @property
    def _dispatcher(self) -> Dispatcher:
        if self._session is None:
            raise ExecutionError("a WorkerPool works only within `with WorkerPool(url) as pool:`")
        return self._session[0]

    def check(self, library: Sharded | None = None) -> None:
        """Raise ExecutionError unless every shard of the library has a worker, or without one, any does."""
        queues = {ANY, *(shard_queues(library) if library else ())}
        # A worker that leaves after this first look is waited for with patience.
        if not queues <= self._checked:
            self._dispatcher.watch.require(queues)
            self._checked |= queues

    def whole_tasks(self, library: Sharded) -> int:
        """Return the threads of the workers that hold every shard; 0 if most of the library's hold fewer."""
        self.check(library)
        whole = self._dispatcher.watch.threads({whole_queue(library)})
        return whole if 2 * whole >= self._dispatcher.watch.threads(set(shard_queues(library))) else 0

    def map(self, tasks: Iterable[Task], library: Sharded | None = None, ahead: int = 0) -> Iterator[Message]:
        """Yield each task's result in order, with a few tasks in flight for each worker's thread.

        If ``ahead`` is set, at most that many are drawn beyond the one whose result is next.
        """
        self.check(library)
        dispatcher = self._dispatcher
        flying: deque[Order] = deque()
        queues: set[Queue] = set()
        heaviest_batch = heaviest_result = 0

        def room(latest: Order) -> int:
            threads = dispatcher.watch.threads(queues)
            if latest.is_run:  # its result waits on disk
                wanted, weight = RUNS_PER_THREAD * threads + 1, heaviest_batch
            else:
                # Until the size of a result is known, send little more than can be worked on.
                wanted = AHEAD_PER_THREAD * threads if heaviest_result else threads + 1
                weight = heaviest_batch + heaviest_result
            return max(min(wanted, AHEAD_BYTES // weight, ahead + 1 if ahead else wanted), 2)

        def next_result() -> Message:
            nonlocal heaviest_result
            result = dispatcher.result(flying[0])
            heaviest_result = max(heaviest_result, len(result))
            flying.popleft()
            return unpack(result)

        try:
            for number, task in enumerate(tasks, 1):
                queues.add(queue := queue_of(task, library))
                flying.append(order := Order.of(task, queue, self._deadline))
                order.label = order.label or f"{task.kind} task {number}"
                heaviest_batch = max(heaviest_batch, len(order.batch))
                dispatcher.submit(order)
                while len(flying) >= room(order):
                    yield next_result()
            while flying:
                yield next_result()
        finally:
            dispatcher.withdraw(flying)
