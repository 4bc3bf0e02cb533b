"""Results that came before their turn wait on the client's disk, in one file that has no name."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

from mixsplit.errors import OutputError
from mixsplit.runtime.folders import cache_folder
from mixsplit_services.wire import LARGEST_PIECE


@dataclass(frozen=True)
class Slot:
    """Where one piece lies."""

    start: int
    size: int


Part = memoryview | bytes | Slot


class Spool:
    """Slots of one size, which are used again."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._free: list[int] = []
        self._end = 0

    def put(self, piece: bytes | memoryview) -> Slot:
        """Set a piece aside."""
        slot = Slot(self._free.pop() if self._free else self._end, len(piece))
        self._end = max(self._end, slot.start + LARGEST_PIECE)
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=cache_folder("spool"))  # noqa: SIM115
            self._file.seek(slot.start)
            self._file.write(piece)
            self._file.flush()
        except OSError as error:
            raise OutputError(cache_folder("spool"), f"cannot hold a result: {error.strerror}") from error
        return slot

    def read(self, part: Part) -> bytes | memoryview:
        """Return a part's bytes, wherever they are."""
        if not isinstance(part, Slot):
            return part
        assert self._file
        self._file.seek(part.start)
        return self._file.read(part.size)

    def release(self, parts: Iterable[Part]) -> None:
        """Free the slots among these parts."""
        self._free += [part.start for part in parts if isinstance(part, Slot)]

    def close(self) -> None:
        """Delete the file."""
        if self._file:
            self._file.close()
