"""How a worker comes by a task's file: from below its ``--data`` folder, or from the client.

Either way it holds the file open, and the task gets a link to that descriptor, under the client's name for
the file. So nothing can be swapped in after the checks, and a copy, which has no name of its own, ends with
its process. A system without ``/proc`` gets a named copy instead, which `sweep` clears after a kill.
"""

import fcntl
import os
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

from mixsplit.errors import ExecutionError, SettingsError, UnreadableInputError
from mixsplit.runtime.tasks import TaskFile
from mixsplit_services.wire import WantedFile, is_plain_name

HAS_DESCRIPTOR_LINKS = Path("/proc/self/fd").is_dir()
_PREFIX = "mixsplit-task-"
_LONGEST_TAIL = 64
_FOLDER = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
_PASSAGE = _FOLDER | getattr(os, "O_PATH", 0)


@dataclass(frozen=True)
class DataFolder:
    """The only folder in which a worker opens what a message names. ``root`` holds no link."""

    root: Path

    @classmethod
    def at(cls, path: Path) -> Self:
        """Return the folder that ``--data`` names."""
        if not (os.path.isdir(path) and os.access(path, os.X_OK)):  # noqa: PTH112 - Path.is_dir may raise
            raise SettingsError(f"--data: {path} is not a folder that can be entered")
        return cls(path.resolve())

    def candidates(self, wanted: WantedFile) -> Iterator[IO[bytes]]:
        """Yield, open for the moment, each plain file at a tail of the client's paths; the longest first."""
        tails = (tuple(path[-n:]) for path in wanted.paths for n in range(_LONGEST_TAIL, 0, -1))
        for tail in dict.fromkeys(tails):
            if all(map(is_plain_name, tail)) and (file := self._open(tail)):
                with file:
                    yield file

    def _open(self, tail: tuple[str, ...]) -> IO[bytes] | None:
        """Work out where the links lead, and then walk there from the root without following any."""
        with suppress(OSError, ValueError, RecursionError), ExitStack() as stack:
            *folders, name = Path(os.path.realpath(self.root.joinpath(*tail))).relative_to(self.root).parts
            here = None
            for folder in (str(self.root), *folders):
                here = os.open(folder, _PASSAGE, dir_fd=here)
                stack.callback(os.close, here)
            if stat.S_ISREG(os.stat(name, dir_fd=here, follow_symlinks=False).st_mode):
                found = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY, dir_fd=here)
                stack.callback(os.close, found)
                if stat.S_ISREG(os.fstat(found).st_mode):
                    return os.fdopen(os.dup(found), "rb")
        return None


class Stage:
    """A private temporary folder that shows one task its file, within a ``with`` block."""

    def __init__(self, wanted: WantedFile) -> None:
        self._wanted, self._stack = wanted, ExitStack()
        self.miss = "cannot find it"
        """Why `find` has failed."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            stack.enter_context(_locked(folder, fcntl.LOCK_EX))
            self._stack = stack.pop_all()
        self.file = TaskFile(folder / self._wanted.name, self._wanted.size, self._wanted.fingerprint)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def find(self, data: DataFolder) -> bool:
        """Show the client's file from below a folder, if it is there."""
        for candidate in data.candidates(self._wanted):
            self.miss = "has a different file of that name"
            if os.fstat(candidate.fileno()).st_size == self.file.size and self._show(candidate):
                return True
        return False

    def receive(self, pieces: Iterable[memoryview]) -> None:
        """Show a copy that is made of these pieces."""
        try:
            with tempfile.TemporaryFile() as copy:
                copy.writelines(pieces)
                copy.flush()
                is_same = self._show(copy)
        except OSError as error:
            place = f"{tempfile.gettempdir()} (TMPDIR)"
            raise OSError(
                f"cannot keep a copy of {self._wanted.name} in {place}: {error.strerror}"
            ) from error
        if not is_same:
            raise ExecutionError(f"{self._wanted.name} has changed since the search began")

    def confirm(self) -> None:
        """Raise OSError if the file has been written to since it was checked."""
        if self._stamp() != self._checked:
            raise OSError(f"{self._wanted.name} changed while it was being read")

    def _show(self, source: IO[bytes]) -> bool:
        path = self.file.path
        path.unlink(missing_ok=True)
        if HAS_DESCRIPTOR_LINKS:
            held = os.dup(source.fileno())
            self._stack.callback(os.close, held)
            path.symlink_to(Path("/proc/self").resolve() / "fd" / str(held))
        else:
            source.seek(0)
            with path.open("xb") as copy:
                shutil.copyfileobj(source, copy)
        self._checked = self._stamp()
        try:
            return TaskFile.of(path) == self.file
        except UnreadableInputError as error:
            raise OSError(f"{self._wanted.name} {error.cause}") from error

    def _stamp(self) -> tuple[int, int]:
        status = self.file.path.stat()
        return status.st_size, status.st_mtime_ns


def sweep() -> None:
    """Delete the stages of processes that were killed. An empty one may be about to be locked."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if folder.lstat().st_uid == os.getuid():
                with _locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    if any(folder.iterdir()):
                        shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[None]:
    descriptor = os.open(folder, _FOLDER)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        os.close(descriptor)
