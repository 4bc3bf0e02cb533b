"""The results of finished runs and batches, kept on the client's disk until its search has succeeded.

A result is filed under the hash of its batch, which names the version, library and shard and holds the
spectra and settings. A rerun therefore finds exactly the work that it would repeat, and nothing stale.
"""

import errno
import hashlib
import logging
import shutil
import time
import zlib
from contextlib import suppress
from pathlib import Path

MAX_BYTES = 8 * 2**30
"""The most that one search writes; it also stops short of the disk's last `_SPARE_BYTES`."""
KEEP_SECONDS = 7 * 24 * 3600
_SPARE_BYTES = 2**30
_SUFFIX = ".result"
log = logging.getLogger(__name__)


class Journal:
    """A folder of results, which several searches may share. Failing to write to it fails no search."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[Path] = set()
        self._own: set[Path] = set()
        self._written = 0
        self._full = False
        for path in folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - KEEP_SECONDS:
                    path.unlink()

    def place(self, batch: bytes) -> Path:
        """Return the file for a batch's result."""
        return self._folder / (hashlib.sha256(batch).hexdigest() + _SUFFIX)

    def read(self, place: Path) -> bytes | None:
        """Return a result, unless it is absent, was cut short, or was filed by this very search."""
        if place in self._own:
            return None
        try:
            content = place.read_bytes()
        except OSError:
            return None
        result = content[4:]
        if not result or content[:4] != _checksum(result):
            return None
        self._used.add(place)
        return result

    def write(self, place: Path, result: bytes | memoryview) -> None:
        """File a result."""
        if self._full:
            return
        self._written += len(result)
        try:
            if self._written > MAX_BYTES or shutil.disk_usage(self._folder).free < _SPARE_BYTES:
                raise OSError(errno.ENOSPC, "it is full")
            self._used.add(place)
            self._own.add(place)
            with place.open("wb") as file:
                file.writelines([_checksum(result), result])
        except OSError as error:
            self._full = True
            message = "Cannot add to the journal in %s (%s); a rerun would repeat the batches from here on."
            log.warning(message, self._folder, error.strerror)

    def remove(self, place: Path) -> None:
        """Delete one result, if this search wrote or read it."""
        if place in self._used:
            self._used.remove(place)
            with suppress(OSError):
                self._written -= place.stat().st_size if place in self._own else 0
                place.unlink()

    def discard(self) -> None:
        """Delete the results that this search wrote or read."""
        while self._used:
            with suppress(OSError):
                self._used.pop().unlink()


def _checksum(result: bytes | memoryview) -> bytes:
    return zlib.crc32(result).to_bytes(4, "little")
