"""Named files of arrays, in one uncompressed zip or in a folder, mapped into memory either way."""

import io
import os
import struct
import zipfile
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from mixsplit.runtime.arrays import Array
from mixsplit.runtime.mapped import map_range

_ALIGNMENT = 64
_LOCAL_HEADER = struct.Struct("<26xHH")
_ZIP64_EXTRA = 20
_PADDING_FIELD = 0xD935
_CHUNK = 2**24


def add_array(archive: zipfile.ZipFile, name: str, values: Array) -> int:
    """Add a ``.npy`` member whose data is aligned for mapping, and return its CRC-32."""
    with _aligned_member(archive, name) as member:
        np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(values))
        data = values.view(np.uint8)
        for start in range(0, len(data), _CHUNK):
            member.write(data[start : start + _CHUNK].data)
    return archive.getinfo(name).CRC


def add_text(archive: zipfile.ZipFile, name: str, text: str) -> None:
    """Add a UTF-8 member."""
    with _aligned_member(archive, name) as member:
        member.write(text.encode())


def _aligned_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    member = zipfile.ZipInfo(name)
    member.external_attr = 0o644 << 16
    assert archive.fp is not None
    padding = -(archive.fp.tell() + _LOCAL_HEADER.size + len(name) + _ZIP64_EXTRA + 4) % _ALIGNMENT
    member.extra = struct.pack("<HH", _PADDING_FIELD, padding) + bytes(padding)
    return archive.open(member, "w", force_zip64=True)


class Container:
    """A zip or a folder to map files from. It keeps none open, and reads a zip's directory once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._seen: dict[str, tuple[int, int]] = {}

    def map(self, name: str) -> memoryview:
        """Map one file. Raise KeyError if it is absent, ValueError if it is damaged or has changed."""
        if not self.path.is_dir():
            return self._map_member(name)
        if not (path := self.path / name).is_file():
            raise KeyError(name)
        with path.open("rb") as file:
            return map_range(file, 0, self._unchanged_size(file))

    def _unchanged_size(self, file: IO[bytes]) -> int:
        status = os.fstat(file.fileno())
        if self._seen.setdefault(file.name, now := (status.st_size, status.st_mtime_ns)) != now:
            raise ValueError("it was changed while in use")
        return status.st_size

    @cached_property
    def _members(self) -> dict[str, zipfile.ZipInfo]:
        with zipfile.ZipFile(self.path) as archive:
            return {member.filename: member for member in archive.infolist()}

    def _map_member(self, name: str) -> memoryview:
        with self.path.open("rb") as file:
            self._unchanged_size(file)
            try:
                member = self._members[name]
                file.seek(member.header_offset)
                lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            except (zipfile.BadZipFile, struct.error, NotImplementedError, OverflowError) as error:
                raise ValueError("it is cut short, or is no zip file") from error
            if member.compress_type != zipfile.ZIP_STORED:
                raise ValueError(f"{name} is compressed")
            return map_range(file, file.tell() + sum(lengths), member.file_size)


def array_in(content: memoryview) -> Array:
    """Return the one-dimensional array in a ``.npy`` file."""
    header = io.BytesIO(content[:4096])
    np.lib.format.read_magic(header)
    (length,), _, dtype = np.lib.format.read_array_header_1_0(header)
    return np.frombuffer(content, dtype, length, header.tell())
