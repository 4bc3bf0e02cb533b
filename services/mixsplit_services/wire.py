"""What clients and workers send each other: batches, their envelopes, and replies."""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from mixsplit.errors import ExecutionError
from mixsplit.runtime.messages import Message, pack, unpack
from mixsplit.runtime.tasks import Task, TaskFile, checking
from mixsplit_services.queues import Queue

MAX_BYTES = 2**32
"""The largest batch or result. A file may have any size."""
LEAST_PIECE, LARGEST_PIECE = 2**15, 2**22
PIECES_AHEAD = 2
"""How many pieces a worker's thread may have on their way, in each direction."""
_ENVELOPE = struct.Struct("<QII")
_HEAD_LENGTH = 200

Kind = Literal["done", "refused", "crashed", "part", "send-batch", "send-file", "warning"]
ENDINGS = ("done", "refused", "crashed")


@dataclass(frozen=True)
class Reply:
    """What a worker says about a ticket. One of the `ENDINGS` is its last word.

    A packed result comes as any number of ``part`` and then ``done``, each with the bytes from ``offset`` on.
    ``send-batch`` and ``send-file`` ask for the piece at ``offset``. The body of the others is a text, in
    UTF-8: a ``refused`` batch would be refused again, while one that ``crashed`` deserves another try.
    """

    ticket: str
    kind: Kind
    body: bytes | memoryview = b""
    offset: int = 0

    @property
    def text(self) -> str:
        """The body as text."""
        return str(self.body, errors="replace")


@dataclass(frozen=True)
class Envelope:
    """What waits in Redis for a worker: a batch of ``size`` bytes, left out if it exceeds one ``piece``.

    The worker holds a result's next part back while ``backlog`` replies wait for the client.
    """

    size: int
    piece: int
    backlog: int
    batch: bytes


@dataclass(frozen=True)
class WantedFile:
    """A client's file. ``paths`` are the names along its path as given, and along that with no links."""

    paths: list[list[str]]
    size: int
    fingerprint: str

    @property
    def name(self) -> str:
        """The name that the task must see."""
        return self.paths[0][-1]


def is_plain_name(name: str) -> bool:
    """Tell whether a name can only mean an entry of the folder that it is joined to."""
    return name not in ("", ".", "..") and "/" not in name and "\0" not in name


def pack_bounded(message: Message) -> bytes:
    """Return a message as bytes that the other side will take."""
    if len(data := pack(message)) > MAX_BYTES:
        cause = f"it has {len(data):,} bytes, and the limit is {MAX_BYTES:,}"
        raise ExecutionError(f"a message cannot be sent: {cause}")
    return data


def pack_task(task: Task, queue: Queue) -> bytes:
    """Return a task as a batch. The bytes hold all that its result depends on, and not its label."""
    file = task.file and _file_fields(task.file)
    return pack_bounded({"queue": queue.name, "kind": task.kind, "message": task.message, "file": file})


def _file_fields(file: TaskFile) -> list[object]:
    paths = dict.fromkeys([file.path.absolute(), Path(os.path.realpath(file.path))])
    return [[[os.fsencode(name) for name in path.parts[1:]] for path in paths], file.size, file.fingerprint]


def unpack_task(data: bytes, served: list[Queue]) -> tuple[Task, WantedFile | None]:
    """Undo `pack_task`, if the batch is meant for one of these queues. The file is yet to be found."""
    match unpack(data):
        case {"queue": str(name), "kind": str(kind), "message": dict(body), "file": file, **rest} if not rest:
            for queue in served:
                if queue.name == name:
                    task = Task(kind, body, queue.shard if queue.is_shard else None, is_whole=queue.is_whole)
                    return task, None if file is None else _wanted_file(file)
            raise ExecutionError("the batch is for another version, library or shard")
    raise ExecutionError("a message is malformed: it is not a batch")


def _wanted_file(fields: Any) -> WantedFile:
    with checking("a task's file"):
        paths, size, fingerprint = fields
        file = WantedFile([[os.fsdecode(name) for name in path] for path in paths], size, fingerprint)
        if not (len(paths) <= 2 and is_plain_name(file.name) and isinstance(size, int) and size >= 0):
            raise ValueError("it is not a name and a size")
    return file


def pack_envelope(batch: bytes, piece: int, backlog: int) -> bytes:
    """Return the envelope of a batch."""
    return _ENVELOPE.pack(len(batch), piece, backlog) + (batch if len(batch) <= piece else b"")


def unpack_envelope(data: bytes) -> Envelope:
    """Undo `pack_envelope`."""
    if len(data) >= _ENVELOPE.size:
        size, piece, backlog = _ENVELOPE.unpack_from(data)
        if size <= MAX_BYTES and LEAST_PIECE <= piece <= LARGEST_PIECE and backlog > 0:
            return Envelope(size, piece, backlog, data[_ENVELOPE.size :])
    raise ExecutionError("a message is malformed: it has no envelope")


def pack_reply(reply: Reply) -> bytes:
    """Return a reply as one line, and then its body."""
    return f"{reply.ticket} {reply.kind} {reply.offset}\n".encode() + reply.body


def unpack_reply(data: bytes) -> Reply:
    """Undo `pack_reply`, without copying the body."""
    head, newline, _ = data[:_HEAD_LENGTH].partition(b"\n")
    body = memoryview(data)[len(head) + 1 :]
    match head.decode("ascii", errors="replace").split(" "):
        case [ticket, word, offset] if newline and offset.isdigit() and len(body) <= LARGEST_PIECE:
            for kind in get_args(Kind):
                if word == kind:
                    return Reply(ticket, kind, body, int(offset))
    raise ExecutionError("a worker's reply is malformed")
