"""Where batches and replies wait in Redis.

Celery carries only a ticket, ``CLIENT.NUMBER``. The batch lies in its client's hash, spared the base64 and
JSON that Celery would wrap it in, and the reply goes to its client's list. Deleting a batch withdraws it:
a worker neither starts nor answers a ticket whose batch is gone.
"""

import json
import re
import secrets
from collections.abc import Iterable
from typing import Any

import redis

from mixsplit_services.presence import Presence, present
from mixsplit_services.queues import PREFIX, Queue

KEEP_SECONDS = 600
"""How long Redis keeps the batches, replies and tickets of a client that no longer asks after them."""
_CLIENTS, _BATCHES, _REPLIES = (f"{PREFIX}{name}:" for name in ("client", "batches", "replies"))
_TICKET = re.compile(r"[0-9a-f]{32}\.[0-9]{1,18}")
_ANSWER = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 1 then
    redis.call('RPUSH', KEYS[2], ARGV[2])
    redis.call('EXPIRE', KEYS[2], ARGV[3])
    redis.call('HDEL', KEYS[1], ARGV[1])
end
"""


def is_ticket(text: object) -> bool:
    """Tell whether a Celery task's id has the form of a ticket."""
    return isinstance(text, str) and bool(_TICKET.fullmatch(text))


def _owner(ticket: str) -> str:
    return ticket.partition(".")[0]


def fetch(client: redis.Redis, ticket: str) -> bytes | None:
    """Return a ticket's batch, unless it has been answered or withdrawn."""
    batch: Any = client.hget(_BATCHES + _owner(ticket), ticket)
    return batch if isinstance(batch, bytes) else None


def answer(client: redis.Redis, ticket: str, reply: bytes) -> None:
    """Exchange a batch for its reply, in one step. Only the first reply to a batch counts."""
    keys = (_BATCHES + _owner(ticket), _REPLIES + _owner(ticket))
    client.eval(_ANSWER, len(keys), *keys, ticket, reply, KEEP_SECONDS)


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
    """One client's batches and replies."""

    def __init__(self, client: redis.Redis) -> None:
        self._client, self._name = client, secrets.token_hex(16)
        self._batches, self._replies = _BATCHES + self._name, _REPLIES + self._name
        self._presence = Presence(client, _CLIENTS + self._name)
        self._issued = 0

    def new_ticket(self) -> str:
        """Return a ticket that no client has used."""
        self._issued += 1
        return f"{self._name}.{self._issued}"

    def put(self, ticket: str, batch: bytes) -> None:
        """Lay a batch out for the worker that gets its ticket."""
        pipeline: Any = self._client.pipeline()
        pipeline.hset(self._batches, ticket, batch).expire(self._batches, KEEP_SECONDS).execute()

    def take(self, wait: float) -> bytes | None:
        """Return the next reply, waiting up to ``wait`` seconds for one."""
        popped: Any = self._client.blpop([self._replies], wait) if wait else self._client.lpop(self._replies)
        reply = popped[1] if wait and popped else popped
        return reply if isinstance(reply, bytes) else None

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

    def sweep(self, leaving: bool = False) -> None:
        """Delete all that belongs to clients that have gone, and to this one if it is ``leaving``.

        Should a live client be taken for gone as it reconnects, it finds its batches lost and resends them.
        """
        owners = _names(self._client, _BATCHES) | _names(self._client, _REPLIES)
        tickets = queued(self._client, filled_queues(self._client))
        staying = present(self._client, _CLIENTS) - {self._name if leaving else ""}
        pipeline: Any = self._client.pipeline()
        for owner in (owners | {self._name}) - staying:
            pipeline.delete(_BATCHES + owner, _REPLIES + owner)
        for ticket, messages in tickets.items():
            if _owner(ticket) not in staying:
                for queue, message in messages:
                    pipeline.lrem(queue.key, 0, message)
        pipeline.execute()

    def close(self) -> None:
        """Disconnect."""
        self._presence.close()
