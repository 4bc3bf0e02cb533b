"""Result tables as Parquet. Numbers keep all their digits, text is untouched, and NaN becomes null."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.tsv import WHOLE_NUMBERS, Columns
from mixsplit.formats.signatures import OUR_PARQUET
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath


def write_parquet(path: StrPath, parts: Iterator[Columns]) -> None:
    """Write each part, of which there is at least one, as a group of rows."""
    tables = (pa.table({name: _column(name, values) for name, values in part.items()}) for part in parts)
    first = next(tables).replace_schema_metadata({"written_by": OUR_PARQUET})
    with (
        atomic(path) as temporary,
        temporary.open("wb") as out,
        pq.ParquetWriter(out, first.schema, compression="zstd") as writer,
    ):
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _column(name: str, values: Array | Sequence[Any]) -> Any:
    """Return a column whose type does not depend on its values, so that all parts agree."""
    if not isinstance(values, np.ndarray):
        values = np.array(values, object if not values or isinstance(values[0], str) else None)
    if values.dtype.kind not in "OU":
        numbers = pa.array(np.ascontiguousarray(values), from_pandas=True)
        return numbers.cast(pa.int64()) if name in WHOLE_NUMBERS else numbers
    try:
        return pa.array(values.tolist(), pa.string())
    except UnicodeError:  # A file's name or a title with bytes that are not UTF-8.
        return pa.array([text.encode(errors="replace") for text in values.tolist()], pa.string())
