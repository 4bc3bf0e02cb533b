"""A search of two simulated runs: one whose peptides elute at their library times, and one without times."""

import re

import numpy as np
import pandas as pd
import pytest

import mixsplit
from mixsplit.example import msp_entry, simulate_ion, simulate_peaks
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.spectra.spectrum import Spectrum

COLUMNS = ["predicted_retention_time", "retention_time_deviation"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("timed"), np.random.default_rng(1)
    ions, irts = [simulate_ion(rng, "P") for _ in range(400)], rng.uniform(-20, 120, 400)
    entries = (
        msp_entry(ion).replace("Comment:", f"Comment: iRT={irt}") for ion, irt in zip(ions, irts, strict=True)
    )
    (folder / "library.msp").write_text("".join(entries), encoding="utf-8")
    seconds = 600 + 10 * irts + 0.05 * irts**2 + rng.normal(0, 5, 400)
    for name, times in (("timed.mgf", seconds[:150]), ("untimed.mgf", [None] * 150)):
        spectra = [
            Spectrum(f"scan={n}", n, simulate_peaks(rng, [(ions[n], 1.0)]), ions[n].mz, retention_time=time)
            for n, time in enumerate(times)
        ]
        write_mgf(folder / name, spectra, [])
    return folder


def search(folder, **chosen):
    settings = mixsplit.SearchSettings(window="20", **chosen)
    runs = [folder / "timed.mgf", folder / "untimed.mgf"]
    return mixsplit.search(runs, folder / "library.msp", settings=settings, threads=1)


@pytest.fixture(scope="module")
def result(folder):
    return search(folder)


def test_the_table_has_each_components_predicted_time_in_seconds(result):
    timed, untimed = (rows for _, rows in result.to_pandas().groupby("run"))
    assert min(len(timed), len(untimed)) > 140
    assert timed[COLUMNS].sum(axis=1).to_numpy() == pytest.approx(timed.retention_time.to_numpy())
    assert timed.retention_time_deviation.abs().median() < 6
    assert untimed[COLUMNS].isna().all(axis=None)


def test_the_summary_says_for_each_run_whether_time_is_used(result):
    assert "Retention time in timed.mgf is scored against the library's." in result.summary()
    assert "Retention time in untimed.mgf is not used, as the spectra have no times." in result.summary()
    assert "mobility" not in result.summary()


def test_pin_and_idxml_have_the_same_times_as_the_table(result, tmp_path):
    result.write_pin(tmp_path / "a.pin")
    result.write_idxml(tmp_path / "a.idXML")
    expected = result.to_pandas().retention_time_deviation.dropna().to_numpy()
    found = re.findall(r'retention_time_deviation" value="([^"]+)"', (tmp_path / "a.idXML").read_text())
    assert sorted(map(float, found)) == pytest.approx(sorted(expected), rel=1e-4)
    pin = pd.read_csv(tmp_path / "a.pin", sep="\t")
    assert np.abs(expected[:, None] - pin.retention_time_deviation.to_numpy()).min(axis=1).max() < 0.01
    assert pin.time_odds[pin.SpecId.str.startswith("timed") & pin.SpecId.str.endswith(":1")].median() > 2


def test_without_rescoring_time_is_reported_but_not_scored(folder, result):
    plain = search(folder, rescore=False)
    assert "fixed score, without retention time" in plain.summary()
    assert plain.to_pandas().predicted_retention_time.notna().sum() > 140
