import math

import pytest

from mixsplit.errors import InputError
from mixsplit.formats.runs import selection
from mixsplit.runtime.skips import Skips
from tests.run_files import MGF, MS2, MZXML, cv, mzml, precursor, read, save, spectrum


def selected(tmp_path, text):
    """Return the ions of the first scan, and the notes."""
    skips = Skips()
    spectra = read(save(tmp_path, text), skips)
    first = [s for s in spectra if (s.native_id, s.index) == (spectra[0].native_id, spectra[0].index)]
    return [(s.precursor_mz, s.charges, s.isolation) for s in first], list(skips.notes)


def scan_of(*precursors):
    return mzml(spectrum(precursors="".join(precursors)))


def two_ions(mz, window=None):
    second = f"</selectedIon><selectedIon>{cv(1000744, mz)}{cv(1000041, 3)}</selectedIon>"
    return scan_of(precursor(500.25, 2, window).replace("</selectedIon>", second))


@pytest.mark.parametrize(
    ("mz", "stated", "window", "notes"),
    [
        (500, (500, 498, 502), (498, 502), [selection.BOUNDS_AS_OFFSETS]),
        (499.5, (0, 500, 501), (500, 501), [selection.BOUNDS_AS_OFFSETS]),
        (None, (0, 400, 425), (400, 425), [selection.BOUNDS_AS_OFFSETS]),
        (800, (800, 400, 1200), (400, 1200), [selection.BOUNDS_AS_OFFSETS]),
        (800, (800, 400, 400), (400, 1200), []),
        (500, (500, 450, 1500), (50, 2000), []),
        (500, (500, -0.3, 1), (500.3, 501), []),
        (500, (500, -1, 1), (499, 501), [selection.SIGNED_OFFSETS]),
        (502, (500, 1, 1), (499, 501), [selection.OUTSIDE_WINDOW]),
    ],
)
def test_windows(tmp_path, mz, stated, window, notes):
    [(_, _, found)], noted = selected(tmp_path, scan_of(precursor(mz, 2, stated)))
    assert (found, noted) == (window, notes)


def test_offsets_where_mgf_wants_bounds(tmp_path):
    text = MGF.replace("CHARGE=2+", "ISOLATION_WINDOW=0.5 1.5")
    assert selected(tmp_path, text) == ([(500.25, (), (499.75, 501.75))], [selection.OFFSETS_AS_BOUNDS])


def test_an_ion_far_from_its_window_is_searched_beside_it(tmp_path):
    ions, _ = selected(tmp_path, scan_of(precursor(500, 2, (700, 1, 1))))
    assert ions == [(500, (2,), None), (700, (), (699, 701))]


@pytest.mark.parametrize(
    "text",
    [
        two_ions(700),
        scan_of(precursor(500.25, 2), precursor(700, 3)),
        MGF.replace("CHARGE=2+", "CHARGE=2+\nPEPMASS=700 10 3+"),
        MGF.replace("CHARGE=2+", "CHARGE=2+\nPEPMASS=700\nCHARGE=3+"),
        MS2.replace("1498.74", "2097.985447"),
        MZXML.replace(
            'possibleCharges="2,3" windowWideness="3">500.25',
            'precursorCharge="2">500.25</precursorMz><precursorMz precursorCharge="3">700',
        ),
    ],
    ids=range(6),
)
def test_ions_apart_are_searched_apart(tmp_path, text):
    expected = [(500.25, (2,), None), (pytest.approx(700), (3,), None)]
    assert selected(tmp_path, text) == (expected, [selection.ON_ITS_OWN])


def test_each_ion_has_its_own_window_survey_and_share(tmp_path):
    precursors = precursor(700, 3, (700, 1, 1)) + precursor(500, 2, (500, 1, 1))
    text = mzml(spectrum("ms1", 1, mz=(500, 700)), spectrum(precursors=precursors))
    assert [(s.isolation, s.survey.mz.tolist(), s.mz_share) for s in read(save(tmp_path, text))] == [
        ((699, 701), [700], (600, math.inf)),
        ((499, 501), [500], (-math.inf, 600)),
    ]


def test_ions_in_one_window_are_one_mixture(tmp_path):
    found = selected(tmp_path, two_ions(501, (500, 2, 2)))
    assert found == ([(500.25, (2, 3), (498, 502))], [selection.IN_SHARED_WINDOW])


def test_too_many_ions(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*limit of 100 selected ions"):
        read(save(tmp_path, scan_of(*map(precursor, range(400, 501)))))
