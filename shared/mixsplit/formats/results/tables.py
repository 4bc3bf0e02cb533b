"""A table, in the format that its name asks for: Parquet, CSV or tab-separated text."""

from collections.abc import Iterable
from itertools import chain

from mixsplit.formats.results.names import TABLE_FORMATS, named_format
from mixsplit.formats.results.tsv import Columns, write_tsv
from mixsplit.runtime.paths import StrPath


def write_table(path: StrPath, columns: Columns, more: Iterable[Columns] = (), usually: str = "tsv") -> None:
    """Write equally long columns, and then ``more`` rows of them, one part at a time."""
    form = named if (named := named_format(path)) in TABLE_FORMATS else usually
    if form == "parquet":
        from mixsplit.formats.results.parquet import write_parquet

        write_parquet(path, chain([columns], more))
    else:
        write_tsv(path, columns, more, "," if form == "csv" else "\t")
