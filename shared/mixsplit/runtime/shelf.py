"""Values that wait on disk until they are needed, so that memory does not grow with their number."""

import tempfile
import threading
import weakref
from dataclasses import dataclass
from typing import Generic, TypeVar

from mixsplit.runtime.tables import write_scratch
from mixsplit.runtime.values import from_bytes, to_bytes

T = TypeVar("T")


class Shelf:
    """One temporary file without a name, which vanishes with the last of its values, or the process."""

    def __init__(self) -> None:
        self._file, self._end = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, value: T) -> "Shelved[T]":
        """Lay a value down."""
        return self.put_bytes(type(value), to_bytes(value))

    def put_bytes(self, kind: type[T], content: bytes) -> "Shelved[T]":
        """Lay down a value that is in the form of `to_bytes` already."""
        with self._lock:
            start, self._end = self._file.seek(self._end), self._end + len(content)
            write_scratch(self._file, memoryview(content))
        return Shelved(self, kind, start, len(content))

    def read(self, start: int, size: int) -> bytes:
        """Return some of the file."""
        with self._lock, open(self._file.fileno(), "rb", closefd=False) as file:
            file.seek(start)
            return file.read(size)


@dataclass(frozen=True, eq=False)
class Shelved(Generic[T]):
    """A value on a shelf."""

    shelf: Shelf
    kind: type[T]
    start: int
    size: int

    def get(self) -> T:
        """Return a copy of it."""
        return from_bytes(self.kind, self.shelf.read(self.start, self.size))
