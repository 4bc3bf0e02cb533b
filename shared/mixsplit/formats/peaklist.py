"""Lines of peaks, as MGF, ms2, MSP and their kin write them, and the cleaning of peaks from any format.

A peak line holds an m/z and an intensity, apart by blanks, a semicolon, a colon or a comma. Further
columns are ignored. A comma between digits is a decimal comma, unless the m/z has a decimal point.
Several pairs may share a line, as in ``41 120; 42 300`` or ``(41 120) (42 300)``.
"""

from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.formats.text import Block, quote
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.runtime.compiled import as_bool, as_int, lean
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks

_TAB, _NEWLINE, _SPACE, _QUOTE, _HASH, _OPEN, _CLOSE = b'\t\n "#()'
_PLUS, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _COLON, _SEMICOLON = b"+,-.09:;"
_A, _E, _F, _I, _N = b"aefin"
_LOWER_CASE = 0x20
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(310)])  # the last is infinite


class PeakLines(NamedTuple):
    """Clean peaks, how many the lines listed before cleaning, and the offset at which the lines end."""

    peaks: Peaks
    listed: int
    end: int


def parse_peaks(
    path: StrPath, block: Block, start: int = 0, end: int | None = None, expected: int | None = None
) -> PeakLines:
    """Parse ``block.text[start:end]``, in which each line is a peak line, blank, or a ``#`` comment.

    ``expected`` is the count that the file declares. It is not enforced (compare it with ``listed``),
    but it alone can tell that ``41 120 42 300`` is two peaks, and not one with two further columns.
    """
    end = len(block.text) if end is None else end
    lines = scan_peaks(path, block, start, end)
    if lines.end < end:
        raise not_a_peak(path, block, lines.end)
    if expected is not None and lines.listed < expected:
        columns = _scan(path, block, start, end, all_columns=True)
        if columns.listed == expected and columns.end == end:
            return columns
    return lines


def scan_peaks(path: StrPath, block: Block, start: int = 0, end: int | None = None) -> PeakLines:
    """Like `parse_peaks`, but stop before the first line of any other kind."""
    return _scan(path, block, start, end, all_columns=False)


def not_a_peak(path: StrPath, block: Block, offset: int) -> InputError:
    """Return the error for the line at ``offset``, which should have been a peak."""
    line, line_end, _ = block.text[offset:].partition("\n")
    cause = f"expected an m/z and an intensity, but found {quote(line)}"
    if "," in line and "." in line:
        cause += "; write numbers with one kind of decimal mark and no thousands separator"
    elif not line_end:
        cause += "; the file may be truncated"
    return InputError(path, cause, block.place(offset))


@np.errstate(invalid="ignore")  # a signalling NaN warns when it is widened
def clean_peaks(mz: Array, intensity: Array, path: StrPath, place: str) -> Peaks:
    """Drop points that are zero, negative or not finite, and sort the rest. Refuse those past a limit."""
    if len(mz) != len(intensity):
        raise InputError(path, f"has {len(mz):,} m/z values but {len(intensity):,} intensities", place)
    if len(mz) > limits.MAX_PEAKS:
        raise InputError(path, f"has more than the limit of {limits.MAX_PEAKS:,} peaks", place)
    mz, intensity = np.array(mz, np.float64), np.array(intensity, np.float64)
    if _are_clean(mz, intensity, limits.MAX_MZ, limits.MAX_INTENSITY):
        return Peaks(mz, intensity)
    usable = (mz > 0) & (intensity > 0) & np.isfinite(mz) & np.isfinite(intensity)
    mz, intensity = mz[usable], intensity[usable]
    if len(mz) and mz.max() > limits.MAX_MZ:
        raise InputError(path, f"has a peak at m/z {mz.max():g}, past the limit of {limits.MAX_MZ:g}", place)
    if len(mz) and intensity.max() > limits.MAX_INTENSITY:
        cause = f"has an intensity of {intensity.max():g}, past the limit of {limits.MAX_INTENSITY:g}"
        raise InputError(path, cause, place)
    if (mz[1:] > mz[:-1]).all():
        return Peaks(mz, intensity)
    order = np.lexsort((intensity, mz))
    return Peaks(mz[order], intensity[order])


def _scan(path: StrPath, block: Block, start: int, end: int | None, all_columns: bool) -> PeakLines:
    # One byte a character keeps offsets true; the kernels need the final line end to stop them.
    text = block.text[start:end]
    data = text.encode("ascii", "replace") + b"\n"
    room = min(len(data) // 4, limits.MAX_PEAKS) + 1
    points = np.empty((2, room))
    count, stop, are_clean = _read_clean_lines(
        np.frombuffer(data, np.uint8), points, all_columns, limits.MAX_MZ, limits.MAX_INTENSITY
    )
    points = points[:, :count].copy()
    if are_clean and count <= limits.MAX_PEAKS:
        peaks = Peaks(points[0], points[1])
    else:
        peaks = clean_peaks(points[0], points[1], path, block.place())
    return PeakLines(peaks, count, start + min(stop, len(text)))


@lean
def _read_clean_lines(
    data: Array, points: Floats, all_columns: bool, max_mz: float, max_intensity: float
) -> tuple[int, int, bool]:
    count, stop = _read_lines(data, points[0], points[1], all_columns)
    return count, stop, _are_clean(points[0, :count], points[1, :count], max_mz, max_intensity)


@lean
def _are_clean(mz: Floats, intensity: Floats, max_mz: float, max_intensity: float) -> bool:
    previous = 0.0
    for i in range(len(mz)):
        if not (previous < mz[i] <= max_mz and 0 < intensity[i] <= max_intensity):
            return False
        previous = mz[i]
    return True


@lean
def _read_lines(data: Array, mz: Floats, intensity: Floats, all_columns: bool) -> tuple[int, int]:
    """Fill the arrays from peak lines. Return the count, and the offset of the first other line."""
    count = at = as_int(0)
    while at < len(data) and count < len(mz):
        # Most lines are two plain decimals, and this way through them is three times faster.
        mz[count], end = _read_plain_decimal(data, at)
        if end > at and (data[end] == _SPACE or data[end] == _TAB):
            intensity[count], last = _read_plain_decimal(data, end + 1)
            if last > end + 1 and data[last] == _NEWLINE:
                count, at = count + 1, last + 1
                continue
        line_start, line_count = at, count
        at = _skip_padding(data, at)
        more = data[at] != _NEWLINE and data[at] != _HASH
        if more and data[_skip_blanks(data, line_start)] == _SEMICOLON:  # a comment, in MGF
            return count, line_start
        while more:
            if count == len(mz):
                return count, at
            mz[count], intensity[count], at, more = _read_pair(data, at, all_columns)
            if at < 0:
                return line_count, line_start
            count += 1
        while data[at] != _NEWLINE:
            at += 1
        at += 1
    return count, at


@lean
def _read_plain_decimal(data: Array, start: int) -> tuple[float, int]:
    """Return ``123`` or ``123.45`` and the offset after it, or ``start`` if it has too many digits."""
    at, one = np.uint64(start), np.uint64(1)  # an unsigned index needs no test for counting from the end
    significand = decimals = 0
    while _ZERO <= data[at] <= _NINE:
        significand = 10 * significand + (data[at] - _ZERO)
        at += one
    if data[at] == _POINT and _ZERO <= data[at + one] <= _NINE:
        at += one
        while _ZERO <= data[at] <= _NINE:
            significand = 10 * significand + (data[at] - _ZERO)
            decimals += 1
            at += one
    end: Any = np.int64(at)
    return (significand / _POWERS_OF_TEN[decimals], end) if end - start <= 18 else (0.0, start)


@lean
def _read_pair(data: Array, start: int, all_columns: bool) -> tuple[float, float, int, bool]:
    """Return an m/z, an intensity, the offset after them (-1 if malformed), and whether a pair follows."""
    mz, end, mz_mark = _read_number(data, start, as_bool(True))
    at = _skip_blanks(data, end)
    separator = data[at]
    in_cells = separator in (_SEMICOLON, _COMMA)
    if in_cells or separator == _COLON:
        at = _skip_blanks(data, at + 1)
    if end == start or at == end:
        return 0.0, 0.0, -1, False
    intensity, end, mark = _read_number(data, at, separator != _COMMA and mz_mark != _POINT)
    if end == at or (mark == _POINT and mz_mark == _COMMA):
        return 0.0, 0.0, -1, False
    after = data[end]
    if after == _NEWLINE:
        return mz, intensity, end, False
    following = _skip_padding(data, end)
    number_follows = _ZERO <= data[following] <= _NINE
    # A thousands separator must not pass for a separator of columns: "1.234,5 67", "100.5 1,234".
    if separator == _COMMA and after != _COMMA and number_follows:
        return 0.0, 0.0, -1, False
    if after == _COMMA and separator != _COMMA and number_follows and following == end + 1:
        return 0.0, 0.0, -1, False
    if following == end and after != _QUOTE:
        return 0.0, 0.0, -1, False
    closer = data[_skip_blanks(data, end)]
    closed = closer in (_SEMICOLON, _COMMA, _CLOSE) or separator == _COLON
    return mz, intensity, following, number_follows and (all_columns or (closed and not in_cells))


@lean
def _read_number(data: Array, start: int, comma_is_decimal: bool) -> tuple[float, int, int]:
    """Return a number, the offset after it (``start`` if there is none) and its decimal mark (or 0)."""
    at = start + (data[start] == _MINUS or data[start] == _PLUS)
    digits = significand = exponent = mark = 0
    while True:
        code = data[at]
        if _ZERO <= code <= _NINE:
            digits += 1
            if significand < 10**17:
                significand = 10 * significand + (code - _ZERO)
                exponent -= mark != 0
            else:
                exponent += mark == 0
        elif mark == 0 and (
            code == _POINT or (code == _COMMA and comma_is_decimal and _ZERO <= data[at + 1] <= _NINE)
        ):
            mark = int(code)
        else:
            break
        at += 1
    if digits == 0:
        return np.nan, at + 3 if _is_nan_or_inf(data, at) else start, 0
    if data[at] | _LOWER_CASE == _E:
        power, at = _read_exponent(data, at)
        exponent += power
    scale = _POWERS_OF_TEN[min(abs(exponent), len(_POWERS_OF_TEN) - 1)]
    value = significand / scale if exponent < 0 else significand * scale
    return -value if data[start] == _MINUS else value, at, mark


@lean
def _read_exponent(data: Array, start: int) -> tuple[int, int]:
    first = at = start + 1 + (data[start + 1] == _MINUS or data[start + 1] == _PLUS)
    power = 0
    while _ZERO <= data[at] <= _NINE:
        power = min(10 * power + (data[at] - _ZERO), 999)
        at += 1
    return -power if data[start + 1] == _MINUS else power, at if at > first else start


@lean
def _is_nan_or_inf(data: Array, at: int) -> bool:
    if at + 3 >= len(data):
        return False
    a, b, c = data[at] | _LOWER_CASE, data[at + 1] | _LOWER_CASE, data[at + 2] | _LOWER_CASE
    return bool((a == _N and b == _A and c == _N) or (a == _I and b == _N and c == _F))


@lean
def _skip_blanks(data: Array, at: int) -> int:
    while data[at] == _SPACE or data[at] == _TAB:
        at += 1
    return at


@lean
def _skip_padding(data: Array, at: int) -> int:
    """Skip what may stand around a pair: blanks, brackets and the separators of empty cells."""
    while True:
        at = _skip_blanks(data, at)
        if data[at] != _SEMICOLON and data[at] != _COMMA and data[at] != _OPEN and data[at] != _CLOSE:
            return at
        at += 1
