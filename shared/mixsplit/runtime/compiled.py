"""The one way to make a numba kernel: cached per user, free of the GIL, and announced when it compiles."""

import hashlib
import logging
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys

from mixsplit.runtime.folders import cache_folder
from mixsplit.runtime.kernel_cache import SealedFiles, machine_kind
from mixsplit.version import __version__

F = TypeVar("F", bound=Callable[..., Any])
COMPILING = (
    "Compiling the code that this job needs, which can take a minute or two and is kept for later jobs. "
    "`mixsplit prepare` compiles it for every kind of job."
)
log = logging.getLogger(__name__)

# numba compiles a function anew for each width of integer and for each constant that it is called with.
# Passing arguments through these keeps that to once.
as_int = cast(Callable[[Any], int], np.int64)
as_bool = cast(Callable[[Any], bool], np.bool_)


def kernel(function: F) -> F:
    """Compile ``function`` on first use. Kernels check no bounds: validate what you pass them."""
    return _jit(function)


def lean(function: F) -> F:
    """Like `kernel`, for one that makes no array: it counts no references, so calls to it are cheap."""
    return _jit(function, _nrt=False)


def inlined(function: F) -> F:
    """Like `kernel`, for a few lines that other kernels call in their inner loops."""
    return _jit(function, inline="always")


def _jit(function: F, **options: object) -> F:
    # numba picks a function's cache folder as it is decorated; other users of numba keep theirs.
    theirs = numba.config.CACHE_DIR
    folder = _folder(function.__module__)
    numba.config.CACHE_DIR = str(folder)
    try:
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        return cast(F, _loading_lightly(_sealed(jit(function), folder)))
    finally:
        numba.config.CACHE_DIR = theirs


@cache
def _folder(module_name: str) -> Path:
    return cache_folder("kernels") / machine_kind() / _fingerprint(module_name)


def _sealed(dispatcher: Any, folder: Path) -> Any:
    """Give a kernel cache files that are checked before use, and serve any installation of the same code."""
    if stored := getattr(dispatcher, "_cache", None):
        stored._cache_file = SealedFiles(str(folder), stored._impl.filename_base, folder.name)
    return dispatcher


def _loading_lightly(dispatcher: Any) -> Any:
    """Let a kernel load from its cache without the third of a second in which numba readies its compiler."""
    stored = getattr(dispatcher, "_cache", None)
    if not (stored and hasattr(stored, "_load_overload")):
        return dispatcher
    usual = stored.load_overload

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return stored._load_overload(signature, context)
        except OSError:
            return usual(signature, context)

    stored.load_overload = load
    return dispatcher


@cache
def _fingerprint(module_name: str) -> str:
    """Hash a module with those whose kernels and tuples it imports; numba alone watches only one file."""
    module = sys.modules[module_name]
    imported = {
        value.__module__
        for value in vars(module).values()
        if hasattr(value, "py_func")
        or hasattr(value, "_defn")
        or (isinstance(value, type) and issubclass(value, tuple))
    }
    parts = [_fingerprint(name) for name in sorted(imported - {module_name}) if name.startswith("mixsplit")]
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    digest.update(" ".join([__version__, *parts]).encode())
    return digest.hexdigest()[:16]


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("mixsplit"):
            log.info(COMPILING)

    def on_end(self, ended: Any) -> None:
        """Say nothing: one compilation follows another."""


class _Once(logging.Filter):
    """Lets one announcement pass, whether this process makes it or passes it on from a child."""

    has_passed = False

    def filter(self, record: logging.LogRecord) -> bool:
        is_first, self.has_passed = not self.has_passed, True
        return is_first


log.addFilter(_Once())
event.register("numba:compile", _Announcer())
