"""How much a client may put into Redis, whose memory may be limited and is shared with other clients."""

import logging
import time
from dataclasses import dataclass
from typing import Any

import redis

from mixsplit_services.wire import LARGEST_PIECE, LEAST_PIECE, PIECES_AHEAD

MOST_BYTES = 2**30
_ORDERS_PER_THREAD = 4
_PIECES_PER_THREAD = _ORDERS_PER_THREAD + 2 * PIECES_AHEAD
_CALM_SECONDS = 10.0
_BLAME_SECONDS = 20.0
_NEARLY_FULL = 0.9
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ration:
    """The bytes in a piece, and how many batches and how many parts of results may wait in Redis."""

    piece: int
    orders: int
    backlog: int


class Capacity:
    """A client's share: half of what was free when it came, and less for a while after Redis was full."""

    def __init__(self, client: redis.Redis) -> None:
        self._client: Any = client
        self._first: dict[str, Any] = {}
        self._latest: dict[str, Any] = {}
        self._may_ask = True
        self._room = MOST_BYTES
        self._changed_at = 0.0
        self._full_at: float | None = None

    def ration(self, threads: int) -> Ration:
        """Divide the share among the workers' threads."""
        piece = self._room // (_PIECES_PER_THREAD * max(threads, 1))
        piece = min(max(piece, LEAST_PIECE), LARGEST_PIECE)
        pieces = max(self._room // piece, _PIECES_PER_THREAD)
        return Ration(piece, orders=pieces // 2, backlog=pieces // 4)

    def look(self, threads: int) -> None:
        """Ask Redis for its limit, and whether it has dropped keys. Not every Redis user may ask."""
        before = self._latest
        try:
            self._latest = self._client.info() if self._may_ask else {}
        except redis.ResponseError:
            self._may_ask = False
        self._first = self._first or self._latest
        if before and self._latest.get("evicted_keys", 0) > before.get("evicted_keys", 0):
            self.shrink(threads)
        elif time.monotonic() > self._changed_at + _CALM_SECONDS:
            self._room, self._changed_at = min(2 * self._room, MOST_BYTES), time.monotonic()
        if limit := self._latest.get("maxmemory"):
            self._room = max(min(self._room, (limit - self._first["used_memory"]) // 2), LEAST_PIECE)

    def shrink(self, threads: int) -> None:
        """Send less from now on, since Redis has been full."""
        if self._full_at is None:
            log.warning("Sending less at a time, as %s.", self._limit_reached())
        in_use = _PIECES_PER_THREAD * max(threads, 1) * self.ration(threads).piece
        self._room = max(min(self._room, in_use) // 2, LEAST_PIECE)
        self._full_at = self._changed_at = time.monotonic()

    def explain(self, symptom: str) -> str:
        """Return Redis's limit if it is the likely cause of lost batches or workers, else the symptom."""
        limit = self._latest.get("maxmemory")
        was_full = self._full_at is not None and time.monotonic() < self._full_at + _BLAME_SECONDS
        if was_full or (limit and self._latest["used_memory"] > _NEARLY_FULL * limit):
            return f"{self._limit_reached()}; raise the limit, or free what else Redis holds"
        if not self._may_ask:
            return f"{symptom}; or else Redis drops keys at its maxmemory, which this user may not see (INFO)"
        return symptom

    def _limit_reached(self) -> str:
        limit, policy = self._latest.get("maxmemory"), self._latest.get("maxmemory_policy")
        setting = f"maxmemory {limit / 2**20:.1f} MiB, policy {policy}" if limit else "maxmemory"
        return f"Redis has reached its memory limit ({setting})"
