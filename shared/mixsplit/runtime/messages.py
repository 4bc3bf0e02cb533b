"""Messages as bytes: msgpack, with one extension for arrays of plain numbers. Nothing is ever unpickled."""

import math
import struct
from typing import Any

import msgpack
import numpy as np

from mixsplit.errors import ExecutionError
from mixsplit.runtime.arrays import Array

Message = dict[str, Any]
"""String keys; a value is None, bool, int, float, str, bytes, a NumPy array, or a list or dict of those."""

_MAX_DEPTH = 16
_ARRAY = 1
_ARRAY_HEAD = struct.Struct("<2sB")  # the type, such as f4, and the number of axes; then each axis's length
_TYPES = {code.encode(): np.dtype(f"<{code}") for code in "b1 i1 i2 i4 i8 u1 u2 u4 u8 f2 f4 f8".split()}  # noqa: SIM905
_SCALARS = (type(None), bool, int, float, str, bytes, np.ndarray)


def pack(message: Message) -> bytes:
    """Return a message as bytes; equal messages give equal bytes."""
    try:
        _check_values(message)
        data: bytes = msgpack.packb(message, default=_pack_numpy)
    except (ValueError, TypeError, OverflowError) as error:
        raise ExecutionError(f"a message cannot be sent: {error}") from error
    return data


def unpack(data: bytes | memoryview) -> Message:
    """Undo `pack`. Arrays come back aligned and writable, as kernels are compiled for."""
    try:
        message = msgpack.unpackb(data, ext_hook=_unpack_array)
        if not isinstance(message, dict):
            raise TypeError("it is not a map")
        _check_values(message)
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise ExecutionError(f"a message is malformed: {str(error) or type(error).__name__}") from error
    return message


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
    return msgpack.ExtType(_ARRAY, head + value.astype(_TYPES[code], copy=False).ravel().data)


def _unpack_array(extension: int, data: bytes) -> Array:
    code, axes = _ARRAY_HEAD.unpack_from(data)
    if extension != _ARRAY or code not in _TYPES:
        raise TypeError("an array is not of plain numbers")
    shape = struct.unpack_from(f"<{axes}I", data, _ARRAY_HEAD.size)
    content = memoryview(data)[_ARRAY_HEAD.size + 4 * axes :]
    if len(content) != math.prod(shape) * _TYPES[code].itemsize:
        raise ValueError("an array's shape does not fit its bytes")
    return np.frombuffer(content, _TYPES[code]).reshape(shape).copy()
