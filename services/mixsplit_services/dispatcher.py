"""Seeing each batch through to its result, whatever happens to workers and broker on the way.

The client keeps a batch until it has the result. Once a second it takes stock: a ticket must be in its
queue or on a live worker's card. One that stays in neither place is lost, and its batch is sent again.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import ExecutionError
from mixsplit.runtime.journal import Journal
from mixsplit_services.app import BROKER_ERRORS, TicketSender
from mixsplit_services.broker import Broker
from mixsplit_services.mailbox import Mailbox, queued
from mixsplit_services.presence import BEAT_SECONDS, Card, live_workers, unserved
from mixsplit_services.queues import Queue
from mixsplit_services.status import explain_unserved
from mixsplit_services.wire import Reply, unpack_reply

MAX_CRASHES = 3
MAX_SENDS = 6
LOST_SECONDS = 4 * BEAT_SECONDS
"""How long a ticket may be nowhere: a worker's card shows it only at the next beat."""
STARTUP_SECONDS = 4.0
"""How long `Dispatcher.require` waits for workers that may have been started along with the client."""
_POLL_SECONDS = 0.25
_RESUME = "Run the same command again to resume."
log = logging.getLogger(__name__)


@dataclass(eq=False)
class Order:
    """One batch on its way. Times are those of `time.monotonic`."""

    ticket: str
    queue: Queue
    batch: bytes
    label: str
    place: Path
    result: bytes | None = None
    sends: int = 0
    crashes: int = 0
    held_since: float | None = None
    missing_since: float | None = None


class Dispatcher:
    """Sends batches and collects their results. It works only while its caller waits on it.

    It bears with a broker that is away, or a queue without a worker, for ``patience`` seconds.
    A batch may run for ``deadline`` seconds.
    """

    def __init__(self, broker: Broker, journal: Journal, patience: float, deadline: float) -> None:
        self._broker, self._journal, self._patience, self._deadline = broker, journal, patience, deadline
        self._client = broker.client()
        self._mailbox, self._sender = Mailbox(self._client), TicketSender(broker)
        self._open: dict[str, Order] = {}
        self._unsent: deque[Order] = deque()
        self._workers: list[Card] = []
        self._next_stocktaking = 0.0
        self._away_since: float | None = None
        self._unserved_since: dict[Queue, float] = {}
        self._idle_since: float | None = None
        self._resumed = False

    def open(self) -> None:
        """Join the broker, and clear away what killed clients have left there."""
        try:
            self._mailbox.renew(())
            self._mailbox.sweep()
        except BROKER_ERRORS as error:
            raise self._broker.failure(error) from None

    def close(self) -> None:
        """Withdraw all that is still queued, and leave nothing in Redis."""
        self._open.clear()
        try:
            self._broker.probe()
            self._mailbox.sweep(leaving=True)
        except (ExecutionError, *BROKER_ERRORS):
            log.debug("The broker is away; this client's batches will expire there.")
        finally:
            self._mailbox.close()
            self._sender.close()
            self._client.close()

    def require(self, queues: list[Queue]) -> None:
        """Raise ExecutionError, within a few seconds, unless each of these queues has a worker."""
        give_up = time.monotonic() + STARTUP_SECONDS
        while True:
            try:
                self._workers = live_workers(self._client)
                if not (missing := unserved(queues, self._workers)):
                    return
                failure = ExecutionError(explain_unserved(missing, self._workers, self._broker))
            except BROKER_ERRORS as error:
                failure = self._broker.failure(error)
            if time.monotonic() > give_up:
                raise failure
            time.sleep(_POLL_SECONDS)

    def threads(self, queues: set[Queue]) -> int:
        """Return how many batches of these queues the workers can do at once."""
        return sum(worker.threads for worker in self._workers if not queues.isdisjoint(worker.queues))

    def submit(self, queue: Queue, batch: bytes, label: str) -> Order:
        """Send a batch off, unless the journal has its result."""
        order = Order(self._mailbox.new_ticket(), queue, batch, label, self._journal.place(batch))
        order.result = self._journal.read(order.place)
        if order.result is None:
            self._open[order.ticket] = order
            self._unsent.append(order)
            self._step(wait=0)
        elif not self._resumed:
            self._resumed = True
            log.info("Resuming from the finished batches of an earlier run.")
        return order

    def result(self, order: Order) -> bytes:
        """Wait for a batch's packed result."""
        while order.result is None:
            self._step(wait=_POLL_SECONDS)
        return order.result

    def withdraw(self, orders: Iterable[Order]) -> None:
        """Give up on some batches."""
        if tickets := [order.ticket for order in orders if self._open.pop(order.ticket, None)]:
            with suppress(*BROKER_ERRORS):
                if self._away_since is None:
                    self._mailbox.withdraw(tickets)

    def _step(self, wait: float) -> None:
        """Receive, send and take stock. Receiving comes first, since it frees the broker's memory."""
        try:
            reply = self._mailbox.take(0 if self._unsent else wait)
            while reply is not None:
                self._accept(unpack_reply(reply))
                reply = self._mailbox.take(0)
            self._send()
            if time.monotonic() >= self._next_stocktaking or self._away_since is not None:
                self._take_stock()
        except BROKER_ERRORS as error:
            self._bear_with(error)
        else:
            if self._away_since is not None:
                log.info("The broker is back.")
            self._away_since = None

    def _send(self) -> None:
        while self._unsent:
            order = self._unsent[0]
            if order.ticket in self._open:
                self._mailbox.put(order.ticket, order.batch)
                self._sender.send(order.ticket, order.queue, self._deadline)
                order.sends += 1
                order.held_since = order.missing_since = None
            self._unsent.popleft()

    def _accept(self, reply: Reply) -> None:
        self._idle_since = None
        if (order := self._open.get(reply.ticket)) is None:
            return
        if reply.ending == "done":
            self._journal.write(order.place, reply.body)
            order.result, order.batch = reply.body, b""
            del self._open[order.ticket]
            return
        cause = reply.body.decode(errors="replace")
        if reply.ending == "refused":
            raise ExecutionError(f"{order.label} was refused: {cause}")
        order.crashes += 1
        if order.crashes >= MAX_CRASHES:
            raise ExecutionError(f"{order.label} crashed {order.crashes} times: {cause}")
        log.warning("Resending %s, which crashed: %s", order.label, cause)
        self._resend(order)

    def _resend(self, order: Order) -> None:
        if order.sends >= MAX_SENDS:
            hint = "it may be ending its workers, perhaps for lack of memory; see their logs"
            raise ExecutionError(f"{order.label} was sent {order.sends} times and never came back: {hint}")
        if order not in self._unsent:
            self._unsent.append(order)

    def _take_stock(self) -> None:
        orders = list(self._open.values())
        queues = {order.queue for order in orders}
        self._mailbox.renew(queues)
        waiting = queued(self._client, queues)
        self._workers = live_workers(self._client)
        held = {ticket for worker in self._workers for ticket in worker.tickets}
        now = time.monotonic()
        self._next_stocktaking = now + BEAT_SECONDS

        lost = []
        for order in orders:
            order.held_since = (order.held_since or now) if order.ticket in held else None
            # A worker ends a batch at its deadline; one that holds it much longer has hung.
            running = (
                order.held_since is not None and now - order.held_since < self._deadline + self._patience
            )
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
            problem = explain_unserved(missing, self._workers, self._broker)
            if now - min(self._unserved_since.values()) > self._patience:
                raise ExecutionError(f"{problem}. {_RESUME}")
            if not known.keys() >= set(missing):
                log.warning("Waiting up to %g s, as %s.", self._patience, problem)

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
