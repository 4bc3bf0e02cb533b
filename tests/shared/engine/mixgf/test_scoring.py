from itertools import product

import numpy as np
import pytest

from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.engine.ion_model import HIGH, ION_NAMES, LOW, MISSING, learn_model, prior_model, table_for
from mixsplit.engine.mixgf.generating import tail_probability
from mixsplit.engine.mixgf.learning import learn_ion_model
from mixsplit.engine.mixgf.prm import prm_peaks
from mixsplit.engine.mixgf.probabilities import Assigned, make_scoring, score_peptide
from mixsplit.example import simulate_ion, simulate_peaks
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Sequences
from mixsplit.run.loading import spectra_table
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import parameters, queries_of


def queries_for(peaks_list, chosen):
    return queries_of(spectra_table([Spectrum("", 0, peaks) for peaks in peaks_list], np.inf, 50), chosen)


@pytest.mark.parametrize("tolerance", ["0.5Da", "20ppm"])
@pytest.mark.parametrize("charge", [1, 2, 3, 5])
@pytest.mark.parametrize("earlier", [0, 1], ids=["single", "conditional"])
def test_probabilities_equal_scoring_every_peptide_on_a_spectrum(tolerance, charge, earlier):
    # Glycine, leucine and an oxidised methionine: only one composition has this nominal mass.
    masses, shares = np.array([57.021464, 113.084064, 147.035400]), np.array([0.5, 0.3, 0.2])
    chosen, rng = (
        parameters(tolerance, residue_masses=masses, residue_shares=shares),
        np.random.default_rng(charge),
    )
    true = np.array([1, 0, 2, 0, 1, 0], np.uint16)
    prefixes, whole = np.cumsum(masses[true])[:-1], masses[true].sum()
    mz = np.sort(
        np.r_[prefixes[1:] + PROTON, (whole + WATER - prefixes + PROTON)[:3], rng.uniform(100, 480, 12)]
    )
    queries = queries_for([Peaks(mz, rng.lognormal(0, 1, len(mz)))], chosen)
    owners = (rng.random(len(mz)) < 0.3).astype(np.uint8)
    scoring = make_scoring(chosen, 700.0, len(mz))

    def score(residues):
        sequences = Sequences(np.array([0, len(residues)]), np.array(residues, np.uint16), masses)
        assigned = Assigned(sequences, np.uint8([charge]), np.array([0]), np.array([earlier]), owners)
        return score_peptide(queries, assigned, 0, earlier, scoring)

    steps = scoring.residues.steps
    every = [
        p
        for n in range(3, 9)
        for p in product(range(3), repeat=n)
        if steps[list(p)].sum() == steps[true].sum()
    ]
    same = [p for p in every if abs(masses[list(p)].sum() - whole) < 1e-6]
    assert same == every
    scores = np.array([score(peptide)[1] for peptide in every])
    weights = np.array([shares[list(peptide)].prod() for peptide in every])
    mass, own = score(true)
    assert own > np.median(scores)
    for threshold in np.unique(scores).tolist():
        found = tail_probability(scoring.gain, steps, scoring.residues.shares, mass, threshold, 1000)
        assert found == pytest.approx(weights[scores >= threshold].sum())


def test_prm_peaks_are_strongest_at_the_true_prefixes():
    rng = np.random.default_rng(2)
    ion = simulate_ion(rng, "P")
    masses, scores = prm_peaks(simulate_peaks(rng, [(ion, 1)]), ion.peptide.mass, 2, Tolerance(ppm=20))
    distance = np.abs(masses[:, None] - np.cumsum(ion.peptide.residue_masses())[:-1])
    assert (distance.min(axis=0) < 0.03).all()
    assert scores[distance.min(axis=1) < 0.03].mean() > 2 * np.median(scores)


def test_the_model_learns_which_ions_the_data_has():
    rng, alphabet = np.random.default_rng(4), Alphabet()
    ions = [ion for ion in (simulate_ion(rng, "P") for _ in range(80)) if ion.charge == 2]
    queries = queries_for([simulate_peaks(rng, [(ion, 1)]) for ion in ions], parameters("20ppm"))
    sequences = Sequences(*alphabet.encode([ion.peptide for ion in ions]), alphabet.masses)
    rows = np.arange(len(ions))
    owners, charges = np.zeros(len(queries.mz), np.uint8), np.full(len(ions), 2, np.uint8)
    model = learn_ion_model(queries, owners, sequences, charges, rows, 0 * rows)
    missing = dict(zip(ION_NAMES, model[table_for(HIGH, 2, 1200.0)][:, MISSING], strict=True))
    assert missing["y"] < 0.05
    assert missing["b-H2O"] < 0.4
    assert missing["a"] > 0.95
    assert model[LOW] == pytest.approx(prior_model()[LOW]), "there were no later components to learn from"
    assert model.sum(axis=-1) == pytest.approx(1)


def test_no_counts_give_the_prior():
    assert learn_model(np.zeros_like(prior_model())) == pytest.approx(prior_model())
