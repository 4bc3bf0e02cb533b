"""Where results wait for their turn: a batch's in memory, a run's on disk, and both in the journal.

A run's result leaves the journal as it is handed over, since its search then files it itself.
"""

import logging

from mixsplit.runtime.journal import Journal
from mixsplit_services.client.orders import Order
from mixsplit_services.client.spool import Spool
from mixsplit_services.wire import LARGEST_PIECE, Reply

log = logging.getLogger(__name__)


class Arrivals:
    """Keeps the ``parts`` of orders."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._spool = journal, Spool()
        self._has_resumed = False

    def resume(self, order: Order) -> bool:
        """Finish an order from the journal, if an earlier search has left its result there."""
        order.place = self._journal.place(order.batch)
        if (result := self._journal.read(order.place)) is None:
            return False
        if not self._has_resumed:
            self._has_resumed = True
            log.info("Resuming from the finished batches of an earlier search.")
        pieces = (memoryview(result)[at : at + LARGEST_PIECE] for at in range(0, len(result), LARGEST_PIECE))
        order.parts = [*map(self._spool.put, pieces)] if order.is_run else [result]
        order.is_done, order.batch = True, b""
        return True

    def add(self, order: Order, reply: Reply, is_awaited: bool) -> None:
        """Keep the next part of a result."""
        order.parts.append(self._spool.put(reply.body) if order.is_run and not is_awaited else reply.body)
        order.received += len(reply.body)
        if reply.kind == "done":
            order.is_done, order.batch = True, b""
            if not (order.is_run and is_awaited):
                self._journal.write(order.place, self._joined(order))

    def take(self, order: Order) -> bytes | memoryview:
        """Hand a finished result over."""
        result = self._joined(order)
        self.drop(order)
        if order.is_run:
            self._journal.remove(order.place)
        return result

    def drop(self, order: Order) -> None:
        """Forget the parts that have come."""
        self._spool.release(order.parts)
        order.parts, order.received = [], 0

    def close(self) -> None:
        """Free the disk."""
        self._spool.close()

    def _joined(self, order: Order) -> bytes | memoryview:
        pieces = [self._spool.read(part) for part in order.parts]
        return pieces[0] if len(pieces) == 1 else b"".join(pieces)
