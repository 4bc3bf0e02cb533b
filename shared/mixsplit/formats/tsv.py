"""Result tables: UTF-8, tab-separated, and quoted as spreadsheets and Python's csv module expect."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mixsplit.arrays import Array
from mixsplit.outputs import StrPath, atomic

Columns = Mapping[str, Array | Sequence[Any]]
_ROWS_AT_ONCE = 20_000
_NEEDS_CARE = re.compile(r"""^\s*[=+\-@]|^[\t\r]|["\t\r\n]""")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_tsv(path: StrPath, columns: Columns) -> None:
    """Write equally long columns. Numbers that are NaN become empty cells; booleans, true or false."""
    rows = len(next(iter(columns.values())))
    with (
        atomic(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as out,
    ):
        out.write("\t".join(columns) + "\n")
        for start in range(0, rows, _ROWS_AT_ONCE):
            cells = [_cells(name, values[start : start + _ROWS_AT_ONCE]) for name, values in columns.items()]
            out.write("\n".join(map("\t".join, zip(*cells, strict=True))) + "\n")


def _cells(name: str, values: Array | Sequence[Any]) -> list[str]:
    if isinstance(values[0], str):
        return [_text(value) if _NEEDS_CARE.search(value) else value for value in values]
    numbers = np.asarray(values)
    if numbers.dtype.kind == "b":
        return ["true" if flag else "false" for flag in numbers.tolist()]
    if numbers.dtype.kind != "f":
        return list(map(str, numbers.tolist()))
    is_measure = name.endswith(("mz", "mass", "retention_time"))
    spell = ("%.5f" if is_measure else "%.6g").__mod__
    return [spell(number) if number == number else "" for number in numbers.tolist()]


def _text(value: str) -> str:
    """Keep text as text: an apostrophe stops a formula, and quotes hold tabs and line breaks."""
    if _FORMULA.match(value):
        value = "'" + value
    return '"' + value.replace('"', '""') + '"' if re.search(r'["\t\r\n]', value) else value
