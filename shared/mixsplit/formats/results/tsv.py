"""Result tables as text: UTF-8, with tabs or commas, and quoted as spreadsheets expect."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.spelling import SIX_DIGITS, Field, spell_rows, text_field
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath

Columns = Mapping[str, Array | Sequence[Any]]
WHOLE_NUMBERS = ("scan",)
"""Columns that are held as floats only so that a value can be missing."""
_ROWS_AT_ONCE = 5000
_NEEDS_QUOTES = re.compile(r'["\t\r\n]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_tsv(path: StrPath, columns: Columns, more: Iterable[Columns] = (), separator: str = "\t") -> None:
    """Write equally long columns, and then ``more`` rows of them.

    Numbers that are NaN become empty cells; booleans, true or false.
    """
    ends = [separator] * (len(columns) - 1) + ["\n"]
    with atomic(path) as temporary, temporary.open("wb") as out:
        titles = (_text(name, separator) + end for name, end in zip(columns, ends, strict=True))
        out.write("".join(titles).encode(errors="replace"))
        for table in chain([columns], more):
            for start in range(0, len(next(iter(table.values()))), _ROWS_AT_ONCE):
                parts = [(name, values[start : start + _ROWS_AT_ONCE]) for name, values in table.items()]
                fields = [_field(*part, separator, end) for part, end in zip(parts, ends, strict=True)]
                out.write(spell_rows(fields))


def _field(name: str, values: Array | Sequence[Any], separator: str, end: str) -> Field:
    if isinstance(values[0], str):
        return text_field(list(values), lambda text: _text(text, separator), after=end)
    numbers = np.asarray(values)
    if numbers.dtype.kind == "b":
        return text_field(numbers.tolist(), lambda flag: "true" if flag else "false", after=end)
    is_measure = name.endswith(("mz", "mass", "retention_time"))
    decimals = 0 if numbers.dtype.kind != "f" or name in WHOLE_NUMBERS else 5 if is_measure else SIX_DIGITS
    return Field(numbers, after=end, decimals=decimals, missing=end)


def without_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + text if _FORMULA.match(text) else text


def _text(value: str, separator: str) -> str:
    """Keep text as text: quotes hold separators and line breaks."""
    if value.isalnum():
        return value
    value = without_formula(value)
    is_plain = separator not in value and not _NEEDS_QUOTES.search(value)
    return value if is_plain else '"' + value.replace('"', '""') + '"'
