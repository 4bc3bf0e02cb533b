"""The names of files, as callers give them."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mixsplit.runtime.portable import folded

StrPath = str | os.PathLike[str]


def file_identity(path: StrPath) -> object:
    """Return a value that is equal for all names of one file, whether or not it exists yet."""
    with suppress(OSError):
        if (status := Path(path).stat()).st_ino:
            return status.st_dev, status.st_ino
    return folded(os.path.realpath(path))


Paths = StrPath | Sequence[StrPath] | None


def path_list(paths: Paths) -> list[Path]:
    """Return one path, several or none as a list."""
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
