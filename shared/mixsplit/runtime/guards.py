"""How a job ends when the system stops it, or has no more to give: tidily, and in one line."""

import errno
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from itertools import takewhile
from typing import ParamSpec, TypeVar

from mixsplit.errors import OutOfMemoryError, ResourceError

P = ParamSpec("P")
R = TypeVar("R")

OUT_OF_MEMORY = (
    "out of memory; reduce --threads, the runs in one call, or the search space (the library, the proteins, "
    "their modifications, --window), or allow the job more memory"
)
_NO_THREAD = "out of memory or threads; reduce --threads, or allow the job more (ulimit -v, ulimit -u)"
_NO_FILES = "too many open files; raise the limit (ulimit -n), or reduce --threads"
# Loaders and C++ code tell of a failed allocation only in words.
_ALLOCATION_FAILED = re.compile(
    "failed to map segment|cannot map zero-fill|annot allocate memory|bad.alloc|paging file is too small"
)
_PAGING_FILE_FULL = 1455  # Windows' error, which has no errno of its own
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


def guarded(function: Callable[P, R]) -> Callable[P, R]:
    """Guard a function of the API. A stop signal still ends the caller's process, once the call is tidy."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with tidy_stop(resend=True), shortages_explained():
            return function(*args, **kwargs)

    return call


@contextmanager
def shortages_explained() -> Iterator[None]:
    """Raise a `ResourceError` for any failure that goes back to a lack of memory, threads or open files."""
    callers = sys.exception()
    try:
        yield
    except ResourceError:
        raise
    except Exception as error:
        causes = takewhile(lambda cause: cause is not callers, _causes(error))
        if shortage := next(filter(None, map(_shortage, causes)), None):
            raise shortage from error
        raise


def _shortage(error: BaseException) -> ResourceError | None:
    code = error.errno if isinstance(error, OSError) else None
    words = str(error) if code is None and isinstance(error, ImportError | OSError | RuntimeError) else ""
    is_full = code == errno.ENOMEM or getattr(error, "winerror", None) == _PAGING_FILE_FULL
    if isinstance(error, MemoryError) or is_full or _ALLOCATION_FAILED.search(words):
        return OutOfMemoryError(OUT_OF_MEMORY)
    if "can't start new thread" in words:
        return ResourceError(_NO_THREAD)
    if code in (errno.EMFILE, errno.ENFILE) or "Too many open files" in words:
        return ResourceError(_NO_FILES)
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


@contextmanager
def tidy_stop(resend: bool = False) -> Iterator[None]:
    """Let SIGTERM, SIGHUP and Ctrl-Break unwind the block as Ctrl-C does, then exit with 128 + the signal.

    A signal that is ignored, or has a handler, is left alone. With ``resend``, the signal itself ends the
    process after the block, as it would have without this.
    """
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _STOP_SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        is_unwinding = any(isinstance(error, SystemExit) for error in _causes(sys.exception()))
        received.append(number)
        if not is_unwinding:
            sys.exit(128 + number)

    try:
        for number in ours:
            signal.signal(number, stop)
        yield
    finally:
        for number in ours:
            if signal.getsignal(number) is stop:
                signal.signal(number, signal.SIG_DFL)
        if received:
            if resend:
                signal.raise_signal(received[0])
            sys.exit(128 + received[0])  # Compiled code may have turned the first exit into another error.
