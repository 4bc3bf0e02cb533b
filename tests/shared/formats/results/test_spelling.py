import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.formats.results.spelling import Field, spell_rows, text_field


def spelled(values, **options):
    return bytes(spell_rows([Field(np.array(values), after=" ", **options)])).decode().split()


def test_numbers_are_spelled_as_printf_does():
    rng = np.random.default_rng(1)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-12, 12, 20_000)
    values = [*values, 0, 1, -1, 0.1, 1e-4, 1e-5, 100_000, 1e6, 999_999.7, 0.000_099_999_99, 1e-200, 1e200]
    assert spelled(values) == [f"{value:.6g}" for value in values]
    measures = rng.uniform(0, 5000, 20_000)
    assert spelled(measures, decimals=5) == [f"{value:.5f}" for value in measures]
    assert spelled([0, -7, 10, 2**53 - 1], decimals=0) == ["0", "-7", "10", str(2**53 - 1)]


@given(st.floats(allow_nan=False), st.sampled_from([-1, 0, 6]))
def test_any_number_reads_back(value, decimals):
    [text] = spelled([value], decimals=decimals)
    slack = 1e-289 if decimals < 0 else 0.51 * 10.0**-decimals
    assert float(text) == pytest.approx(np.clip(value, -1e300, 1e300), rel=5.1e-6, abs=slack)


@given(st.lists(st.tuples(st.text(), st.sampled_from([np.nan, 2.5])), max_size=8))
def test_rows_hold_their_texts_and_leave_out_what_is_missing(rows):
    texts, numbers = [text for text, _ in rows], np.array([number for _, number in rows])
    found = spell_rows([text_field(texts, str.upper, "<", "é"), Field(numbers, "(", ")", missing="-")])
    assert bytes(found).decode() == "".join(f"<{t.upper()}é{'(2.5)' if n == 2.5 else '-'}" for t, n in rows)
