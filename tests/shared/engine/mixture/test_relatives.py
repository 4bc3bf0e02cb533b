"""Planted relatives show the signs that the library's own peptides lack."""

import numpy as np
import pytest

from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.engine.tasks import Batch, split_spectra
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.intensities import prior_intensities
from mixsplit.run.loading import spectra_table
from mixsplit.run.upstream_peptides import UpstreamPeptide, predicted_upstream
from mixsplit.spectra.spectrum import Peaks, Spectrum
from tests.engine_support import parameters
from tests.planted import random_protein

COUNT = 30


def entries_of(sequences, charge):
    peptides = [UpstreamPeptide(0, Peptide(sequence), charge, 0.0) for sequence in sequences]
    return predicted_upstream(peptides, Alphabet(), prior_intensities())


def matched(change, charge=2, library_charge=2):
    """Return each library peptide's match to a noisy spectrum of its changed form."""
    rng, spectra = np.random.default_rng(0), []
    sequences = [random_protein(rng, 13) + "K" for _ in range(COUNT)]
    present = entries_of(map(change, sequences), charge)
    for row in range(COUNT):
        ions = present.slice(row, row + 1)
        mz = np.r_[ions.peak_mz, rng.uniform(100, 1500, 40)]
        intensity = np.r_[ions.peak_weight**2, np.full(40, 2e-3)] * rng.lognormal(0, 0.4, len(mz))
        spectra.append(Spectrum(str(row), row, Peaks(np.sort(mz), intensity[np.argsort(mz)]), 700 + PROTON))
    table, chosen = spectra_table(spectra, np.inf, 1000), parameters("0.02Da", mixgf="off")
    batch = Batch(table, chosen, Entries.of(), np.empty(0, np.int64))
    library, own = entries_of(sequences, library_charge), np.arange(COUNT)[:, None]
    return split_spectra(batch, batch.queries(), library, own, np.ones(COUNT, np.int64)).components


def test_a_peptide_that_is_there_shows_no_sign():
    found = matched(str)
    assert len(found) == COUNT
    assert found["changed_residue"].max() < 0
    assert found["shifted_series"].max() == 0
    assert np.median(found["unlisted_ions"]) == 0


@pytest.mark.parametrize(
    "change",
    [lambda s: "AG" + s, lambda s: s[2:], lambda s: s + "AR", lambda s: s[:3] + "W" + s[4:]],
    ids=["longer start", "shorter start", "longer end", "changed residue"],
)
def test_another_form_lacks_a_residue_and_has_a_shifted_series(change):
    found = matched(change)
    assert (found["changed_residue"] > 0).mean() > 0.8
    assert (found["shifted_series"] > 10).mean() > 0.6


def test_another_charge_has_other_fragments():
    assert (matched(str, charge=1, library_charge=3)["changed_charge"] > 0).mean() > 0.8
    assert (matched(str, charge=3, library_charge=3)["changed_charge"] < 0).all()
    assert (matched(str, charge=3, library_charge=1)["unlisted_ions"] > 0.1).mean() > 0.8
