"""Each way of setting windows, against what was put in."""

import logging
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import mixsplit
from mixsplit.run import loading
from tests.gradients import FIXED, accepted, sample, scans_of, searched, sequences, write_library, write_run

SCHEMES = {
    "fixed": [FIXED],
    "variable": [list(pairwise([600, 615, 650, 720]))],
    "overlapping": [[(low - 4, high + 4) for low, high in FIXED]],
    "staggered": [FIXED, list(pairwise(range(580, 741, 40)))],
}


def check(found, present):
    truth = {one.ion.peptide.sequence: one for one in present}
    right = found[found.sequence.isin(truth)]
    assert found.sequence.is_unique
    assert len(right) >= 0.97 * len(truth)
    assert len(found) - len(right) <= 3
    apex, height = np.array([(truth[name].apex, truth[name].height) for name in right.sequence]).T
    assert np.median(np.abs(right.retention_time - apex)) < 0.25
    assert np.corrcoef(np.log(right.quantity), np.log(height))[0, 1] > 0.9


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_of_windows_gives_each_precursor_once(tmp_path, scheme):
    check(accepted(searched(tmp_path, scans_of(SCHEMES[scheme]))), sample()[0])


def test_a_run_needs_no_ms1_scans(tmp_path):
    check(accepted(searched(tmp_path, scans_of(has_survey=False))), sample()[0])


def test_windows_that_only_name_their_centres_meet_between_them(tmp_path):
    check(accepted(searched(tmp_path, [replace(scan, isolation=None) for scan in scans_of()])), sample()[0])


def test_scheduled_prm_finds_its_targets(tmp_path):
    targets = sample()[0][::3]
    cycles = [
        [(one.ion.mz - 0.7, one.ion.mz + 0.7) for one in targets if abs(one.apex - second) < 7]
        for second in range(44)
    ]
    check(accepted(searched(tmp_path, scans_of(cycles, targets, has_survey=False))), targets)


def test_a_range_of_mobility_narrows_the_candidates(tmp_path, monkeypatch):
    """The library puts every third ion outside the range, though its fragments are in the scans."""
    library, present = write_library(tmp_path), sample()[0]
    elsewhere, entries = sequences(present[::3]), library.read_text().split("Name: ")[1:]
    library.write_text(
        "".join(
            f"Name: {text}".replace(
                " iRT=", f" IonMobility={1.3 if text.split('/')[0] in elsewhere else 0.9} iRT="
            )
            for text in entries
        )
    )
    scans = [replace(scan, mobility_range=(0.8, 1.0)) for scan in scans_of(has_survey=False)]
    monkeypatch.setattr(loading, "read_run", lambda *_: iter(scans))
    found = accepted(mixsplit.search(write_run(tmp_path / "run.mzML", scans), library, threads=1))
    check(found, [one for one in present if one.ion.peptide.sequence not in elsewhere])


def test_an_infusion_is_scored_spectrum_by_spectrum_without_the_cap_of_four(tmp_path, caplog):
    present = sample()[0][:24]
    with caplog.at_level(logging.INFO):
        table = searched(tmp_path, scans_of(present=present, sigma=1e6)).to_pandas()
    assert "no elution peaks" in caplog.text
    assert table.component.max() > 4
    assert len(set(table.sequence) & sequences(present)) >= 22


def test_dda_can_be_forced(tmp_path):
    table = searched(tmp_path, scans_of(), acquisition="dda").to_pandas()
    assert table.component.max() == 4
    assert len(table) > 2 * table.sequence.nunique()
