import json

import numpy as np
import pandas as pd
import pytest

from mixsplit.chemistry.peptide import Modification, Peptide
from mixsplit.chromatography import retention_model as model
from mixsplit.library.alphabet import LETTERS, Alphabet
from tests.support import reference

OXIDATION, ACETYL = Modification(15.9949), Modification(42.0106)


def plain_terms(sequence, scale):
    oily = np.array([scale[LETTERS.index(letter)] for letter in sequence])
    basic = np.array([letter in "KRH" for letter in sequence], float)
    helical = np.array([(letter in "AELMQKR") - (letter in "GP") for letter in sequence], float)
    counts = np.array([sequence.count(letter) for letter in LETTERS])
    size, strength = np.log(len(sequence) / 14), oily.sum() / 1.5
    level = np.tanh(strength)

    def pairs(first, second, reach):
        return [first[:-distance] @ second[distance:] for distance in range(1, reach + 1)]

    return np.hstack(
        [
            [1, *counts, *counts * size, *counts * strength],
            [sequence[site] == letter for site in (0, 1, -1, -2) for letter in LETTERS],
            [*oily[:4], *oily[::-1][:4]],
            [size, size**2, level, level * size, level**2 * size, *np.tanh([strength - 1, strength + 1])],
            pairs(oily, oily, 8) + pairs(basic, oily, 4) + pairs(oily, basic, 4) + pairs(helical, helical, 4),
        ]
    )


def test_the_kernels_agree_with_plain_sums():
    rng, alphabet, prior = np.random.default_rng(0), Alphabet(), model.prior()
    sequences = ["".join(rng.choice(list(LETTERS), length)) for length in range(4, 40)]
    peptides = model.Peptides(*alphabet.encode([Peptide(sequence) for sequence in sequences]))
    expected = np.array([plain_terms(sequence, prior.hydrophobicity) for sequence in sequences])
    traits = model.traits_of(alphabet, prior.hydrophobicity, peptides.residues)
    assert model.terms_of(peptides, traits)[:, :-1] == pytest.approx(expected)
    assert model.predict(prior, peptides, alphabet) == pytest.approx(expected @ prior.weights)


def test_a_terminal_modification_has_one_term_on_any_residue_and_unseen_ones_share_the_last():
    alphabet = Alphabet()
    seen = [Peptide("MAMK", ((-1, ACETYL), (0, OXIDATION), (2, OXIDATION))), Peptide("MK", ((0, OXIDATION),))]
    unseen = [Peptide("SK", ((-1, ACETYL),)), Peptide("WK", ((0, OXIDATION),)), None]
    peptides = model.Peptides(*alphabet.encode(seen + unseen))
    traits = model.traits_of(alphabet, model.prior().hydrophobicity, peptides.residues[:6])
    counts = model.terms_of(peptides, traits)[:, model.SEQUENCE_TERMS :]
    assert counts.tolist() == [[2, 1, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 0]]


def test_the_prior_is_stored_as_it_is_read():
    stored = json.loads(model.PRIOR_FILE.read_text(encoding="utf-8"))
    assert stored == {"source": stored["source"], **model.to_json(model.prior())}


def test_measured_times_are_predicted_with_the_prior_and_without():
    table, alphabet = pd.read_csv(reference("data/retention/human.csv.gz")), Alphabet()
    low, high = np.quantile(table.tr, [0.005, 0.995])
    drawn = table.sample(5000, random_state=7)
    times = (drawn.tr.to_numpy() - low) / (high - low)
    taught, unseen = (
        model.Peptides(*alphabet.encode([Peptide(sequence) for sequence in part]))
        for part in np.split(drawn.seq.to_numpy(), [2000])
    )
    for fitted in model.fit_model(taught, times[:2000], alphabet), model.prior():
        assert np.abs(model.predict(fitted, unseen, alphabet) - times[2000:]).mean() < 0.04
