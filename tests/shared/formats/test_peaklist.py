import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.formats.peaklist import clean_peaks, parse_peaks, scan_peaks
from mixsplit.formats.text import Block
from tests.run_files import pairs


def parse(text, **options):
    return parse_peaks("file", Block(10, text), **options)


@pytest.mark.parametrize(
    "text",
    [
        "41.5 120\n42 300.25\n",
        "  41.5\t\t120  \n\n# note\n42 300.25",
        "41,5;120\n;;\n42;300,25;7",
        "41.5,120,y1\n42.0, 300.25",
        '41.5\t120\t"? 2/2 µ"\n42\t300.25"b2"',
        "41.5 120 1+\n42 300.25 2 60000",
        "41.5 120; 42 300.25;",
        "41.5 120, 42 300.25",
        "(41.5 120) (42 300.25)",
        "41.5:120 42:300.25",
        "+4.15E+01 1.2e2\n42. 30025e-2",
        "41.500000000000000000000000 120\n0000000000000000000042 300.25",
        "42 300.25\n43 0\n44 -1\n45 NaN\nnan 5\n46 inf\n0 9\n47 1e999\n41.5 120",
    ],
)
def test_spellings_of_two_peaks(text):
    assert pairs(parse(text).peaks) == [(41.5, 120), (42, 300.25)]


@pytest.mark.parametrize(
    "line",
    [
        "100",
        "100,200",
        "100 x",
        "100 2x",
        "1 2e",
        "1.2.3 4",
        "1,234.5 6",
        "1.234,5 6",
        "1.5 1,234",
        "1,5 1.234",
        "1 1.#INF",
    ],
)
def test_a_bad_or_ambiguous_line_is_named(line):
    with pytest.raises(InputError, match=r"file, line 12: expected an m/z and an intensity"):
        parse(f"1 2\n\n{line}\n3 4\n")


def test_only_a_declared_count_turns_columns_into_peaks():
    assert pairs(parse("41 120 42 300").peaks) == [(41, 120)]
    assert pairs(parse("41 120 42 300", expected=2).peaks) == [(41, 120), (42, 300)]
    assert parse("41 120 42 300", expected=3).listed == 1


def test_scanning_stops_at_other_text():
    text = 'é\n1 2 "é"\n3 0\nEND\n5 6\n'
    lines = scan_peaks("file", Block(1, text), 2)
    assert (pairs(lines.peaks), lines.listed, text[lines.end :]) == ([(1, 2)], 2, "END\n5 6\n")


@given(st.floats(1, 1e5), st.floats(1e-2, 1e20), st.sampled_from(["%r", "%.4f", "%.6e", "%.25f", "%g"]))
def test_numbers_equal_those_of_python(mz, intensity, form):
    words = [form % mz, form % intensity]
    [parsed] = pairs(parse(" ".join(words)).peaks)
    short = max(map(len, words)) <= 15
    assert parsed == pytest.approx(tuple(map(float, words)), rel=0 if short else 5e-16, abs=0)


@given(st.text('0123456789.,;:()eE+- \t\n#"naif', max_size=30))
def test_any_text_gives_clean_peaks_or_our_error(text):
    try:
        mz, intensity = parse(text).peaks
    except InputError:
        return
    assert (np.diff(mz) >= 0).all()
    assert ((mz > 0) & (intensity > 0) & np.isfinite(intensity)).all()


ODD = st.sampled_from([0.0, -1.0, math.nan, math.inf, -math.inf, 5.0]) | st.floats(1, 2000)


@given(st.lists(st.tuples(ODD, ODD), max_size=8))
def test_cleaning_equals_filtering_and_sorting(points):
    mz, intensity = np.array(points).reshape(-1, 2).T
    expected = sorted(point for point in points if all(0 < value < math.inf for value in point))
    assert pairs(clean_peaks(mz, intensity, "file", "here")) == expected


@pytest.mark.parametrize("text", ["100001 5", "5 1e31", "1 1\n2 1\n3 1\n4 1", "1 1; 2 1; 3 1; 4 1; 5 1; 6 1"])
def test_limits(monkeypatch, text):
    monkeypatch.setattr(limits, "MAX_PEAKS", 3)
    assert parse("1 1\n2 1\n100000 1e30").listed == 3
    with pytest.raises(InputError, match=r"line 10: .* the limit of"):
        parse(text)
