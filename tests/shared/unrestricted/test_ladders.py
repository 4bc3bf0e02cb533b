import numpy as np
import pytest

from mixsplit.chemistry.peptide import ISOTOPE_STEP, PROTON
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.unrestricted.filters import charge_sep, merge_duplicates
from mixsplit.unrestricted.ladders import evidence_of, ladders_of
from mixsplit.unrestricted.settings import AlignSettings

FINE, COARSE = Tolerance(da=0.02), Tolerance(da=0.5)


def peaks(*pairs):
    return Peaks(*np.array(sorted(pairs), float).T)


def envelope(mz, charge, heights=(10, 6, 2)):
    return [(mz + step * ISOTOPE_STEP / charge, height) for step, height in enumerate(heights)]


def charges(found, tolerance):
    allowed = charge_sep(found, tolerance, 3)
    return {
        round(mz): (np.flatnonzero(row) + 1).tolist()
        for mz, row in zip(found.mz, allowed.T, strict=True)
        if row.any()
    }


@pytest.mark.parametrize("tolerance", [FINE, Tolerance(ppm=20)])
def test_charge_sep_keeps_first_isotopes_at_their_charge_and_lone_peaks_at_any(tolerance):
    found = peaks(*envelope(400, 1), *envelope(500, 2, (10, 6)), *envelope(600, 3), (700, 5))
    assert charges(found, tolerance) == {400: [1], 500: [2], 600: [3], 700: [1, 2, 3]}


def test_a_speck_below_a_fragment_does_not_remove_it():
    assert charges(peaks(*envelope(400, 1, (1, 50, 10))), FINE) == {400: [1, 2, 3], 401: [1]}


def test_an_ion_trap_loses_isotopes_but_learns_no_charge():
    assert charges(peaks(*envelope(400, 1)), COARSE) == {400: [1, 2, 3]}


def test_the_strongest_duplicate_keeps_its_place_and_takes_the_intensity():
    merged = merge_duplicates(peaks((100, 1), (100.03, 5), (100.06, 2), (100.09, 1), (200, 3)), FINE)
    assert list(zip(*merged, strict=True)) == [(100.03, 8), (100.09, 1), (200, 3)]


@pytest.mark.parametrize(
    ("switches", "count"), [({}, 2), ({"charge_sep": False}, 4), ({"merge_peaks": False}, 3)]
)
def test_each_filter_has_a_switch(switches, count):
    spectrum = Spectrum("", 0, peaks(*envelope(400, 1), (500, 5), (500.01, 4)), charges=(2,))
    assert len(evidence_of(spectrum, FINE, AlignSettings(**switches)).mz) == count


@pytest.mark.parametrize(("stated", "expected"), [((1,), [1]), ((2,), [1]), ((), [1, 2]), ((5,), [1, 2, 3])])
def test_fragment_charges_stay_below_the_precursors(stated, expected):
    spectrum = Spectrum("", 0, peaks(*((mz, 1) for mz in range(200, 900, 100))), charges=stated)
    ladders = ladders_of(evidence_of(spectrum, FINE, AlignSettings()), 32)
    assert ladders.charge.tolist() == expected
    assert ladders.mass[-1] == pytest.approx(expected[-1] * (800 - PROTON) * 1e6, abs=1)


@pytest.mark.parametrize("max_peaks", [8, 32, 100])
def test_stronger_peaks_count_for_more(max_peaks):
    spectrum = Spectrum("", 0, peaks(*((200 + 7 * n, 200 - n) for n in range(150))), charges=(2,))
    evidence = evidence_of(spectrum, FINE, AlignSettings())
    ladder = ladders_of(evidence, max_peaks)
    ladder.check()
    assert (np.diff(evidence.odds) < 0).all()
    assert len(ladder.mass) == max_peaks
    assert ladder.weight[0] > ladder.weight[-1] > 0
