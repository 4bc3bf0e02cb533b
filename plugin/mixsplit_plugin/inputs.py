"""Folders and list files, which stand for the runs or identifications that they hold."""

import logging
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from mixsplit.errors import EmptyInputError, InputError, MissingInputError, UnreadableInputError
from mixsplit.formats.results.names import run_stem
from mixsplit.runtime.paths import file_identity

LIST_FORMATS = ("txt", "list", "lst")
_VENDOR_ENDINGS = (".raw", ".d", ".wiff")
log = logging.getLogger(__name__)


def expanded(paths: Sequence[Path], formats: Collection[str], others: Collection[Path]) -> list[Path]:
    """Replace each folder by its files of these ``formats``, and each list by the files that it names.

    From a folder, the files that the call has as ``others`` are left out.
    """
    endings = tuple(f".{name.lower()}{packed}" for name in formats if name != "gz" for packed in ("", ".gz"))
    found = []
    for path in paths:
        if os.path.isdir(path) and path.suffix.lower() not in _VENDOR_ENDINGS:  # noqa: PTH112 - never raises
            found += _in_folder(path, endings, set(map(file_identity, others)))
        elif _is_list(path, endings):
            found += _listed(path)
        else:
            found.append(path)
    return found


def _in_folder(folder: Path, endings: tuple[str, ...], taken: set[object]) -> list[Path]:
    try:
        held = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise UnreadableInputError(folder, f"cannot be read: {error.strerror}") from error
    by_stem: dict[str, Path] = {}
    for path in held:
        is_wanted = path.name.lower().endswith(endings) and file_identity(path) not in taken
        if is_wanted and (twin := by_stem.setdefault(run_stem(path), path)) != path:
            raise InputError(folder, f"holds both {twin.name} and {path.name}; name the files to take")
    for path in held:
        if path.suffix.lower() in _VENDOR_ENDINGS and path.stem not in by_stem:
            log.warning("%s is left out: convert it to mzML first.", path)
    if not by_stem:
        raise EmptyInputError(folder, f"is a folder with no {', '.join(endings[::2])} file")
    log.info("Taking %d file(s) from the folder %s.", len(by_stem), folder)
    return list(by_stem.values())


def _is_list(path: Path, endings: tuple[str, ...]) -> bool:
    """Tell a list from a run that has a list's extension: a list begins with the name of a file."""
    if path.suffix.lower()[1:] not in LIST_FORMATS:
        return False
    try:
        _, first = next(_names(path), (0, ""))
    except InputError:
        return False
    return first.lower().endswith(endings + _VENDOR_ENDINGS) or bool(first and _place(path, first))


def _listed(path: Path) -> Iterator[Path]:
    for number, name in _names(path):
        if not (found := _place(path, name)):
            raise MissingInputError(path, f"{name} does not exist", f"line {number}")
        yield found


def _names(path: Path) -> Iterator[tuple[int, str]]:
    from mixsplit.formats.text import read_lines  # It needs NumPy, which `--help` does not.

    lines = ((number, line.strip().strip('"')) for number, line in read_lines(path))
    return ((number, line) for number, line in lines if line and not line.startswith("#"))


def _place(path: Path, name: str) -> Path | None:
    """Look for a listed file beside its list, and then in the working folder."""
    return next(filter(os.path.isfile, (path.parent / name, Path(name))), None)
