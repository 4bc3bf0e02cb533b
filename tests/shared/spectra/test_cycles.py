import numpy as np
import pytest

from mixsplit.spectra.cycles import Cycles

RNG = np.random.default_rng(1)


def cycles(centres, step=0.1):
    return Cycles.of(step * np.arange(len(centres)), np.array(centres, float)[:, None])


@pytest.mark.parametrize(
    ("centres", "seconds"),
    [
        ([410, 430, 450] * 9, 0.3),
        ([410, 430, 450, 420, 440, 460] * 4, 0.6),
        ([500.3, 610.8] * 20 + [610.8, 720.4] * 20, 0.2),
    ],
)
def test_fixed_staggered_and_scheduled_windows_are_regular(centres, seconds):
    assert cycles(centres).are_regular
    assert cycles(centres).seconds == pytest.approx(seconds)


def test_data_dependent_selection_is_not():
    assert not cycles(RNG.uniform(400, 1000, 500)).are_regular
    assert not cycles(RNG.choice([445.12, 519.14, 536.17, 610.18, 684.2], 500)).are_regular


def test_nor_are_copies_of_a_run_or_spectra_without_times():
    copies = np.tile(RNG.uniform(400, 1000, 400), 5)
    assert not cycles(copies).are_regular
    assert not cycles(copies, step=0).are_regular
    assert not cycles([410, 430] * 9, step=np.nan).are_regular
