"""A task as its client holds it, from its first sending until its result is taken."""

from dataclasses import dataclass, field
from pathlib import Path

from mixsplit.errors import InputError, UnreadableInputError
from mixsplit.runtime.tasks import TaskFile
from mixsplit_services.client.spool import Part
from mixsplit_services.mailbox import MAX_DEADLINE
from mixsplit_services.queues import Queue
from mixsplit_services.wire import Reply

BYTES_PER_DEADLINE = 50_000_000
"""A task with more than this, in its file and its message, gets more time in proportion."""


@dataclass(eq=False)
class Order:
    """One batch on its way. ``place`` is its place in the journal, if it has one.

    ``ticket``, ``piece`` and ``parts`` are those of the latest try. Times are those of `time.monotonic`.
    """

    queue: Queue
    batch: bytes
    label: str
    file: TaskFile | None
    place: Path | None
    ticket: str = ""
    piece: int = 0
    parts: list[Part] = field(default_factory=list)
    received: int = 0
    is_done: bool = False
    sends: int = 0
    crashes: int = 0
    held_since: float | None = None
    missing_since: float | None = None

    def deadline(self, batch_deadline: float) -> float:
        """Return the seconds that a worker may spend on it."""
        size = len(self.batch) + (self.file.size if self.file else 0)
        return min(batch_deadline * max(size / BYTES_PER_DEADLINE, 1), MAX_DEADLINE)

    def piece_for(self, request: Reply) -> bytes:
        """Return the piece of the batch, or of the file, that a worker asks for."""
        if request.kind == "send-batch":
            return self.batch[request.offset : request.offset + self.piece]
        if not self.file or request.offset >= self.file.size:
            return b""
        size = min(self.piece, self.file.size - request.offset)
        try:
            with self.file.path.open("rb") as file:
                file.seek(request.offset)
                piece = file.read(size)
        except OSError as error:
            raise UnreadableInputError(self.file.path, f"cannot be read: {error.strerror}") from error
        if len(piece) < size:
            raise InputError(self.file.path, "has changed since the search began")
        return piece
