"""The PSI-MS terms that say how an mzML array is encoded. An array with any other term is refused."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from mixsplit.formats.runs import binary
from mixsplit.formats.runs.markup import Element
from mixsplit.formats.text import quote
from mixsplit.runtime.arrays import Array

Params = dict[str | None, Element]
"""cvParam elements by accession."""

MZ_ARRAY, INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
MOBILITY_ARRAYS = {
    f"MS:100{number}" for number in (2477, 2816, 2893, 3006, 3007, 3008, 3153, 3154, 3155, 3156)
}
NON_STANDARD_ARRAY = "MS:1000786"
_UNITS = {"MS:1000040", "MS:1000131", "MS:1000132", "MS:1000814"}
_DESCRIPTIONS = {None, MZ_ARRAY, INTENSITY_ARRAY, NON_STANDARD_ARRAY, *MOBILITY_ARRAYS, *_UNITS}
_NUMBER_TYPES = {
    "MS:1000523": "<f8",
    "MS:1000521": "<f4",
    "MS:1000522": "<i8",
    "MS:1000519": "<i4",
    "MS:1000520": "<f2",
}


class _Encoding(NamedTuple):
    compression: binary.Compression = "none"
    numpress: Callable[[bytes], Array] | None = None
    is_shuffled: bool = False
    dtype: str | None = None


_ENCODINGS = {
    "MS:1000576": _Encoding(),
    "MS:1000574": _Encoding("zlib"),
    "MS:1003088": _Encoding("zlib"),  # truncation only sets the lowest bits to 0
    "MS:1003780": _Encoding("zstd"),
    "MS:1003781": _Encoding("zstd", is_shuffled=True),
    "MS:1002312": _Encoding("none", binary.numpress_linear),
    "MS:1002313": _Encoding("none", binary.numpress_pic),
    "MS:1002314": _Encoding("none", binary.numpress_slof),
    "MS:1002746": _Encoding("zlib", binary.numpress_linear),
    "MS:1002747": _Encoding("zlib", binary.numpress_pic),
    "MS:1002748": _Encoding("zlib", binary.numpress_slof),
    "MS:1003783": _Encoding("zstd", binary.numpress_linear),
    "MS:1003784": _Encoding("zstd", binary.numpress_pic),
    "MS:1003785": _Encoding("zstd", binary.numpress_slof),
}


def decode(text: str, params: Params) -> Array:
    """Return an array's values."""
    try:
        compression, numpress, is_shuffled, dtype = _encoding(*params)
    except KeyError as error:
        term = quote(f"{error.args[0]} {params[error.args[0]].get('name', '')}")
        cause = f"uses {term}, which MixSplit cannot decode; convert the run again with zlib"
        raise ValueError(cause) from error
    data = binary.unpack(text, compression)
    if numpress:
        return numpress(data)
    if dtype is None and data:
        raise ValueError("does not say whether its numbers have 32 or 64 bits")
    return (binary.shuffled if is_shuffled else binary.plain)(data, dtype or "<f8")


@lru_cache(64)
def _encoding(*accessions: str | None) -> _Encoding:
    """Join what terms say, or raise KeyError. Numpress and a compression may be one term or two."""
    compression, numpress, is_shuffled, dtype = _Encoding()
    for accession in accessions:
        if accession in _NUMBER_TYPES:
            dtype = _NUMBER_TYPES[accession]
        elif accession not in _DESCRIPTIONS and not (accession or "").startswith("UO:"):
            stated = _ENCODINGS[accession or ""]
            compression = compression if stated.compression == "none" else stated.compression
            numpress, is_shuffled = numpress or stated.numpress, is_shuffled or stated.is_shuffled
    return _Encoding(compression, numpress, is_shuffled, dtype)
