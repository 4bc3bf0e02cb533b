"""Outputs that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from mixsplit.errors import OutputError

StrPath = str | os.PathLike[str]
_held: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("held", default=None)


def check_outputs(outputs: Iterable[StrPath], inputs: Iterable[StrPath]) -> None:
    """Refuse, before any work, output files that cannot be written or would replace an input."""
    existing = [path for path in map(Path, inputs) if path.exists()]
    seen = set()
    for output in map(Path, outputs):
        if output.exists() and any(output.samefile(path) for path in existing):
            raise OutputError(output, "is also an input; choose another name")
        if output.resolve() in seen:
            raise OutputError(output, "is named for two outputs")
        if output.exists() and not output.is_file():
            raise OutputError(output, "is not a regular file; give a file name")
        if not output.parent.is_dir():
            raise OutputError(output, "its folder does not exist")
        if not os.access(output.parent, os.W_OK):
            raise OutputError(output, "its folder is not writable")
        seen.add(output.resolve())


@contextmanager
def atomic(path: StrPath) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, and rename it once the block has succeeded."""
    check_outputs([path], [])
    target = Path(path).resolve()
    temporary = target.with_name(f".{target.name[:64]}.{secrets.token_hex(4)}.tmp")
    with together() as held:
        held.append((temporary, target))
        try:
            yield temporary
        except OSError as error:
            raise OutputError(path, f"cannot be written: {error.strerror or error}") from error


@contextmanager
def together() -> Iterator[list[tuple[Path, Path]]]:
    """Hold back the renames of `atomic`, so that a job leaves all of its outputs or none."""
    if (held := _held.get()) is not None:
        yield held
        return
    held = []
    token = _held.set(held)
    try:
        yield held
        for temporary, target in held:
            try:
                temporary.replace(target)
            except OSError as error:
                raise OutputError(target, f"cannot be written: {error.strerror}") from error
    finally:
        _held.reset(token)
        for temporary, _ in held:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def right_away() -> Iterator[None]:
    """Let `atomic` rename at once, for a scratch file that the job itself goes on to read."""
    token = _held.set(None)
    try:
        yield
    finally:
        _held.reset(token)
