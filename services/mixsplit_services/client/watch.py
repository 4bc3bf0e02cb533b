"""Watching over workers and broker: who is there, which batches are lost, and how long to bear with a fault.

A ticket must be in its queue or on a live worker's card. One that stays in neither place is lost.
"""

import logging
import time

import redis

from mixsplit.errors import ExecutionError
from mixsplit_services.broker import Broker
from mixsplit_services.client.capacity import Capacity, Ration
from mixsplit_services.client.orders import Order
from mixsplit_services.mailbox import queued
from mixsplit_services.presence import BEAT_SECONDS, Card, live_workers, unserved
from mixsplit_services.queues import Queue
from mixsplit_services.status import explain_unserved

LOST_SECONDS = 4 * BEAT_SECONDS
"""How long a ticket may be nowhere: a worker's card shows it only at the next beat."""
STARTUP_SECONDS = 4.0
"""How long `Watch.require` waits for workers that may have been started along with the client."""
_PAUSE_SECONDS = 0.25
_RESUME = "Run the same command again to resume."
log = logging.getLogger(__name__)


class Watch:
    """Bears with a broker that is away or full, or a queue without a worker, for ``patience`` seconds."""

    def __init__(self, broker: Broker, client: redis.Redis, patience: float) -> None:
        self._broker, self._client, self._patience = broker, client, patience
        self.capacity = Capacity(client)
        self._workers: list[Card] = []
        self._unserved_since: dict[Queue, float] = {}
        self._away_since: float | None = None
        self._idle_since: float | None = None
        self._full_since: float | None = None

    @property
    def is_away(self) -> bool:
        """Whether the broker failed at the last try."""
        return self._away_since is not None

    @property
    def ration(self) -> Ration:
        """What may wait in Redis now."""
        return self.capacity.ration(self.threads())

    def threads(self, queues: set[Queue] | None = None) -> int:
        """Return how many batches the workers can do at once, of these queues or of any."""
        return sum(card.threads for card in self._workers if queues is None or queues & set(card.queues))

    def look(self) -> None:
        """Ask for the workers, and for Redis's memory."""
        self._workers = live_workers(self._client)
        self.capacity.look(self.threads())

    def require(self, queues: set[Queue]) -> None:
        """Raise ExecutionError, within a few seconds, unless each of these queues has a worker."""
        give_up = time.monotonic() + STARTUP_SECONDS
        while True:
            try:
                self.look()
                if not (missing := unserved(queues, self._workers)):
                    return
                failure = ExecutionError(self._explain(missing))
            except redis.RedisError as error:
                failure = self._broker.failure(error)
            if time.monotonic() > give_up:
                raise failure
            time.sleep(_PAUSE_SECONDS)

    def find_lost(self, orders: list[Order], queues: set[Queue]) -> list[Order]:
        """Return the sent orders that are lost. Raise ExecutionError if ``queues`` have stalled too long."""
        waiting = queued(self._client, queues)
        self.look()
        held, now = {ticket for card in self._workers for ticket in card.tickets}, time.monotonic()
        for order in orders:
            order.held_since = (order.held_since or now) if order.ticket in held else None
            # A worker ends a batch at its deadline; one that holds it much longer has hung.
            is_running = order.held_since and now - order.held_since < order.deadline + self._patience
            is_missing = not is_running and order.ticket not in waiting
            order.missing_since = (order.missing_since or now) if is_missing else None

        self._await_workers(missing := unserved(queues, self._workers), now)
        is_idle = any(order.ticket in waiting for order in orders) and not (held or missing)
        self._idle_since = (self._idle_since or now) if is_idle else None
        if self._idle_since and now - self._idle_since > self._patience + LOST_SECONDS:
            raise ExecutionError(f"the workers are idle, yet take no batches; restart them. {_RESUME}")
        return [order for order in orders if order.missing_since and now - order.missing_since > LOST_SECONDS]

    def note_progress(self) -> None:
        """Note that a worker has answered, or that Redis has taken a piece."""
        self._idle_since = self._full_since = None

    def note_answer(self) -> None:
        """Note that the broker has answered."""
        if self.is_away:
            log.info("The broker is back.")
        self._away_since = None

    def bear_with_failure(self, error: Exception) -> None:
        """Pause after a failed command, or raise ExecutionError if they have failed for too long."""
        if self._away_since is None:
            self._away_since, cause = time.monotonic(), self._broker.cause(error)
            log.warning("The broker failed (%s); trying again for up to %g s.", cause, self._patience)
        elif time.monotonic() - self._away_since > self._patience:
            raise ExecutionError(f"{self._broker.failure(error)}. {_RESUME}") from None
        self._unserved_since, self._idle_since = {}, None
        time.sleep(_PAUSE_SECONDS)

    def bear_with_fullness(self) -> None:
        """Cut the ration and pause, or raise ExecutionError if Redis is full and nothing moves for long."""
        self.look()
        self.capacity.shrink(self.threads())
        self._full_since = self._full_since or time.monotonic()
        if time.monotonic() - self._full_since > self._patience:
            raise ExecutionError(f"{self.capacity.explain('Redis is full')}. {_RESUME}")
        time.sleep(_PAUSE_SECONDS / 5)

    def _await_workers(self, missing: list[Queue], now: float) -> None:
        known = self._unserved_since
        self._unserved_since = {queue: known.get(queue, now) for queue in missing}
        if missing and now - min(self._unserved_since.values()) > self._patience:
            raise ExecutionError(f"{self._explain(missing)}. {_RESUME}")
        if not known.keys() >= set(missing):
            log.warning("Waiting up to %g s, as %s.", self._patience, self._explain(missing))

    def _explain(self, missing: list[Queue]) -> str:
        return self.capacity.explain(explain_unserved(missing, self._workers, self._broker))
