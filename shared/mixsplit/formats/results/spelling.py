"""Columns spelled out as rows of text. A result has millions of numbers, so a kernel writes them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of
from mixsplit.runtime.compiled import as_int, lean

SIX_DIGITS = -1
"""In place of a number of decimals: six significant digits, as ``%.6g`` gives."""
_TEXT = -2
_LONGEST_NUMBER = 24
_POWERS = np.array([float(f"1e{power}") for power in range(-300, 301)])
_WHOLE_POWERS = 10 ** np.arange(19)
_MINUS, _PLUS, _POINT, _ZERO, _E = b"-+.0e"


class Field(NamedTuple):
    """One column, and what stands around each of its values. A NaN is spelled as ``missing`` alone.

    With ``texts``, the values are places among those. Infinities are written as 1e+300.
    """

    values: Array
    before: str = ""
    after: str = ""
    decimals: int = SIX_DIGITS
    missing: str = ""
    texts: Sequence[str] = ()


def text_field(
    values: Sequence[Any], spell: Callable[[Any], str], before: str = "", after: str = ""
) -> Field:
    """Return a column of text. ``spell`` is called once for each distinct value."""
    distinct = {value: place for place, value in enumerate(dict.fromkeys(values))}
    places = np.fromiter(map(distinct.__getitem__, values), np.float64, len(values))
    return Field(places, before, after, _TEXT, texts=list(map(spell, distinct)))


def spell_rows(fields: Sequence[Field]) -> memoryview:
    """Return the rows in UTF-8, one after another."""
    texts = [text for field in fields for text in (field.before, field.after, field.missing, *field.texts)]
    content = "".join(texts).encode(errors="replace")
    offsets = offsets_of(np.fromiter(map(len, texts), np.int64, len(texts)))
    if offsets[-1] != len(content):
        offsets = offsets_of([len(text.encode(errors="replace")) for text in texts])
    sizes, firsts = np.diff(offsets), offsets_of([3 + len(field.texts) for field in fields])[:-1]
    values, room = np.empty((len(fields[0].values), len(fields))), 0
    for column, (field, first) in enumerate(zip(fields, firsts, strict=True)):
        values[:, column] = field.values
        room += len(values) * (sizes[first : first + 3].sum() + _LONGEST_NUMBER)
        if field.decimals == _TEXT:
            room += sizes[first + 3 :][field.values.astype(np.int64)].sum()
    out, decimals = np.empty(room, np.uint8), np.array([field.decimals for field in fields])
    end = _spell(values, decimals, firsts, offsets, np.frombuffer(content, np.uint8), out)
    return out[:end].data


@lean
def _put_text(offsets: Ints, content: Array, text: int, out: Array, at: int) -> int:
    source, target = content[offsets[text] : offsets[text + 1]], out[at:]
    for place in range(len(source)):
        target[place] = source[place]
    return at + len(source)


@lean
def _put_decimal(number: int, decimals: int, out: Array, at: int) -> int:
    """Write ``number / 10 ** decimals`` with all those decimals."""
    digits = decimals + 1
    while digits < len(_WHOLE_POWERS) and number >= _WHOLE_POWERS[digits]:
        digits += 1
    end = place = at + digits + (decimals > 0)
    left, ten = np.uint64(number), np.uint64(10)
    for digit in range(digits):
        if digit == decimals and digit:
            place -= 1
            out[np.uint64(place)] = _POINT
        place -= 1
        out[np.uint64(place)], left = _ZERO + left % ten, left // ten
    return end


@lean
def _put_number(value: float, decimals: int, out: Array, at: int) -> int:
    out[at], at, size = _MINUS, at + (value < 0), min(abs(value), 1e300)
    if decimals >= 0 and size * _WHOLE_POWERS[decimals] < 2.0**53:
        return _put_decimal(int(np.rint(size * _WHOLE_POWERS[decimals])), decimals, out, at)
    exponent = int(np.floor(np.log10(size))) if size > 1e-290 else 0
    number = int(np.rint(size * _POWERS[305 - exponent]))
    if number == 10**6:
        number, exponent = 10**5, exponent + 1
    is_plain = -4 <= exponent < 6
    decimals = 5 - exponent if is_plain else 5
    while decimals and np.uint64(number) % np.uint64(10) == 0:
        number, decimals = as_int(np.uint64(number) // np.uint64(10)), decimals - 1
    at = _put_decimal(number, decimals, out, at)
    if is_plain:
        return at
    out[at], out[at + 1], out[at + 2] = _E, _MINUS if exponent < 0 else _PLUS, _ZERO
    return _put_decimal(abs(exponent), as_int(0), out, at + 2 + (abs(exponent) < 10))


@lean
def _spell(values: Floats, decimals: Ints, firsts: Ints, offsets: Ints, content: Array, out: Array) -> int:
    """A field's texts start at its place in ``firsts``: before, after, missing, and then its own."""
    at = as_int(0)
    for row in range(len(values)):
        for column, first in enumerate(firsts):
            value = values[row, column]
            if np.isnan(value):
                at = _put_text(offsets, content, first + 2, out, at)
                continue
            at = _put_text(offsets, content, first, out, at)
            if decimals[column] == _TEXT:
                at = _put_text(offsets, content, first + 3 + int(value), out, at)
            else:
                at = _put_number(value, decimals[column], out, at)
            at = _put_text(offsets, content, first + 1, out, at)
    return at
