"""Who is there: workers and clients each listen on a channel of their own, on which nothing is ever said.

Redis drops a subscription as its connection closes, so a killed process is known to be gone at once.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

import redis

from mixsplit_services.queues import PREFIX, Queue

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 15
"""A worker that is still connected, but has not renewed its card for this long, counts as gone."""
_WORKERS = f"{PREFIX}worker:"
# A full Redis lets a script add to it once the script has deleted something.
_POST = "redis.call('DEL', KEYS[1]) redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])"


class Presence:
    """A subscription that shows this process to be alive."""

    def __init__(self, client: redis.Redis, channel: str) -> None:
        self._listener: Any = client.pubsub()
        self._channel = channel

    def renew(self) -> None:
        """Subscribe again, which also reconnects after the broker has been away."""
        try:
            self._listener.subscribe(self._channel)
            self._listener.get_message(timeout=BEAT_SECONDS)
            while self._listener.get_message():
                pass
        except redis.RedisError:
            self.close()
            raise

    def close(self) -> None:
        """Leave."""
        self._listener.close()


def present(client: redis.Redis, prefix: str) -> set[str]:
    """Return the names of those present on channels that begin with ``prefix``."""
    channels: Any = client.pubsub_channels(f"{prefix}*")
    return {channel.decode(errors="replace").removeprefix(prefix) for channel in channels}


@dataclass(frozen=True)
class Throughput:
    """What a worker has done since its start; its rates, and the share of its threads at work, of late."""

    tasks_done: int = 0
    spectra_done: int = 0
    tasks_per_second: float = 0.0
    spectra_per_second: float = 0.0
    busy_share: float = 0.0


@dataclass(frozen=True)
class Card:
    """What a worker says of itself at each beat. ``tickets`` are those that it is working on."""

    name: str
    threads: int
    queues: tuple[Queue, ...]
    tickets: tuple[str, ...] = ()
    throughput: Throughput = field(default_factory=Throughput)

    @property
    def key(self) -> str:
        """The name of both its key and its worker's channel."""
        return _WORKERS + self.name

    def post(self, client: redis.Redis) -> None:
        """Put the card up for `SILENCE_SECONDS`."""
        fields = {**vars(self), "queues": [queue.name for queue in self.queues]}
        client.eval(_POST, 1, self.key, json.dumps(fields, default=vars), SILENCE_SECONDS)

    @classmethod
    def parse(cls, text: bytes | None) -> Self | None:
        """Read a posted card; None if it has expired, or is of a protocol that this one cannot read."""
        try:
            fields = json.loads(text or b"")
            queues = tuple(queue for queue in map(Queue.parse, fields["queues"]) if queue)
            tickets = tuple(map(str, fields["tickets"]))
            figures = dict(fields.get("throughput", {}))
            zeros = vars(Throughput()).items()
            throughput = Throughput(**{name: type(zero)(figures.get(name, 0)) for name, zero in zeros})
            card = cls(str(fields["name"]), int(fields["threads"]), queues, tickets, throughput)
        except (ValueError, KeyError, TypeError, OverflowError):
            return None
        return card if queues else None


def live_workers(client: redis.Redis) -> list[Card]:
    """Return the card of every worker that is connected and beating."""
    keys = [_WORKERS + name for name in sorted(present(client, _WORKERS))]
    texts: Any = client.mget(keys) if keys else []
    return [card for card in map(Card.parse, texts) if card]


def unserved(queues: Iterable[Queue], workers: Iterable[Card]) -> list[Queue]:
    """Return the queues that no worker takes from."""
    return sorted(set(queues).difference(*(worker.queues for worker in workers)))
