"""Seeing each batch through to its result, whatever happens to workers and broker on the way.

The client keeps a batch until it has the result. Once a second it takes stock: a ticket must be in its
queue or on a live worker's card. One that stays in neither place is lost, and its batch is sent again.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

import redis

from mixsplit.errors import ExecutionError
from mixsplit.runtime.journal import Journal
from mixsplit.runtime.tasks import Task
from mixsplit_services.broker import Broker, is_full
from mixsplit_services.client.capacity import Capacity, Ration
from mixsplit_services.client.orders import Order
from mixsplit_services.client.spool import Spool
from mixsplit_services.mailbox import Mailbox, queued
from mixsplit_services.presence import BEAT_SECONDS, Card, live_workers, unserved
from mixsplit_services.queues import Queue
from mixsplit_services.status import explain_unserved
from mixsplit_services.wire import ENDINGS, MAX_BYTES, Reply, pack_envelope, pack_task, unpack_reply

MAX_CRASHES = 3
MAX_SENDS = 6
LOST_SECONDS = 4 * BEAT_SECONDS
"""How long a ticket may be nowhere: a worker's card shows it only at the next beat."""
STARTUP_SECONDS = 4.0
"""How long `Dispatcher.require` waits for workers that may have been started along with the client."""
_POLL_SECONDS = 0.25
_RESUME = "Run the same command again to resume."
log = logging.getLogger(__name__)


class Dispatcher:
    """Sends batches and collects their results. It works only while its caller waits on it.

    It bears with a broker that is away, or a queue without a worker, for ``patience`` seconds.
    A batch may run for ``deadline`` seconds.
    """

    def __init__(self, broker: Broker, journal: Journal, patience: float, deadline: float) -> None:
        self._broker, self._journal, self._patience, self._deadline = broker, journal, patience, deadline
        self._client = broker.client()
        self._mailbox, self._capacity, self._spool = Mailbox(self._client), Capacity(self._client), Spool()
        self._open: dict[str, Order] = {}
        self._unsent: deque[Order] = deque()
        self._requests: deque[Reply] = deque()
        self._void: list[str] = []
        self._awaited: Order | None = None
        self._workers: list[Card] = []
        self._next_stocktaking = 0.0
        self._away_since: float | None = None
        self._unserved_since: dict[Queue, float] = {}
        self._idle_since: float | None = None
        self._full_since: float | None = None
        self._warned: set[tuple[str, str]] = set()
        self._resumed = False

    def open(self) -> None:
        """Join the broker, and clear away what killed clients have left there."""
        try:
            self._mailbox.renew(())
            self._mailbox.sweep()
            self._capacity.look(self._all_threads)
        except redis.RedisError as error:
            raise self._broker.failure(error) from None

    def close(self) -> None:
        """Withdraw all that is still queued, and leave nothing in Redis."""
        self._open.clear()
        try:
            self._broker.probe()
            self._mailbox.sweep(leaving=True)
        except (ExecutionError, redis.RedisError):
            log.debug("The broker is away; this client's batches will expire there.")
        finally:
            self._mailbox.close()
            self._spool.close()
            self._client.close()

    def require(self, queues: list[Queue]) -> None:
        """Raise ExecutionError, within a few seconds, unless each of these queues has a worker."""
        give_up = time.monotonic() + STARTUP_SECONDS
        while True:
            try:
                self._workers = live_workers(self._client)
                if not (missing := unserved(queues, self._workers)):
                    return
                self._capacity.look(self._all_threads)
                failure = ExecutionError(self._explain_unserved(missing))
            except redis.RedisError as error:
                failure = self._broker.failure(error)
            if time.monotonic() > give_up:
                raise failure
            time.sleep(_POLL_SECONDS)

    def threads(self, queues: set[Queue]) -> int:
        """Return how many batches of these queues the workers can do at once."""
        return sum(worker.threads for worker in self._workers if not queues.isdisjoint(worker.queues))

    def prepare(self, task: Task, queue: Queue, label: str) -> Order:
        """Return a task's order. Runs have no place in the journal, since a search keeps them itself."""
        batch = pack_task(task, queue)
        place = None if task.file or task.is_whole else self._journal.place(batch)
        return Order(queue, batch, task.label or label, task.file, place)

    def submit(self, order: Order) -> None:
        """Send a batch off, unless the journal has its result."""
        result = self._journal.read(order.place) if order.place else None
        if result is None:
            self._unsent.append(order)
            self._step(wait=0)
            return
        order.parts, order.is_done, order.batch = [result], True, b""
        if not self._resumed:
            self._resumed = True
            log.info("Resuming from the finished batches of an earlier run.")

    def result(self, order: Order) -> bytes | memoryview:
        """Wait for a batch's packed result, and hand it over."""
        self._awaited = order
        while not order.is_done:
            self._step(wait=BEAT_SECONDS)
        result = self._joined(order)
        self._drop_parts(order)
        return result

    def withdraw(self, orders: Iterable[Order]) -> None:
        """Give up on some batches."""
        for order in orders:
            self._recall(order)
            if order in self._unsent:
                self._unsent.remove(order)
        if self._away_since is None:
            with suppress(redis.RedisError):
                self._cancel_void()

    @property
    def _all_threads(self) -> int:
        return sum(worker.threads for worker in self._workers)

    def _step(self, wait: float) -> None:
        """Receive, send and take stock. Receiving comes first, since it frees the broker's memory."""
        try:
            can_send = self._requests or (self._unsent and len(self._open) < self._ration().orders)
            for reply in self._mailbox.take(0 if can_send else wait):
                self._accept(unpack_reply(reply))
            self._cancel_void()
            self._send()
            if time.monotonic() >= self._next_stocktaking or self._away_since is not None:
                self._take_stock()
        except redis.RedisError as error:
            self._bear_with(error)
        else:
            if self._away_since is not None:
                log.info("The broker is back.")
            self._away_since = None

    def _ration(self) -> Ration:
        return self._capacity.ration(self._all_threads)

    def _send(self) -> None:
        """Send the pieces that workers wait for, and then as many batches as Redis has room for."""
        ration = self._ration()
        try:
            while self._requests:
                request = self._requests[0]
                if order := self._open.get(request.ticket):
                    self._mailbox.send_piece(order.ticket, request.offset, order.piece_for(request))
                    self._full_since = None
                self._requests.popleft()
            while self._unsent and len(self._open) < ration.orders:
                order = self._unsent[0]
                envelope = pack_envelope(order.batch, ration.piece, ration.backlog)
                order.ticket = self._mailbox.send(envelope, order.queue, order.deadline(self._deadline))
                order.piece, order.sends = ration.piece, order.sends + 1
                self._open[order.ticket] = self._unsent.popleft()
                self._full_since = None
        except redis.ResponseError as error:
            if not is_full(error):
                raise
            self._make_room()

    def _make_room(self) -> None:
        self._capacity.look(self._all_threads)
        self._capacity.shrink(self._all_threads)
        self._full_since = self._full_since or time.monotonic()
        if time.monotonic() - self._full_since > self._patience:
            raise ExecutionError(f"{self._capacity.explain('Redis is full')}. {_RESUME}")
        order = self._open.get(self._requests[0].ticket) if self._requests else None
        if order and order.piece > self._ration().piece:
            order.sends -= 1  # starting again with smaller pieces is no loss
            self._resend(order)
        time.sleep(_POLL_SECONDS / 5)

    def _accept(self, reply: Reply) -> None:
        self._idle_since = None
        if (order := self._open.get(reply.ticket)) is None:
            if reply.kind not in ENDINGS:
                self._void.append(reply.ticket)
            return
        match reply.kind:
            case "part" | "done":
                self._add_part(order, reply)
            case "send-batch" | "send-file":
                self._requests.append(reply)
            case "file-warning":
                if order.file and (warning := (str(order.file.path), reply.text)) not in self._warned:
                    self._warned.add(warning)
                    log.warning("Sending %s through the broker, as %s.", *warning)
            case "refused":
                raise ExecutionError(f"{order.label} was refused: {reply.text}")
            case "crashed":
                order.crashes += 1
                if order.crashes >= MAX_CRASHES:
                    raise ExecutionError(f"{order.label} crashed {order.crashes} times: {reply.text}")
                log.warning("Resending %s, which crashed: %s", order.label, reply.text)
                self._resend(order)

    def _add_part(self, order: Order, reply: Reply) -> None:
        self._full_since = None
        if reply.offset < order.received:
            return
        if reply.offset > order.received or order.received > MAX_BYTES:
            log.warning("Resending %s, as the broker has lost a part of its result.", order.label)
            self._resend(order)
            return
        stays = order.place or order is self._awaited
        order.parts.append(reply.body if stays else self._spool.put(reply.body))
        order.received += len(reply.body)
        if reply.kind == "done":
            del self._open[order.ticket]
            order.is_done, order.batch = True, b""
            if order.place:
                order.parts = [result := self._joined(order)]
                self._journal.write(order.place, result)

    def _joined(self, order: Order) -> bytes | memoryview:
        pieces = [self._spool.read(part) for part in order.parts]
        return pieces[0] if len(pieces) == 1 else b"".join(pieces)

    def _drop_parts(self, order: Order) -> None:
        self._spool.release(order.parts)
        order.parts, order.received = [], 0

    def _recall(self, order: Order) -> None:
        """Void an order's ticket, and forget what has come of it."""
        if self._open.pop(order.ticket, None):
            self._void.append(order.ticket)
        self._drop_parts(order)
        order.held_since = order.missing_since = None

    def _cancel_void(self) -> None:
        if self._void:
            self._mailbox.withdraw(self._void)
            self._void.clear()

    def _resend(self, order: Order) -> None:
        if order.sends >= MAX_SENDS:
            hint = "it may be ending its workers, perhaps for lack of memory; see their logs"
            problem = f"{order.label} was sent {order.sends} times and never came back"
            raise ExecutionError(f"{problem}: {self._capacity.explain(hint)}")
        self._recall(order)
        self._unsent.appendleft(order)

    def _take_stock(self) -> None:
        orders = list(self._open.values())
        queues = {order.queue for order in (*orders, *self._unsent)}
        self._mailbox.renew(queues)
        waiting = queued(self._client, queues)
        self._workers = live_workers(self._client)
        self._capacity.look(self._all_threads)
        held = {ticket for worker in self._workers for ticket in worker.tickets}
        now = time.monotonic()
        self._next_stocktaking = now + BEAT_SECONDS

        lost = []
        for order in orders:
            order.held_since = (order.held_since or now) if order.ticket in held else None
            # A worker ends a batch at its deadline; one that holds it much longer has hung.
            limit = order.deadline(self._deadline) + self._patience
            running = order.held_since is not None and now - order.held_since < limit
            order.missing_since = None if running or order.ticket in waiting else order.missing_since or now
            if order.missing_since is not None and now - order.missing_since > LOST_SECONDS:
                self._resend(order)
                lost.append(order)
        if lost:
            log.warning("Resending %d batch(es) that a worker or the broker has lost.", len(lost))
        missing = unserved(queues, self._workers)
        self._await_workers(missing, now)
        idle = any(order.ticket in waiting for order in orders) and not (held or missing)
        self._idle_since = (self._idle_since or now) if idle else None
        if self._idle_since and now - self._idle_since > self._patience + LOST_SECONDS:
            raise ExecutionError(f"the workers are idle, yet take no batches; restart them. {_RESUME}")

    def _await_workers(self, missing: list[Queue], now: float) -> None:
        known, self._unserved_since = self._unserved_since, {}
        for queue in missing:
            self._unserved_since[queue] = known.get(queue, now)
        if missing:
            problem = self._explain_unserved(missing)
            if now - min(self._unserved_since.values()) > self._patience:
                raise ExecutionError(f"{problem}. {_RESUME}")
            if not known.keys() >= set(missing):
                log.warning("Waiting up to %g s, as %s.", self._patience, problem)

    def _explain_unserved(self, missing: list[Queue]) -> str:
        return self._capacity.explain(explain_unserved(missing, self._workers, self._broker))

    def _bear_with(self, error: Exception) -> None:
        now = time.monotonic()
        if self._away_since is None:
            self._away_since = now
            cause = self._broker.cause(error)
            log.warning("The broker failed (%s); trying again for up to %g s.", cause, self._patience)
        elif now - self._away_since > self._patience:
            raise ExecutionError(f"{self._broker.failure(error)}. {_RESUME}") from None
        self._unserved_since, self._idle_since = {}, None
        time.sleep(_POLL_SECONDS)
