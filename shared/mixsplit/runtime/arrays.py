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
