"""Outputs that appear whole or not at all, and never in place of a run, a FASTA file or a library."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from mixsplit.errors import OutputError
from mixsplit.runtime.paths import StrPath, file_identity
from mixsplit.runtime.portable import hindrance

if TYPE_CHECKING:
    from mixsplit.formats.contents import Source

_held: ContextVar[dict[Path, Path] | None] = ContextVar("held", default=None)
"""The temporary file of each output that the job has begun."""


def check_outputs(outputs: Iterable[StrPath], inputs: Iterable[StrPath]) -> None:
    """Refuse, before any work, outputs that cannot be written, or would replace a source or each other.

    A source that MixSplit wrote passes here, and `atomic` lets only another of its kind replace it.
    """
    read, seen = set(map(file_identity, inputs)), set()
    for output in map(Path, outputs):
        identity = file_identity(output)
        try:
            if output.exists() and identity in read:
                raise OutputError(output, "is also an input; choose another name")
            if identity in seen:
                raise OutputError(output, "is named for two outputs")
            if output.exists() and not output.is_file():
                raise OutputError(output, "is not a regular file; give a file name")
            if not output.parent.is_dir():
                raise OutputError(output, "its folder does not exist")
        except OSError as error:
            raise OutputError(output, f"cannot be written: {error.strerror}") from error
        if not os.access(output.parent, os.W_OK):
            raise OutputError(output, "its folder is not writable")
        if cause := hindrance(output):
            raise OutputError(output, cause)
        if (source := _source_in(output)) and not source.is_ours:
            raise _refusal(output, source)
        seen.add(identity)


def protect_source(path: StrPath, successor: Path | None = None) -> None:
    """Refuse to write to a run, FASTA file or library, unless it is ours and ``successor`` is alike."""
    source = _source_in(path)
    if source and not (source.is_ours and successor and _source_in(successor) == source):
        raise _refusal(path, source)


def _source_in(path: StrPath) -> "Source | None":
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises where access is denied
        return None
    from mixsplit.formats.contents import source_in  # It needs NumPy, which `--help` does not.

    return source_in(Path(path).resolve())


def _refusal(path: StrPath, source: "Source") -> OutputError:
    return OutputError(path, f"holds {source.name}, which would be lost; name another output, or remove it")


@contextmanager
def atomic(path: StrPath) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, and rename it once the block has succeeded."""
    check_outputs([path], [])
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
    with together() as held:
        if target in held:
            raise OutputError(path, "is named for two outputs")
        held[target] = temporary
        try:
            yield temporary
        except OSError as error:
            raise OutputError(path, f"cannot be written: {error.strerror or error}") from error
        protect_source(path, successor=temporary)


@contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """Hold back the renames of `atomic`, so that a job leaves all of its outputs or none."""
    outer = _held.get()
    held = {} if outer is None else outer
    earlier, token = len(held), _held.set(held)
    try:
        yield held
        if outer is None:
            _rename(held)
    except BaseException:
        while len(held) > earlier:
            with suppress(OSError):
                held.popitem()[1].unlink()
        raise
    finally:
        _held.reset(token)


def _rename(held: dict[Path, Path]) -> None:
    for target, temporary in held.items():
        try:
            temporary.replace(target)
        except OSError as error:
            raise OutputError(target, f"cannot be written: {error.strerror}") from error


@contextmanager
def made_folder(folder: Path) -> Iterator[None]:
    """Make an output folder before any work, and take a new one away again if the work fails."""
    try:
        new = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError as error:
        raise OutputError(folder, "is a file; give a folder") from error
    except OSError as error:
        raise OutputError(folder, f"cannot be made: {error.strerror}") from error
    try:
        yield
    except BaseException:
        with suppress(OSError):
            for path in new:
                path.rmdir()
        raise


@contextmanager
def right_away() -> Iterator[None]:
    """Let `atomic` rename at once, for a scratch file that the job itself goes on to read."""
    token = _held.set(None)
    try:
        yield
    finally:
        _held.reset(token)
