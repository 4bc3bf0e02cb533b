"""Values that wait on disk until they are needed, so that memory hardly grows with their number."""

import dataclasses
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from mixsplit.runtime.arrays import Array
from mixsplit.runtime.tables import write_scratch

T = TypeVar("T")


class Shelf:
    """One temporary file without a name, which vanishes with the last of its values, or the process."""

    def __init__(self) -> None:
        self._file, self._end = tempfile.TemporaryFile(buffering=0), 0  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def put(self, value: T) -> "Shelved[T]":
        """Lay down the arrays that a value holds, in dataclasses and containers. The rest stays in memory."""
        return Shelved(self, _rebuilt(value, np.ndarray, self._lay_down))

    def fetch(self, frame: Any) -> Any:
        """Return a value, given what is left of it in memory."""
        return _rebuilt(frame, _Gap, self._take_up)

    def _take_up(self, gap: "_Gap") -> Array:
        rest = _bytes_of(array := np.empty(gap.shape, gap.dtype))
        with self._lock:
            self._file.seek(gap.start)
            while count := self._file.readinto(rest):
                rest = rest[count:]
        return array

    def _lay_down(self, array: Array) -> "_Gap":
        with self._lock:
            start, self._end = self._file.seek(self._end), self._end + array.nbytes
            write_scratch(self._file, _bytes_of(np.ascontiguousarray(array)))
        return _Gap(start, array.dtype, array.shape)


@dataclass(frozen=True, slots=True)
class _Gap:
    """What stands for an array that is in the file."""

    start: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Shelved(Generic[T]):
    """A value on a shelf. Its ``frame`` is the value with gaps for arrays."""

    shelf: Shelf
    frame: Any

    def get(self) -> T:
        """Return a copy of it."""
        value: T = self.shelf.fetch(self.frame)
        return value


def _bytes_of(array: Array) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def _rebuilt(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Return a copy of a value in which each part of one kind is changed."""
    if isinstance(value, kind):
        return change(value)
    if isinstance(value, list | tuple):
        items = [_rebuilt(item, kind, change) for item in value]
        return getattr(value, "_make", type(value))(items)
    if isinstance(value, dict):
        return type(value)({key: _rebuilt(item, kind, change) for key, item in value.items()})
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        names = (field.name for field in dataclasses.fields(value))
        return type(value)(**{name: _rebuilt(getattr(value, name), kind, change) for name in names})
    return value
