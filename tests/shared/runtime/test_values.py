from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.errors import ExecutionError
from mixsplit.runtime.arrays import Array, offsets_of, ragged_hashes
from mixsplit.runtime.shelf import Shelf
from mixsplit.runtime.values import from_bytes, to_bytes

RECORD = np.dtype([("a", "<i4"), ("b", "<f4")])


@dataclass
class Plain:
    names: dict[str, tuple[int, float]]
    counts: Counter[str]
    path: Path | None
    flags: list[tuple[bool, ...]]


@dataclass
class Records:
    rows: Annotated[Array, RECORD]


TEXT = st.text(st.characters(), max_size=5)
NUMBER = st.integers(-9, 9)
PLAIN = st.builds(
    Plain,
    st.dictionaries(TEXT, st.tuples(NUMBER, st.floats(allow_nan=False))),
    st.dictionaries(TEXT, NUMBER).map(Counter),
    st.sampled_from([None, Path("a/\udcff.mgf")]),
    st.lists(st.lists(st.booleans()).map(tuple)),
)


@given(st.lists(PLAIN, max_size=3))
def test_values_come_back_from_the_shelf(values):
    shelf = Shelf()
    stored = [shelf.put(value) for value in values]
    assert [one.get() for one in reversed(stored)] == values[::-1]
    assert [from_bytes(Plain, to_bytes(value)) for value in values] == values


def test_arrays_leave_memory_for_the_shelf_and_come_back_as_copies():
    arrays = [np.array([(1, 2.5), (3, 4.5)], RECORD)[::-1], np.arange(6.0).reshape(2, 3).T, np.empty((0, 2))]
    stored = Shelf().put({"all": [Records(array) for array in arrays]})
    assert not any(isinstance(one.rows, np.ndarray) for one in stored.frame["all"])
    stored.get()["all"][1].rows.fill(0)
    for found, array in zip(stored.get()["all"], arrays, strict=True):
        np.testing.assert_array_equal(found.rows, array, strict=True)


def test_records_keep_their_fields():
    rows = np.array([(1, 2.5), (3, 4.5)], RECORD)
    assert from_bytes(Records, to_bytes(Records(rows[::-1]))).rows.tolist() == [(3, 4.5), (1, 2.5)]


@pytest.mark.parametrize("value", [Records("text"), Records(np.zeros(3, np.uint8)), Plain({}, {}, None, [])])
def test_a_value_of_another_shape_is_refused(value):
    with pytest.raises(ExecutionError, match="a Records is malformed"):
        from_bytes(Records, to_bytes(value))


@given(st.lists(st.lists(st.integers(0, 2), max_size=4).map(tuple), max_size=30))
def test_ragged_rows_hash_alike_only_if_they_are_equal(rows):
    values = np.array([value for row in rows for value in row], np.uint8)
    hashes = ragged_hashes(offsets_of(list(map(len, rows))), values).tolist()
    assert len(set(hashes)) == len(set(rows)) == len(set(zip(rows, hashes, strict=True)))
