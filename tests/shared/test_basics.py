"""Settings, tables, outputs and the TSV."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit import SearchSettings, SettingsError
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.outputs import atomic, together
from mixsplit.formats.results.tsv import write_tsv
from mixsplit.runtime.tables import spooled
from mixsplit.spectra.table import Spectra
from tests.engine_support import random_spectra
from tests.support import read_tsv


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"fragment_tolerance": "20"}, "needs a unit: 20Da or 20ppm"),
        ({"fragment_tolerance": "20Da"}, "did you mean 20ppm"),
        ({"fragment_tolerance": "0.02ppm"}, "did you mean 0.02Da"),
        ({"window": "-1"}, "window: '-1' is not auto, open or a half width"),
        ({"window": "nan"}, "window"),
        ({"fdr": float("nan")}, "fdr: must be at least 0"),
        ({"fdr": 5}, "fdr: must be at most 1"),
        ({"max_peptides": 2.5}, "max peptides: expected int"),
        ({"mixgf": "exact"}, "one of product, joint"),
    ],
)
def test_a_bad_setting_is_named(values, message):
    with pytest.raises(SettingsError, match=message):
        SearchSettings(**values)


def test_settings_are_recorded_in_brief():
    assert SearchSettings().brief() == "defaults"
    assert SearchSettings(window=2, fdr=1).brief() == "window=2 fdr=1.0"
    assert Tolerance.parse(" 0.02 DA ") == Tolerance(da=0.02)


@given(st.lists(st.integers(0, 5), max_size=8), st.integers(0, 8))
def test_tables_are_cut_and_joined_by_rows(rows, cut):
    rng = np.random.default_rng(0)
    singles = [random_spectra(rng, 1, peaks=1 + row, half_width=1) for row in range(6)]
    taken, cut = Spectra.concatenate(singles).take(np.array(rows, int)), min(cut, len(rows))
    rejoined = spooled(Spectra, [taken.slice(0, cut), taken.slice(cut, len(rows))])
    for name, expected in Spectra.concatenate([singles[row] for row in rows]).arrays().items():
        assert getattr(Spectra.checked(rejoined.arrays()), name).tolist() == expected.tolist()


def test_a_job_leaves_all_of_its_outputs_or_none(tmp_path):
    def job():
        with together():
            with atomic(tmp_path / "a") as temporary:
                temporary.write_text("new")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        job()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=1, max_size=4))
def test_any_text_survives_the_tsv(tmp_path, texts):
    texts = ["a" + text for text in texts]
    write_tsv(tmp_path / "t.tsv", {"title": texts, "n": np.arange(len(texts))})
    assert [row["title"] for row in read_tsv(tmp_path / "t.tsv")] == texts


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    columns = {
        "title": ["=1+1", " @x", "-2", "a=b"],
        "value": [-2.5, np.nan, 1e-30, 1 / 3],
        "mz": [500.123456] * 4,
    }
    write_tsv(tmp_path / "t.tsv", {**columns, "flag": [True, False, True, True]})
    rows = read_tsv(tmp_path / "t.tsv")
    assert [row["title"] for row in rows] == ["'=1+1", "' @x", "'-2", "a=b"]
    assert [row["value"] for row in rows] == ["-2.5", "", "1e-30", "0.333333"]
    assert (rows[1]["mz"], rows[1]["flag"]) == ("500.12346", "false")
