"""Array types, and the ragged layout in which peaks and residues travel.

Row ``i`` of a ragged array is ``values[offsets[i]:offsets[i + 1]]``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def offsets_of(lengths: Sequence[int] | Array) -> Ints:
    """Return the offsets of rows with these lengths."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def ragged_take(offsets: Ints, rows: Array) -> tuple[Ints, Ints]:
    """Return the offsets of the chosen rows, and the position of each of their values."""
    starts = offsets[rows]
    lengths = offsets[rows + 1] - starts
    taken = offsets_of(lengths)
    return taken, np.repeat(starts - taken[:-1], lengths) + np.arange(taken[-1])


def are_offsets(offsets: Array, rows: int, values: int) -> bool:
    """Tell whether ``offsets`` cuts exactly ``values`` values into ``rows`` rows."""
    if offsets.shape != (rows + 1,):
        return False
    return bool(offsets[0] == 0 and offsets[-1] == values and (offsets[1:] >= offsets[:-1]).all())


def scrambled(values: Array) -> Array:
    """Return a 64-bit hash of each whole number (the finaliser of SplitMix64)."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(mixed ^ mixed >> np.uint64(31))


def ragged_hashes(offsets: Ints, values: Array) -> Array:
    """Return a 64-bit hash of each row of a ragged array of whole numbers."""
    lengths = np.diff(offsets)
    place = np.arange(len(values)) - np.repeat(offsets[:-1], lengths)
    salts = scrambled(np.arange(lengths.max(initial=0)))
    sums = np.zeros(len(values) + 1, np.uint64)
    np.cumsum(scrambled(values.astype(np.uint64) ^ salts[place]), out=sums[1:])
    return np.diff(sums[offsets])


def objects(texts: Sequence[str]) -> Array:
    """Return texts as a column."""
    return np.array(texts, object)
