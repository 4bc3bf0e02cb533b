"""A task as its client holds it, from its first sending until its result is taken."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from mixsplit.errors import InputError, UnreadableInputError
from mixsplit.runtime.tasks import Task, TaskFile
from mixsplit_services.client.spool import Part
from mixsplit_services.mailbox import MAX_DEADLINE
from mixsplit_services.queues import Queue
from mixsplit_services.wire import Reply, pack_task

BYTES_PER_DEADLINE = 5_000_000
"""About the bytes of mzML that make one batch. A larger task gets more time in proportion."""


@dataclass(eq=False, kw_only=True)
class Order:
    """One batch on its way, on which a worker may spend ``deadline`` seconds.

    One that ``is_run`` takes a file or a whole library, and so may take long and have a large result.
    ``place`` is its place in the journal. ``ticket``, ``piece`` and ``parts`` are those of the latest try.
    Times are those of `time.monotonic`.
    """

    queue: Queue
    batch: bytes
    label: str
    file: TaskFile | None
    is_run: bool
    deadline: float
    place: Path = field(init=False)
    ticket: str = ""
    piece: int = 0
    parts: list[Part] = field(default_factory=list)
    received: int = 0
    is_done: bool = False
    sends: int = 0
    crashes: int = 0
    held_since: float | None = None
    missing_since: float | None = None

    @classmethod
    def of(cls, task: Task, queue: Queue, batch_deadline: float) -> Self:
        """Return a task's order."""
        batch = pack_task(task, queue)
        size = len(batch) + (task.file.size if task.file else 0)
        deadline = min(batch_deadline * max(size / BYTES_PER_DEADLINE, 1), MAX_DEADLINE)
        is_run = bool(task.file or task.is_whole)
        return cls(
            queue=queue, batch=batch, label=task.label, file=task.file, is_run=is_run, deadline=deadline
        )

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
