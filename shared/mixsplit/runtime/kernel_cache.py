"""The files of numba's cache, made safe against damage and against writers that race."""

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import cpu_target

_SEAL_BYTES = hashlib.sha256().digest_size


@cache
def machine_kind() -> str:
    """Name what kernels are compiled for and by: the system, the CPU's name and features, and numba."""
    return _short_hash((cpu_target.target_context.codegen().magic_tuple(), numba.__version__))


class SealedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """One kernel's index and data files. Each ends in its own hash, and counts as absent without it.

    numba numbers data files in order of arrival and takes no lock, so two writers can give one name to
    different code. Here a data file is named after its key, and holds that key too.
    """

    def save(self, key: object, data: object) -> None:
        """Keep a compiled kernel. If the disk refuses, the next process compiles it again."""
        name = self._data_name(int(_short_hash(key), 16))
        with suppress(OSError):
            self._save_data(name, (self._source_stamp, key, data))
            self._save_index(self._load_index() | {key: name})

    def load(self, key: object) -> object:
        """Return a compiled kernel, or None if it has to be compiled."""
        stamp, stored_key, data = super().load(key) or (None, None, None)
        return data if (stamp, stored_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_sealed(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_sealed(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())


def _is_sealed(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_SEAL_BYTES]).digest() == content[-_SEAL_BYTES:]


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]
