import pytest

from mixsplit.library.spectral.times import common_scale, median_times


def test_a_peptide_has_the_median_of_its_known_times():
    assert median_times([("A", 1.0), ("A", 50.0), ("A", 2.0), ("A", None), ("B", None)]) == {"A": 2.0}


def test_fractions_join_the_largest_source_through_their_neighbours():
    far = {peptide: 3.0 * peptide for peptide in range(60, 125)}
    near = {peptide: peptide / 60 + 5 for peptide in range(50, 80)}
    largest = {peptide: float(peptide) for peptide in range(-50, 62)}
    stranger = {peptide: 1.0 * peptide for peptide in range(500, 520)}
    reference, curves = common_scale([far, {}, near, largest, stranger])
    assert (reference, set(curves)) == (3, {0, 2})
    assert curves[0](far[120]) == pytest.approx(120)
    assert curves[2](near[55]) == pytest.approx(55)
