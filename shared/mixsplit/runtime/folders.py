"""Where MixSplit keeps what it can make again."""

import atexit
import logging
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

log = logging.getLogger(__name__)


def cache_folder(purpose: str) -> Path:
    """Return a writable folder below ``MIXSPLIT_CACHE``, or else below the user's cache folder."""
    return _writable(Path(os.environ.get("MIXSPLIT_CACHE") or user_cache_path("mixsplit")) / purpose)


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
