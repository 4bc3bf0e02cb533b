"""The log file of a job: all that the terminal shows, and the details that it does not."""

import logging
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mixsplit.errors import MixSplitError, OutputError
from mixsplit.formats.outputs import protect_source
from mixsplit.runtime.paths import file_identity
from mixsplit_plugin.console import LOGGERS, one_line

_CREDENTIALS = re.compile(r"(?<=:/)(/?)[^\n]*@|(?<=password=)[^&\s]*")
# For the lines that reach the terminal some other way, or not at all.
_file_only = logging.getLogger("mixsplit_log_file")
_file_only.addHandler(logging.NullHandler())
_file_only.setLevel(logging.INFO)
_file_only.propagate = False


def record(lines: Iterable[str]) -> None:
    """Add lines to the log file, if one is open."""
    for line in lines:
        _file_only.info(line)


def error_lines(error: Exception) -> list[str]:
    """Return one line for an expected failure, and the traceback for any other."""
    is_expected = isinstance(error, MixSplitError)
    lines = [f"Error: {error}"] if is_expected else "".join(traceback.format_exception(error)).splitlines()
    return list(map(_without_credentials, lines))


@contextmanager
def log_file(path: Path | None, others: Iterable[Path]) -> Iterator[None]:
    """Append the log, and any failure of the block, to a file that is none of the job's ``others``."""
    if path is None:
        yield
        return
    if file_identity(path) in map(file_identity, others):
        raise OutputError(path, "is named as the log and as another file")
    protect_source(path)
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise OutputError(path, f"cannot be written: {error.strerror}") from error
    handler.setFormatter(_Formatter("%(asctime)s %(message)s"))
    loggers = [_file_only, *map(logging.getLogger, LOGGERS)]
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield
    except Exception as error:
        record(error_lines(error))
        raise
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
        handler.close()


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _without_credentials(super().format(record))


def _without_credentials(line: str) -> str:
    """Hide what a URL holds before its host, even where the URL was given in a file's place."""
    return one_line(_CREDENTIALS.sub(lambda found: "***" if found[1] is None else f"{found[1]}***@", line))
