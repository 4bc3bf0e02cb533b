"""Where batches, pieces and replies wait in Redis, and the client's side of that.

Celery carries only a ticket, ``CLIENT.NUMBER``, which is good for one try. The batch's envelope lies in its
client's hash, spared the base64 and JSON that Celery would wrap it in, and replies go to its client's list.
Deleting an envelope withdraws its batch: a worker neither starts nor answers a ticket that has none.
"""

import json
import re
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import redis

from mixsplit_services.presence import Presence, present
from mixsplit_services.queues import PREFIX, Queue

TASK_NAME = "mixsplit.run_batch"
MAX_DEADLINE = 1e6
KEEP_SECONDS = 600
"""How long Redis keeps the batches, replies and tickets of a client that no longer asks after them."""
OFFSET_BYTES = 8
"""A piece begins with its offset."""
_CLIENTS, _BATCHES, _REPLIES, _PIECES = (
    f"{PREFIX}{name}:" for name in ("client", "batches", "replies", "pieces")
)
_TICKET = re.compile(r"[0-9a-f]{32}\.[0-9]{1,18}")


@dataclass(frozen=True)
class Address:
    """The keys that belong to a ticket, and the channel on which its client is present."""

    batches: str
    replies: str
    pieces: str
    channel: str

    @classmethod
    def of(cls, ticket: str) -> Self:
        """Return a ticket's address."""
        owner = _owner(ticket)
        return cls(_BATCHES + owner, _REPLIES + owner, _PIECES + ticket, _CLIENTS + owner)


def is_ticket(text: object) -> bool:
    """Tell whether a Celery task's id has the form of a ticket."""
    return isinstance(text, str) and bool(_TICKET.fullmatch(text))


def _owner(ticket: str) -> str:
    return ticket.partition(".")[0]


def queued(client: redis.Redis, queues: Iterable[Queue]) -> dict[str, list[tuple[Queue, bytes]]]:
    """Return each ticket that waits in these queues, with the Celery messages that carry it."""
    queues, pipeline = list(queues), client.pipeline(transaction=False)
    for queue in queues:
        pipeline.lrange(queue.key, 0, -1)
    found: dict[str, list[tuple[Queue, bytes]]] = {}
    for queue, messages in zip(queues, pipeline.execute(), strict=True):
        for message in messages:
            try:
                ticket = json.loads(message)["headers"]["id"]
            except (ValueError, KeyError, TypeError):
                continue
            if is_ticket(ticket):
                found.setdefault(ticket, []).append((queue, message))
    return found


def _names(client: redis.Redis, prefix: str) -> set[str]:
    keys = client.scan_iter(match=f"{prefix}*", count=10_000)
    return {key.decode(errors="replace").removeprefix(prefix) for key in keys}


def filled_queues(client: redis.Redis) -> list[Queue]:
    """Return every queue that holds a ticket."""
    names = (f"queue:{name}" for name in _names(client, f"{PREFIX}queue:"))
    return [queue for queue in map(Queue.parse, names) if queue]


class Mailbox:
    """One client's batches and replies. What deletes is no transaction, as a full Redis refuses those."""

    def __init__(self, client: redis.Redis) -> None:
        self._client, self._name = client, secrets.token_hex(16)
        self._batches, self._replies = _BATCHES + self._name, _REPLIES + self._name
        self._presence = Presence(client, _CLIENTS + self._name)
        self._issued = 0

    def send(self, envelope: bytes, queue: Queue, deadline: float) -> str:
        """Lay an envelope out, and queue and return a new ticket for it, good for ``deadline`` seconds."""
        self._issued += 1
        ticket = f"{self._name}.{self._issued}"
        # A worker reads no more of a Celery message than this, so a client need not import Celery.
        message = {"headers": {"task": TASK_NAME, "id": ticket, "timelimit": [deadline, None]}}
        pipeline: Any = self._client.pipeline()
        pipeline.hset(self._batches, ticket, envelope).expire(self._batches, KEEP_SECONDS)
        pipeline.lpush(queue.key, json.dumps(message)).expire(queue.key, KEEP_SECONDS).execute()
        return ticket

    def send_piece(self, ticket: str, offset: int, piece: bytes) -> None:
        """Give a ticket's worker a piece that it has asked for."""
        pipeline: Any = self._client.pipeline()
        pipeline.rpush(_PIECES + ticket, offset.to_bytes(OFFSET_BYTES) + piece)
        pipeline.expire(_PIECES + ticket, KEEP_SECONDS).execute()

    def take(self, wait: float) -> Iterator[bytes]:
        """Yield the replies that are there now, after waiting up to ``wait`` seconds for the first."""
        client: Any = self._client
        if wait:
            if not (popped := client.blpop([self._replies], wait)):
                return
            yield popped[1]
        for _ in range(client.llen(self._replies)):
            if reply := client.lpop(self._replies):
                yield reply

    def renew(self, queues: Iterable[Queue]) -> None:
        """Show that this client is alive, and put off the expiry of what it waits for."""
        self._presence.renew()
        pipeline = self._client.pipeline(transaction=False)
        for key in (self._batches, self._replies, *(queue.key for queue in queues)):
            pipeline.expire(key, KEEP_SECONDS)
        pipeline.execute()

    def withdraw(self, tickets: list[str]) -> None:
        """Take some batches back."""
        self._client.hdel(self._batches, *tickets)
        self._client.delete(*(_PIECES + ticket for ticket in tickets))

    def sweep(self, leaving: bool = False) -> None:
        """Delete all that belongs to clients that have gone, and to this one if it is ``leaving``.

        Should a live client be taken for gone as it reconnects, it finds its batches lost and resends them.
        """
        owners = _names(self._client, _BATCHES) | _names(self._client, _REPLIES)
        pulling = _names(self._client, _PIECES)
        tickets = queued(self._client, filled_queues(self._client))
        staying = present(self._client, _CLIENTS) - {self._name if leaving else ""}
        pipeline: Any = self._client.pipeline(transaction=False)
        for owner in (owners | {self._name}) - staying:
            pipeline.delete(_BATCHES + owner, _REPLIES + owner)
        for ticket in pulling:
            if _owner(ticket) not in staying:
                pipeline.delete(_PIECES + ticket)
        for ticket, messages in tickets.items():
            if _owner(ticket) not in staying:
                for queue, message in messages:
                    pipeline.lrem(queue.key, 0, message)
        pipeline.execute()

    def close(self) -> None:
        """Disconnect."""
        self._presence.close()
