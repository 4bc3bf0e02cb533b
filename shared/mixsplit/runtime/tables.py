"""Tables of arrays, some ragged: the form in which spectra and entries are stored, cut and sent."""

import dataclasses
import mmap
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import IO, Any, Generic, Self, TypeVar

import numpy as np

from mixsplit.errors import OutputError
from mixsplit.runtime.arrays import Array, Ints, are_offsets, offsets_of
from mixsplit.runtime.compiled import lean

_OFFSETS = "<offsets>"


def column(dtype: str, cut_by: str = "") -> Any:
    """Declare one value per row or, with ``cut_by``, a ragged column that those offsets cut into rows."""
    return dataclasses.field(metadata={"dtype": np.dtype(dtype), "cut_by": cut_by})


def offsets() -> Any:
    """Declare the offsets of some ragged columns."""
    return column("<i8", _OFFSETS)


@dataclass(frozen=True, eq=False)
class Table:
    """Base of the tables. The first field of a table has one value per row."""

    @classmethod
    @cache
    def layout(cls) -> list[tuple[str, np.dtype[Any], str]]:
        """Return each column's name, type and offsets column."""
        return [(f.name, f.metadata["dtype"], f.metadata["cut_by"]) for f in dataclasses.fields(cls)]

    @classmethod
    def of(cls, **values: Any) -> Self:
        """Make a table from anything array-like; columns that are left out are zero or empty."""
        rows = len(next(iter(values.values()), ()))
        blank = {"": rows, _OFFSETS: rows + 1}
        return cls(**{
            name: np.ascontiguousarray(values.get(name, np.zeros(blank.get(cut_by, 0))), dtype)
            for name, dtype, cut_by in cls.layout()
        })  # fmt: skip

    @classmethod
    def checked(cls, arrays: Mapping[str, Any]) -> Self:
        """Make a table from arrays that came from outside; raise ValueError unless they fit together."""
        for name, dtype, _ in cls.layout():
            array = arrays.get(name)
            if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != 1:
                raise ValueError(f"{name} is not a column of {dtype}")
        table = cls(
            **{name: np.require(arrays[name], requirements=["C", "A", "W"]) for name, _, _ in cls.layout()}
        )
        for name, _, cut_by in cls.layout():
            if not cut_by and len(arrays[name]) != len(table):
                raise ValueError(f"{name} has the wrong length")
            if cut_by not in ("", _OFFSETS) and not are_offsets(
                arrays[cut_by], len(table), len(arrays[name])
            ):
                raise ValueError(f"{cut_by} does not fit {name}")
        return table

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """Return the rows of all the tables, in order."""
        if not tables:
            return cls.of()
        joined = {}
        for name, _, cut_by in cls.layout():
            parts = [getattr(table, name) for table in tables]
            is_offsets = cut_by == _OFFSETS
            values = np.concatenate([np.diff(part) for part in parts] if is_offsets else parts)
            joined[name] = offsets_of(values) if is_offsets else values
        return cls(**joined)

    def arrays(self) -> dict[str, Array]:
        """Return the columns by name."""
        return {name: getattr(self, name) for name, _, _ in self.layout()}

    def take(self, rows: Array) -> Self:
        """Return a copy of the rows with these numbers."""
        rows, taken = np.array(rows, np.int64), {}
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self):
            raise IndexError("no such row")
        for name, _, cut_by in self.layout():
            values = getattr(self, name)
            if cut_by == _OFFSETS:
                taken[name] = offsets_of(values[rows + 1] - values[rows])
            elif cut_by:
                taken[name] = _gathered(values, getattr(self, cut_by)[rows], taken[cut_by])
            else:
                taken[name] = values.take(rows)
        return type(self)(**taken)

    def slice(self, start: int, stop: int) -> Self:
        """Return a range of rows; only the offsets are copied."""
        parts = {}
        for name, _, cut_by in self.layout():
            values = getattr(self, name)
            if cut_by == _OFFSETS:
                parts[name] = values[start : stop + 1] - values[start]
            else:
                first, last = getattr(self, cut_by)[[start, stop]] if cut_by else (start, stop)
                parts[name] = values[first:last]
        return type(self)(**parts)

    def __len__(self) -> int:
        return len(getattr(self, self.layout()[0][0]))


def take_ragged(offsets: Ints, values: Array, rows: Array) -> tuple[Ints, Array]:
    """Return the offsets and the values of some rows of a ragged array."""
    taken = offsets_of(offsets[rows + 1] - offsets[rows])
    return taken, _gathered(values, offsets[rows], taken)


def _gathered(values: Array, starts: Ints, taken: Ints) -> Array:
    """Return the runs of values that begin at ``starts``, and that ``taken`` cuts apart again."""
    gathered = np.empty(taken[-1], values.dtype)
    source = np.require(values, requirements=["C", "W"]).view(np.uint8)
    _copy_runs(source, starts, taken, values.itemsize, gathered.view(np.uint8))
    return gathered


@lean
def _copy_runs(source: Array, starts: Ints, taken: Ints, size: int, target: Array) -> None:
    for row, start in enumerate(starts):
        ours, theirs = target[size * taken[row] : size * taken[row + 1]], source[size * start :]
        for place in range(len(ours)):
            ours[place] = theirs[place]


T = TypeVar("T", bound=Table)


class Spool(Generic[T]):
    """Gathers a table that may not fit in memory, in temporary files that vanish with the process."""

    def __init__(self, kind: type[T]) -> None:
        self._kind = kind
        self._files = {name: tempfile.TemporaryFile(buffering=0) for name, _, _ in kind.layout()}  # noqa: SIM115
        self._ends = {name: 0 for name, _, cut_by in kind.layout() if cut_by == _OFFSETS}
        for name in self._ends:
            self._write(name, np.zeros(1, np.int64))

    def append(self, table: T) -> None:
        """Add the rows of a table."""
        for name, values in table.arrays().items():
            if name in self._ends:
                self._write(name, values[1:] + self._ends[name])
                self._ends[name] += int(values[-1])
            else:
                self._write(name, values)

    def finish(self) -> T:
        """Return all the rows, memory-mapped."""
        arrays = {}
        for name, dtype, _ in self._kind.layout():
            with self._files[name] as file:
                content = mmap.mmap(file.fileno(), 0) if file.tell() else bytearray()
            arrays[name] = np.frombuffer(content, dtype)
        return self._kind(**arrays)

    def _write(self, name: str, values: Array) -> None:
        write_scratch(self._files[name], values.view(np.uint8).data)


def write_scratch(file: IO[bytes], content: memoryview) -> None:
    """Write all of some bytes to an unbuffered temporary file."""
    try:
        while len(content):
            content = content[file.write(content) :]
    except OSError as error:
        cause = f"cannot hold temporary data: {error.strerror}; set TMPDIR to a folder with room"
        raise OutputError(tempfile.gettempdir(), cause) from error


def spooled(kind: type[T], tables: Iterable[T]) -> T:
    """Return the rows of all the tables, memory-mapped, holding only one of them at a time."""
    spool = Spool(kind)
    for table in tables:
        spool.append(table)
    return spool.finish()
