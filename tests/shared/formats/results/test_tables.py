import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mixsplit.errors import OutputError
from mixsplit.formats.results.tables import write_table
from mixsplit.runtime.arrays import objects

TEXTS = ["a,b", '="x"\n', "größe\udc80"]
PART = {
    "title,1": objects(TEXTS),
    "scan": np.array([12345678, np.nan, 3]),
    "quantity": np.array([1 / 3, np.nan, 2]),
    "is_decoy": np.array([True, False, False]),
    "version": ["1"] * 3,
    "settings": ["defaults"] * 3,
}
EMPTY = {name: values[:0] for name, values in PART.items()}


def test_csv_is_quoted_for_commas(tmp_path):
    write_table(tmp_path / "t.CSV", EMPTY, [PART])
    with (tmp_path / "t.CSV").open(newline="", encoding="utf-8") as file:
        assert [row[:4] for row in csv.reader(file)] == [
            list(PART)[:4],
            ["a,b", "12345678", "0.333333", "true"],
            ['\'="x"\n', "", "", "false"],
            ["größe?", "3", "2", "false"],
        ]


def test_parquet_keeps_types_digits_and_text_even_after_an_empty_part(tmp_path):
    write_table(tmp_path / "t.parquet", EMPTY, [PART, EMPTY])
    table = pq.read_table(tmp_path / "t.parquet")
    assert list(map(str, table.schema.types)) == ["string", "int64", "double", "bool", "string", "string"]
    assert table["title,1"].to_pylist() == [*TEXTS[:2], "größe?"]
    assert (table["scan"].to_pylist(), table["quantity"].to_pylist()) == (
        [12345678, None, 3],
        [1 / 3, None, 2],
    )


def test_a_table_replaces_one_of_ours_but_no_library(tmp_path):
    for name in ("t.parquet", "t.csv") * 2:
        write_table(tmp_path / name, PART)
    pq.write_table(pa.table({"Precursor.Mz": [500.0]}), tmp_path / "library.parquet")
    with pytest.raises(OutputError, match="holds a spectral library"):
        write_table(tmp_path / "library.parquet", PART)
