"""A search's table of components, read back as far as a plot needs it."""

import re
from dataclasses import dataclass, fields
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from mixsplit.errors import EmptyInputError, InputError
from mixsplit.formats.text import quote, read_head, read_head_text, read_text

if TYPE_CHECKING:
    import pandas as pd

_GUARD = re.compile(r"^'(?=\s*[=+\-@]|[\t\r])")
"""The apostrophe that `tsv.write_tsv` puts before text that a spreadsheet would run."""


@dataclass(frozen=True)
class ComponentRow:
    """Some columns of one row; docs/results.md says what they mean."""

    run: str
    spectrum_id: str
    spectrum_index: int
    component: int
    peptide: str
    charge: int
    is_decoy: bool
    alpha: float
    q_value: float
    ion_current_share: float
    source: str
    fragment_tolerance: str
    fragment_shift_da: float
    fragment_shift_ppm: float
    version: str
    library_hash: str
    settings: str


def read_components(path: Path) -> "pd.DataFrame":
    """Return the columns of `ComponentRow`, each of its type."""
    import pandas as pd

    kinds = {field.name: field.type for field in fields(ComponentRow)}
    try:
        table = (_parquet_cells if read_head(path).startswith(b"PAR1") else _text_cells)(path, list(kinds))
    except (ValueError, OSError) as error:
        raise InputError(path, f"is a damaged table ({str(error).strip()})") from error
    if table.empty:
        raise EmptyInputError(path, "holds no component to draw")
    for name, kind in kinds.items():
        if kind is str:
            continue
        if kind is bool:
            values = table[name].str.lower().map({"true": 1.0, "false": 0.0})
        else:
            values = pd.to_numeric(table[name], errors="coerce")
        if (is_bad := ~(values.abs() < 1e15)).any():
            row = int(is_bad.argmax())
            raise InputError(path, f"{quote(table[name][row])} is not a value of {name}", f"row {row + 2}")
        table[name] = values.astype(kind)
    return table


def _text_cells(path: Path, names: list[str]) -> "pd.DataFrame":
    import pandas as pd

    header = read_head_text(path).partition("\n")[0]
    separator = "\t" if "\t" in header else ","
    _check_header(path, header.split(separator), names)
    text = BytesIO(b"".join(piece.encode() for piece in read_text(path)))
    table = pd.read_csv(text, sep=separator, usecols=names, dtype=str, na_filter=False, index_col=False)
    return table.apply(lambda cells: cells.str.replace(_GUARD, "", regex=True))


def _parquet_cells(path: Path, names: list[str]) -> "pd.DataFrame":
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file)
        _check_header(path, stored.schema_arrow.names, names)
        return stored.read(names).to_pandas().astype(str)


def _check_header(path: Path, header: list[str], names: list[str]) -> None:
    if missing := [name for name in names if name not in header]:
        raise InputError(
            path, f"is not the table that `mixsplit search --tsv` writes: it has no column {missing[0]}"
        )
