"""The wire format: msgpack, with one extension for arrays of plain numbers. Nothing is ever unpickled."""

import math
import struct
from dataclasses import dataclass
from typing import Any, Literal, get_args

import msgpack
import numpy as np

from mixsplit.errors import ExecutionError
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.execution import Message, Task
from mixsplit_services.queues import Queue

MAX_BYTES = 256 * 2**20
"""The largest batch or result: half of what Redis takes in one value."""
_MAX_DEPTH = 16
_ARRAY = 1
_ARRAY_HEAD = struct.Struct("<2sB")  # the type, such as f4, and the number of axes; then each axis's length
_TYPES = {code.encode(): np.dtype(f"<{code}") for code in "b1 i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8".split()}  # noqa: SIM905
_SCALARS = (type(None), bool, int, float, str, bytes, np.ndarray)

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
    """Return a message as bytes; equal messages give equal bytes."""
    try:
        _check_values(message)
        data: bytes = msgpack.packb(message, default=_pack_numpy)
        if len(data) > MAX_BYTES:
            raise ValueError(f"it has {len(data):,} bytes, and the limit is {MAX_BYTES:,}")
    except (ValueError, TypeError, OverflowError) as error:
        raise ExecutionError(f"a message cannot be sent: {error}") from error
    return data


def unpack(data: bytes) -> Message:
    """Undo `pack`. Arrays come back aligned and writable, as kernels are compiled for."""
    try:
        if len(data) > MAX_BYTES:
            raise ValueError("it is too large")
        message = msgpack.unpackb(data, ext_hook=_unpack_array)
        if not isinstance(message, dict):
            raise TypeError("it is not a map")
        _check_values(message)
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise ExecutionError(f"a message is malformed: {str(error) or type(error).__name__}") from error
    return message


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


def _check_values(value: object, depth: int = 0) -> None:
    if depth > _MAX_DEPTH:
        raise ValueError("it is nested too deeply")
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise TypeError("a key is not a string")
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            if type(item) not in _SCALARS:
                _check_values(item, depth + 1)
    elif not isinstance(value, (*_SCALARS, np.generic)):
        raise TypeError(f"it holds a {type(value).__name__}")


def _pack_numpy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise OverflowError("an integer needs more than 64 bits")
    code = f"{value.dtype.kind}{value.dtype.itemsize}".encode()
    if code not in _TYPES:
        raise TypeError(f"it holds an array of type {value.dtype}")
    if isinstance(value, np.generic):
        return value.item()
    head = _ARRAY_HEAD.pack(code, value.ndim) + struct.pack(f"<{value.ndim}I", *value.shape)
    return msgpack.ExtType(_ARRAY, head + value.astype(_TYPES[code], copy=False).tobytes())


def _unpack_array(extension: int, data: bytes) -> Array:
    code, axes = _ARRAY_HEAD.unpack_from(data)
    if extension != _ARRAY or code not in _TYPES:
        raise TypeError("an array is not of plain numbers")
    shape = struct.unpack_from(f"<{axes}I", data, _ARRAY_HEAD.size)
    content = memoryview(data)[_ARRAY_HEAD.size + 4 * axes :]
    if len(content) != math.prod(shape) * _TYPES[code].itemsize:
        raise ValueError("an array's shape does not fit its bytes")
    return np.frombuffer(content, _TYPES[code]).reshape(shape).copy()
