"""Seeing each batch through to its result, whatever happens to workers and broker on the way.

The client keeps a batch until it has the result, and sends it again, under a new ticket, if it is lost.
"""

import logging
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

import redis

from mixsplit.errors import ExecutionError
from mixsplit.runtime.journal import Journal
from mixsplit_services.broker import Broker, is_full
from mixsplit_services.client.arrivals import Arrivals
from mixsplit_services.client.orders import Order
from mixsplit_services.client.watch import Watch
from mixsplit_services.mailbox import Mailbox
from mixsplit_services.presence import BEAT_SECONDS
from mixsplit_services.wire import ENDINGS, MAX_BYTES, Reply, pack_envelope, unpack_reply

MAX_CRASHES = 3
MAX_SENDS = 6
log = logging.getLogger(__name__)


class Dispatcher:
    """Sends batches and collects their results. It works only while its caller waits on it."""

    def __init__(self, broker: Broker, journal: Journal, patience: float) -> None:
        self._broker, self._client = broker, broker.client()
        self.watch = Watch(broker, self._client, patience)
        self._mailbox, self._arrivals = Mailbox(self._client), Arrivals(journal)
        self._unsent: deque[Order] = deque()
        self._sent: dict[str, Order] = {}
        self._requests: deque[Reply] = deque()
        self._void_tickets: list[str] = []
        self._warnings: set[str] = set()
        self._awaited: Order | None = None
        self._next_stocktaking = 0.0

    def open(self) -> None:
        """Join the broker, and clear away what killed clients have left there."""
        try:
            self._mailbox.renew(())
            self._mailbox.sweep()
        except redis.RedisError as error:
            raise self._broker.failure(error) from None

    def close(self) -> None:
        """Withdraw all that is still queued, and leave nothing in Redis."""
        self._sent.clear()
        try:
            self._broker.probe()
            self._mailbox.sweep(leaving=True)
        except (ExecutionError, redis.RedisError):
            log.debug("The broker is away; this client's batches will expire there.")
        finally:
            self._mailbox.close()
            self._arrivals.close()
            self._client.close()

    def submit(self, order: Order) -> None:
        """Send a batch off, unless the journal has its result."""
        if not self._arrivals.resume(order):
            self._unsent.append(order)
            self._step(wait=0)

    def result(self, order: Order) -> bytes | memoryview:
        """Wait for a batch's packed result, and hand it over."""
        self._awaited = order
        while not order.is_done:
            self._step(wait=BEAT_SECONDS)
        return self._arrivals.take(order)

    def withdraw(self, orders: Iterable[Order]) -> None:
        """Give up on some batches."""
        for order in orders:
            self._recall(order)
            if order in self._unsent:
                self._unsent.remove(order)
        if not self.watch.is_away:
            with suppress(redis.RedisError):
                self._cancel_void_tickets()

    def _step(self, wait: float) -> None:
        """Receive, send and take stock. Receiving comes first, since it frees the broker's memory."""
        try:
            for reply in self._mailbox.take(0 if self._requests or self._may_send_batch() else wait):
                self._accept(unpack_reply(reply))
            self._cancel_void_tickets()
            self._send()
            if time.monotonic() >= self._next_stocktaking or self.watch.is_away:
                self._take_stock()
        except redis.RedisError as error:
            self.watch.bear_with_failure(error)
        else:
            self.watch.note_answer()

    def _may_send_batch(self) -> bool:
        return bool(self._unsent) and len(self._sent) < self.watch.ration.orders

    def _send(self) -> None:
        """Send the pieces that workers wait for, and then as many batches as Redis has room for."""
        try:
            while self._requests:
                self._send_piece(self._requests[0])
                self._requests.popleft()
            while self._may_send_batch():
                self._send_batch(self._unsent[0])
                self._unsent.popleft()
        except redis.ResponseError as error:
            if not is_full(error):
                raise
            self._make_room()

    def _send_piece(self, request: Reply) -> None:
        if order := self._sent.get(request.ticket):
            self._mailbox.send_piece(order.ticket, request.offset, order.piece_for(request))
            self.watch.note_progress()

    def _send_batch(self, order: Order) -> None:
        ration = self.watch.ration
        envelope = pack_envelope(order.batch, ration.piece, ration.backlog)
        order.ticket = self._mailbox.send(envelope, order.queue, order.deadline)
        order.piece, order.sends = ration.piece, order.sends + 1
        self._sent[order.ticket] = order

    def _make_room(self) -> None:
        # A batch that merely cannot be sent ahead may wait for as long as those before it take.
        if not self._requests and any(order.held_since for order in self._sent.values()):
            self.watch.note_progress()
        self.watch.bear_with_fullness()
        order = self._sent.get(self._requests[0].ticket) if self._requests else None
        if order and order.piece > self.watch.ration.piece:
            order.sends -= 1  # starting again with smaller pieces is no loss
            self._resend(order)

    def _accept(self, reply: Reply) -> None:
        if (order := self._sent.get(reply.ticket)) is None:
            if reply.kind not in ENDINGS:
                self._void_tickets.append(reply.ticket)
            return
        match reply.kind:
            case "part" | "done":
                self._accept_part(order, reply)
            case "send-batch" | "send-file":
                self._requests.append(reply)
            case "warning" if reply.text not in self._warnings:
                self._warnings.add(reply.text)
                log.warning("In %s: %s", order.label, reply.text)
            case "refused":
                raise ExecutionError(f"{order.label} was refused: {reply.text}")
            case "crashed":
                order.crashes += 1
                if order.crashes >= MAX_CRASHES:
                    raise ExecutionError(f"{order.label} crashed {order.crashes} times: {reply.text}")
                log.warning("Resending %s, which crashed: %s", order.label, reply.text)
                self._resend(order)

    def _accept_part(self, order: Order, reply: Reply) -> None:
        self.watch.note_progress()
        if reply.offset > order.received or order.received > MAX_BYTES:
            log.warning("Resending %s, as the broker has lost a part of its result.", order.label)
            self._resend(order)
        elif reply.offset == order.received:  # else it is a part that has come twice
            self._arrivals.add(order, reply, is_awaited=order is self._awaited)
            if order.is_done:
                del self._sent[order.ticket]

    def _recall(self, order: Order) -> None:
        """Void an order's ticket, and forget what has come of it."""
        if self._sent.pop(order.ticket, None):
            self._void_tickets.append(order.ticket)
        self._arrivals.drop(order)
        order.held_since = order.missing_since = None

    def _cancel_void_tickets(self) -> None:
        if self._void_tickets:
            self._mailbox.withdraw(self._void_tickets)
            self._void_tickets.clear()

    def _resend(self, order: Order) -> None:
        if order.sends >= MAX_SENDS:
            hint = "it may be ending its workers, perhaps for lack of memory; see their logs"
            problem = f"{order.label} was sent {order.sends} times and never came back"
            raise ExecutionError(f"{problem}: {self.watch.capacity.explain(hint)}")
        self._recall(order)
        self._unsent.appendleft(order)

    def _take_stock(self) -> None:
        orders = list(self._sent.values())
        queues = {order.queue for order in (*orders, *self._unsent)}
        self._mailbox.renew(queues)
        if lost := self.watch.find_lost(orders, queues):
            log.warning("Resending %d batch(es) that a worker or the broker has lost.", len(lost))
        for order in reversed(lost):
            self._resend(order)
        self._next_stocktaking = time.monotonic() + BEAT_SECONDS
