"""Memory maps that hold no file open, so that their number is not bound by ``ulimit -n``."""

import ctypes
import mmap
import os
import sys
import weakref
from functools import cache
from typing import BinaryIO

_MAP_FAILED = ctypes.c_void_p(-1).value


def map_range(file: BinaryIO, start: int, size: int) -> memoryview:
    """Map part of a file. Raise ValueError if the file does not hold it.

    The mapping is copy-on-write: the file never changes, and kernels see one type of array.
    """
    if start < 0 or size <= 0 or start + size > os.fstat(file.fileno()).st_size:
        raise ValueError("it is cut short")
    skipped = start % mmap.ALLOCATIONGRANULARITY
    return _map_pages(file.fileno(), start - skipped, skipped + size)[skipped:]


def _map_pages(descriptor: int, offset: int, size: int) -> memoryview:
    if sys.platform == "win32":
        return memoryview(mmap.mmap(descriptor, size, access=mmap.ACCESS_COPY, offset=offset))
    # Before Python 3.13, each `mmap.mmap` keeps a copy of the descriptor.
    libc, access = _libc(), mmap.PROT_READ | mmap.PROT_WRITE
    address = libc.mmap(None, size, access, mmap.MAP_PRIVATE, descriptor, offset)
    if address == _MAP_FAILED:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
    pages = (ctypes.c_ubyte * size).from_address(address)
    weakref.finalize(pages, libc.munmap, address, size).atexit = False
    return memoryview(pages).cast("B")


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None, use_errno=True)
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
    libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return libc
