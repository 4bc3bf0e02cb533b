"""Named files of arrays, in one uncompressed zip or in a folder, mapped into memory either way."""

import io
import mmap
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from mixsplit.arrays import Array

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


def map_member(container: Path, name: str) -> memoryview:
    """Map one file of a zip or a folder. Raise KeyError if it is absent, ValueError if it is damaged.

    The mapping is copy-on-write: the file never changes, and kernels see one type of array.
    """
    if container.is_dir():
        if not (container / name).is_file():
            raise KeyError(name)
        with (container / name).open("rb") as file:
            return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    with container.open("rb") as file:
        try:
            member = zipfile.ZipFile(file).getinfo(name)
            file.seek(member.header_offset)
            lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
        except (zipfile.BadZipFile, struct.error, NotImplementedError, OverflowError) as error:
            raise ValueError("it is cut short, or is no zip file") from error
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(f"{name} is compressed")
        start = member.header_offset + _LOCAL_HEADER.size + sum(lengths)
        skipped = start % mmap.ALLOCATIONGRANULARITY
        size = skipped + member.file_size
        try:
            content = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY, offset=start - skipped)
        except OverflowError as error:
            raise ValueError(f"{name} has an impossible size") from error
        return memoryview(content)[skipped:]


def verified_array(content: memoryview, checksum: int) -> Array:
    """Return the one-dimensional array in a ``.npy`` file, if it has this CRC-32."""
    if zlib.crc32(content) != checksum:
        raise ValueError("its checksum is wrong")
    header = io.BytesIO(content[:4096])
    np.lib.format.read_magic(header)
    (length,), _, dtype = np.lib.format.read_array_header_1_0(header)
    return np.frombuffer(content, dtype, length, header.tell())
