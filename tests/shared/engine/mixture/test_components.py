import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.engine.mixture import evidence
from mixsplit.engine.mixture.abundance import solve_nnls
from mixsplit.engine.mixture.precursors import envelope_cosine, selected_ion_match
from mixsplit.engine.tasks import Batch, split_spectra
from mixsplit.example import simulate_ion, simulate_peaks
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.spectral.annotate import annotation
from mixsplit.run.loading import spectra_table
from mixsplit.spectra.spectrum import LibraryEntry, Spectrum
from tests.engine_support import parameters


def split(records, peaks, tolerance="20ppm", **changes):
    alphabet = Alphabet()
    pool, masses = annotation(records, alphabet)(), alphabet.masses
    chosen = parameters(
        tolerance, residue_masses=masses, residue_shares=np.full(len(masses), 0.04), **changes
    )
    batch = Batch(spectra_table([Spectrum("", 0, peaks)], np.inf, 50), chosen, Entries.of(), np.empty(0, int))
    found = split_spectra(batch, batch.queries(), pool, np.arange(len(pool))[None], np.array([len(pool)]))
    return found.components, alphabet.decode(found.entries.residue_offsets, found.entries.residues)


@pytest.fixture
def ions():
    rng = np.random.default_rng(5)
    return [simulate_ion(rng, "P") for _ in range(40)]


def records_of(ions):
    return [LibraryEntry(ion.peptide, ion.charge, ion.mz, ion.peaks) for ion in ions]


def test_three_peptides_are_found_with_their_abundances(ions):
    alphas = [1, 0.5, 0.2]
    peaks = simulate_peaks(np.random.default_rng(0), list(zip(ions, alphas, strict=False)))
    components, peptides = split(records_of(ions), peaks, max_peptides=6)
    found = dict(zip(peptides, components["abundance"], strict=True))
    assert set(peptides[:3]) == {ion.peptide for ion in ions[:3]}
    assert [found[ion.peptide] / found[ions[0].peptide] for ion in ions[:3]] == pytest.approx(alphas, rel=0.4)
    assert (components["mixgf_log10_p"][:3] < -5).all()
    assert components["mixgf_log10_joint"][2] == pytest.approx(components["mixgf_log10_p"][:3].sum())
    assert components["ion_current_share"].sum() <= 1
    assert len(components) <= 4, "the search ends with the first unconvincing component"
    assert (components["evidence"][3:] < 5).all()


def test_another_charge_of_the_first_peptide_is_no_second_component(ions):
    ion = ions[0]
    records = [*records_of(ions), LibraryEntry(ion.peptide, 4, None, ion.peaks)]
    _, peptides = split(records, simulate_peaks(np.random.default_rng(0), [(ion, 1)]))
    assert peptides.count(ion.peptide) == 1


def test_the_exact_joint_probability_is_near_the_product(ions):
    peaks = simulate_peaks(np.random.default_rng(0), [(ions[0], 1), (ions[1], 0.5)])
    product, exact = (
        split(records_of(ions), peaks, "0.5Da", mixgf=way)[0]["mixgf_log10_joint"]
        for way in ("product", "joint")
    )
    assert exact[0] == product[0]
    assert exact[1] != product[1]
    assert exact[1] == pytest.approx(product[1], rel=0.25)


@given(st.integers(0, 2**32), st.integers(1, 6))
def test_nnls_equals_scipy(seed, count):
    rng = np.random.default_rng(seed)
    design = rng.random((30, count)) * (rng.random((30, count)) < 0.4)
    observed, fitted = rng.normal(0.3, 1, 30), np.empty(count)
    solve_nnls(design.T @ design, design.T @ observed, count, fitted)
    assert fitted == pytest.approx(optimize.nnls(design, observed)[0], abs=1e-6)


@given(st.integers(0, 2**32))
def test_the_likelihood_equals_its_plain_formula(seed):
    rng, scale, floor, spread = np.random.default_rng(seed), -1.5, -6.0, 0.7
    expected = rng.uniform(-7, -1, 20)
    terms = np.zeros(20, evidence._TERM)
    terms["height"], terms["detected"] = np.exp(1.6 * expected / spread), rng.uniform(0.5, 0.95, 20)
    terms["ratio"], terms["odds"] = rng.normal(scale, 1, 20), rng.uniform(0, 50, 20) * (rng.random(20) < 0.6)
    seen = terms["detected"] * stats.logistic.cdf(1.6 * (expected + scale - floor) / spread)
    shape = stats.t.pdf((terms["ratio"] - scale) / spread, 3) / stats.t.pdf(0, 3)
    logs = np.log(1 - seen + terms["detected"] * terms["odds"] * shape)
    found = np.log(evidence._likelihood(terms, scale, floor, spread, False)) * (1, -1)
    assert found == pytest.approx((logs.sum(), -logs.clip(max=0).sum()))


def test_the_selected_ion_may_be_an_isotope():
    error, isotope, odds = selected_ion_match((500 + ISOTOPE_STEP / 2) * (1 + 2e-6), 500.0, 2, 2.0)
    assert (error, isotope) == (pytest.approx(2, abs=0.01), 1)
    assert selected_ion_match(500.0, 500.0, 2, 2.0)[2] > odds > 3
    assert selected_ion_match(500.2, 500.0, 2, 2.0)[2] < 0.01


def test_an_envelope_tells_the_charge_and_the_monoisotopic_peak():
    mz, intensity = np.float32(900 + np.arange(3) * ISOTOPE_STEP / 2), np.float32([100, 100, 50])
    assert envelope_cosine(mz, intensity, 900.0, 2, 0.01) == pytest.approx(1)
    assert envelope_cosine(mz, intensity, 900.0, 3, 0.01) < 0.6
    assert envelope_cosine(mz, intensity, float(mz[1]), 2, 0.01) < 0.7
    assert envelope_cosine(mz, intensity, 899.0, 2, 0.01) == 0
