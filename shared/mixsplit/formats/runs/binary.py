"""The base64 arrays of mzML and mzXML: plain, zlib, zstd and MS-Numpress (Teleman et al., 2014).

A damaged array raises `ValueError`, to which the caller adds the file and the line.
"""

import binascii
import zlib
from typing import Literal

import numpy as np
import pybase64

from mixsplit.chemistry import limits
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import lean

Compression = Literal["none", "zlib", "zstd"]

_MAX_BYTES_PER_PEAK = 16
_ZSTD_PIECE = 1024
"""So many bytes unpack to 32 MiB at most."""


def unpack(text: str, compression: Compression) -> bytes:
    """Undo base64, and then the compression."""
    try:
        data = _undo_base64(text)
    except ValueError as error:
        raise ValueError("is not valid base64") from error
    most = _MAX_BYTES_PER_PEAK * limits.MAX_PEAKS
    if data and compression != "none":
        data = _undo_zlib(data, most) if compression == "zlib" else _undo_zstd(data, most)
    if len(data) > most:
        raise ValueError(f"has more than the limit of {limits.MAX_PEAKS:,} peaks")
    return data


def _undo_base64(text: str) -> bytes:
    try:
        return pybase64.b64decode(text, validate=True)
    except ValueError:
        return binascii.a2b_base64(text)  # far slower, but passes over blanks and line ends


def _undo_zlib(data: bytes, most: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(data, most + 1)
    except zlib.error as error:
        raise ValueError("has damaged zlib data") from error
    if not stream.eof and len(data) <= most:
        raise ValueError("has truncated zlib data")
    return data


def _undo_zstd(data: bytes, most: int) -> bytes:
    import zstandard

    stream, unpacked = zstandard.ZstdDecompressor().decompressobj(), bytearray()
    for start in range(0, len(data), _ZSTD_PIECE):
        try:
            unpacked += stream.decompress(data[start : start + _ZSTD_PIECE])
        except zstandard.ZstdError as error:
            raise ValueError("has damaged zstd data") from error
        if stream.eof or len(unpacked) > most:
            return bytes(unpacked)
    raise ValueError("has truncated zstd data")


def plain(data: bytes, dtype: str) -> Array:
    """Read numbers of one NumPy type."""
    try:
        return np.frombuffer(data, dtype)
    except ValueError as error:
        raise ValueError("ends within a number") from error


def shuffled(data: bytes, dtype: str) -> Array:
    """Read numbers that are stored as the first bytes of all, then the second bytes, and so on."""
    count = len(plain(data, dtype))
    return plain(np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, count).T.tobytes(), dtype)


def numpress_linear(data: bytes) -> Floats:
    """Decode fixed-point values: two as they are, and the rest as errors of a linear prediction."""
    if len(data) <= 8 and len(data) % 8 == 0:
        return np.empty(0)
    fixed_point = _fixed_point(data)
    first = plain(data[8:16], "<u4").astype(np.int64)
    steps = np.cumsum(np.concatenate([np.diff(first), _integers(data[16:])]))
    values: Floats = np.cumsum(np.concatenate([first[:1], steps])) / fixed_point
    return values


def numpress_pic(data: bytes) -> Floats:
    """Decode values that were rounded to positive integers."""
    return (_integers(data) & 0xFFFFFFFF).astype(np.float64)


def numpress_slof(data: bytes) -> Floats:
    """Decode values that were stored as log(1 + x), in 16-bit fixed point."""
    if len(data) <= 8 and len(data) % 8 == 0:
        return np.empty(0)
    with np.errstate(over="ignore"):
        values: Floats = np.expm1(plain(data[8:], "<u2") / _fixed_point(data))
    return values


def _fixed_point(data: bytes) -> float:
    value = float(plain(data[:8], ">f8")[0])
    if not 1e-100 < value < 1e100:
        raise ValueError("has damaged Numpress data")
    return value


def _integers(data: bytes) -> Ints:
    values = np.empty(min(2 * len(data), limits.MAX_PEAKS + 1), np.int64)
    count = _read_half_bytes(np.frombuffer(data, np.uint8), values)
    if count < 0:
        raise ValueError("has truncated Numpress data")
    if count > limits.MAX_PEAKS:
        raise ValueError(f"has more than the limit of {limits.MAX_PEAKS:,} peaks")
    return values[:count]


@lean
def _read_half_bytes(data: Array, values: Ints) -> int:
    """Fill ``values`` and return their count, or -1 if the last is cut short.

    Each 32-bit integer starts with a half-byte h. Its top h half-bytes are 0 if h <= 8, and otherwise
    its top h - 8 are 0xF. The others follow, the lowest first. A lone 0 pads the last byte.
    """
    at, end, count = 0, 2 * len(data), 0
    while at < end and count < len(values):
        head = _half_byte(data, at)
        at += 1
        if at == end and head == 0:
            break
        stored = 8 - head if head <= 8 else 16 - head
        if at + stored > end:
            return -1
        value = 0 if head <= 8 else -1 << (4 * stored)
        for i in range(stored):
            value |= _half_byte(data, at + i) << (4 * i)
        values[count] = value - 2**32 if value >= 2**31 else value
        at += stored
        count += 1
    return count


@lean
def _half_byte(data: Array, at: int) -> int:
    return (int(data[at // 2]) >> (4 - 4 * (at % 2))) & 0xF
