"""Result tables: UTF-8, tab-separated, and quoted as spreadsheets and Python's csv module expect."""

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
_ROWS_AT_ONCE = 5000
_NEEDS_QUOTES = re.compile(r'["\t\r\n]')
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_tsv(path: StrPath, columns: Columns, more: Iterable[Columns] = ()) -> None:
    """Write equally long columns, and then ``more`` rows of them.

    Numbers that are NaN become empty cells; booleans, true or false.
    """
    ends = ["\t"] * (len(columns) - 1) + ["\n"]
    with atomic(path) as temporary, temporary.open("wb") as out:
        out.write(("\t".join(columns) + "\n").encode())
        for table in chain([columns], more):
            for start in range(0, len(next(iter(table.values()))), _ROWS_AT_ONCE):
                parts = [(name, values[start : start + _ROWS_AT_ONCE]) for name, values in table.items()]
                out.write(spell_rows([_field(*part, end) for part, end in zip(parts, ends, strict=True)]))


def _field(name: str, values: Array | Sequence[Any], end: str) -> Field:
    if isinstance(values[0], str):
        return text_field(list(values), _text, after=end)
    numbers = np.asarray(values)
    if numbers.dtype.kind == "b":
        return text_field(numbers.tolist(), lambda flag: "true" if flag else "false", after=end)
    is_measure = name.endswith(("mz", "mass", "retention_time"))
    decimals = 0 if numbers.dtype.kind != "f" else 5 if is_measure else SIX_DIGITS
    return Field(numbers, after=end, decimals=decimals, missing=end)


def _text(value: str) -> str:
    """Keep text as text: an apostrophe stops a formula, and quotes hold tabs and line breaks."""
    if value.isalnum():
        return value
    if _FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if _NEEDS_QUOTES.search(value) else value
