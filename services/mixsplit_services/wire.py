"""What clients and workers send each other: batches and replies."""

from dataclasses import dataclass
from typing import Literal, get_args

from mixsplit.errors import ExecutionError
from mixsplit.runtime import messages
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Task
from mixsplit_services.queues import Queue

MAX_BYTES = 256 * 2**20
"""The largest batch or result: half of what Redis takes in one value."""

Ending = Literal["done", "refused", "crashed"]


@dataclass(frozen=True)
class Reply:
    """A worker's answer to a ticket. ``body`` is the packed result if ``done``, and else the cause in UTF-8.

    A ``refused`` batch would be refused again; one that ``crashed`` deserves another try.
    """

    ticket: str
    ending: Ending
    body: bytes


def pack(message: Message) -> bytes:
    """Return a message as bytes that Redis can hold."""
    if len(data := messages.pack(message)) > MAX_BYTES:
        cause = f"it has {len(data):,} bytes, and the limit is {MAX_BYTES:,}"
        raise ExecutionError(f"a message cannot be sent: {cause}")
    return data


def unpack(data: bytes) -> Message:
    """Undo `pack`."""
    if len(data) > MAX_BYTES:
        raise ExecutionError("a message is malformed: it is too large")
    return messages.unpack(data)


def pack_task(task: Task, queue: Queue) -> bytes:
    """Return a task as a batch. The bytes hold all that its result depends on, and not its label."""
    return pack({"queue": queue.name, "kind": task.kind, "message": task.message})


def unpack_task(data: bytes, served: list[Queue]) -> Task:
    """Undo `pack_task`, if the batch is meant for one of these queues."""
    match unpack(data):
        case {"queue": str(name), "kind": str(kind), "message": dict(message), **rest} if not rest:
            for queue in served:
                if queue.name == name:
                    return Task(kind, message, queue.shard if queue.library else None)
            raise ExecutionError("the batch is for another version, library or shard")
    raise ExecutionError("a message is malformed: it is not a batch")


def pack_reply(reply: Reply) -> bytes:
    """Return a reply as one line, and then its body."""
    return f"{reply.ticket} {reply.ending}\n".encode() + reply.body


def unpack_reply(data: bytes) -> Reply:
    """Undo `pack_reply`."""
    head, _, body = data.partition(b"\n")
    ticket, _, word = head[:200].decode(errors="replace").partition(" ")
    for ending in get_args(Ending):
        if word == ending:
            return Reply(ticket, ending, body)
    raise ExecutionError("a worker's reply is malformed")
