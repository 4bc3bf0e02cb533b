"""A worker's side of the mailbox: all that passes between it and a client over one ticket.

Whatever is large goes in pieces, and only as fast as the other side takes them.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import redis

from mixsplit_services.broker import Broker, is_full
from mixsplit_services.mailbox import KEEP_SECONDS, OFFSET_BYTES, Address
from mixsplit_services.wire import ENDINGS, PIECES_AHEAD, Envelope, Kind, Reply, pack_reply

ASK_AGAIN_SECONDS = 5
_TRIES = 4
_LONGEST_PAUSE = 0.25
# A full Redis lets a script add to it once the script has deleted something. So a last reply, which takes
# its batch's place, always gets in, and so does any reply when none is waiting.
_REPLY = """
if redis.call('HEXISTS', KEYS[1], ARGV[1]) == 0 then return 0 end
if ARGV[4] == '1' then
    redis.call('HDEL', KEYS[1], ARGV[1])
    redis.call('DEL', KEYS[3])
elseif redis.call('LLEN', KEYS[2]) == 0 then
    redis.call('DEL', KEYS[2])
end
redis.call('RPUSH', KEYS[2], ARGV[2])
redis.call('EXPIRE', KEYS[2], ARGV[3])
return 1
"""


class AbandonedError(Exception):
    """The client no longer wants the batch or, if a cause is given, cannot be reached and will resend it."""


class Exchange:
    """One ticket's traffic. Any step may raise AbandonedError."""

    def __init__(self, broker: Broker, client: redis.Redis, ticket: str) -> None:
        self._broker, self._ticket, self._address = broker, ticket, Address.of(ticket)
        self._client: Any = client

    def fetch(self) -> bytes:
        """Return the packed envelope."""
        if (envelope := self._persist(self._client.hget, self._address.batches, self._ticket)) is None:
            raise AbandonedError
        return bytes(envelope)

    def pull(self, request: Kind, size: int, piece: int) -> Iterator[memoryview]:
        """Yield ``size`` bytes of the batch or of its file, asking for a few pieces ahead."""
        received = asked = silent_seconds = 0
        patience = ASK_AGAIN_SECONDS
        while received < size:
            while asked < min(size, received + PIECES_AHEAD * piece):
                self.say(request, offset=asked)
                asked += piece
            if popped := self._persist(self._client.blpop, [self._address.pieces], 1):
                offset = int.from_bytes(popped[1][:OFFSET_BYTES])
                content = memoryview(popped[1])[OFFSET_BYTES:]
                if offset == received and len(content) == min(piece, size - received):
                    received, silent_seconds = received + len(content), 0
                    yield content
                continue
            self._require_client()
            silent_seconds = 0 if self._backlog() else silent_seconds + 1
            if silent_seconds >= patience:  # a broken connection took the request or the piece with it
                asked, silent_seconds, patience = received, 0, 2 * patience

    def deliver(self, result: bytes, envelope: Envelope) -> None:
        """Send a packed result."""
        *offsets, last = range(0, len(result), envelope.piece)
        for offset in offsets:
            self._await_backlog_below(envelope.backlog)
            self.say("part", memoryview(result)[offset : offset + envelope.piece], offset)
        self.say("done", memoryview(result)[last:], last)

    def warn(self, text: str) -> None:
        """Show the client's user a warning."""
        self.say("warning", text.encode(errors="replace"))

    def say(self, kind: Kind, body: bytes | memoryview = b"", offset: int = 0) -> None:
        """Send one reply. While Redis is full, it waits here."""
        keys = (self._address.batches, self._address.replies, self._address.pieces)
        reply = pack_reply(Reply(self._ticket, kind, body, offset))
        words = (_REPLY, len(keys), *keys, self._ticket, reply, KEEP_SECONDS, int(kind in ENDINGS))
        while True:
            try:
                if not self._persist(self._client.eval, *words):
                    raise AbandonedError
                return
            except redis.ResponseError:
                time.sleep(_LONGEST_PAUSE / 10)
                self._require_client()
                self._await_backlog_below(1)

    def _backlog(self) -> int:
        return int(self._persist(self._client.llen, self._address.replies))

    def _await_backlog_below(self, limit: int) -> None:
        pause = 0.002
        while self._backlog() >= limit:
            self._require_client()
            time.sleep(pause := min(2 * pause, _LONGEST_PAUSE))

    def _require_client(self) -> None:
        ((_, listeners),) = self._persist(self._client.pubsub_numsub, self._address.channel)
        if not (listeners and self._persist(self._client.hexists, self._address.batches, self._ticket)):
            raise AbandonedError

    def _persist(self, command: Callable[..., Any], *words: object) -> Any:
        """Try a command a few times. The only error of Redis's that gets out is that it is full."""
        for tried in range(_TRIES):
            if tried:
                time.sleep(_LONGEST_PAUSE * tried)
            try:
                return command(*words)
            except redis.RedisError as error:
                if is_full(error):
                    raise
                cause = self._broker.cause(error)
        raise AbandonedError(cause)
