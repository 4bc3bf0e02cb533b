"""Where MixSplit keeps what it can make again, and what it needs for one job only."""

import atexit
import gc
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PAUSES = (0.0, 0.1, 0.4, 1.0)  # seconds before each further try to remove a folder
log = logging.getLogger(__name__)


def cache_home() -> Path:
    """Return ``MIXSPLIT_CACHE``, or else the user's cache folder."""
    return Path(os.environ.get("MIXSPLIT_CACHE") or user_cache_path("mixsplit"))


def cache_folder(purpose: str) -> Path:
    """Return a folder in `cache_home` or, if that cannot be written to, one that ends with the process."""
    return _writable(cache_home() / purpose)


@cache
def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning("Cannot write to %s (%s); set MIXSPLIT_CACHE to keep a cache.", folder, error.strerror)
        folder = Path(tempfile.mkdtemp(prefix="mixsplit-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, and remove it after the block or, failing that, when the process ends."""
    folder = Path(tempfile.mkdtemp(prefix="mixsplit-"))
    try:
        yield folder
    finally:
        if not _removed(folder, _PAUSES[:2]):
            atexit.register(_remove_at_last, folder, os.getpid())


def _removed(folder: Path, pauses: tuple[float, ...]) -> bool:
    """Remove a folder. Windows refuses while an array, a dying process or a virus scanner holds a file."""
    shutil.rmtree(folder, ignore_errors=True)
    for pause in pauses:
        if not folder.exists():
            break
        gc.collect()
        time.sleep(pause)
        shutil.rmtree(folder, ignore_errors=True)
    return not folder.exists()


def _remove_at_last(folder: Path, owner: int) -> None:
    if os.getpid() == owner and not _removed(folder, _PAUSES):
        log.warning("The temporary folder %s is still in use; you can delete it afterwards.", folder)
