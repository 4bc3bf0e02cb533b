"""Peptides that are known to be in a spectrum, on which the search for further ones is conditional."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixsplit.arrays import Floats, Ints
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries, Sequences, protein_columns
from mixsplit.library.predict import predicted_entries
from mixsplit.peptide import Peptide


@dataclass(frozen=True)
class KnownPeptide:
    """An upstream engine's identification of row ``spectrum`` of the loaded runs.

    It keeps its ``q_value``. If that is NaN, it is given one of MixSplit's, as if MixSplit had found it.
    """

    spectrum: int
    peptide: Peptide
    charge: int
    q_value: float
    proteins: tuple[str, ...] = ()
    is_decoy: bool = False


def known_entries(
    known: Sequence[KnownPeptide], alphabet: Alphabet, models: Sequence[Floats], model_of: Ints
) -> Entries:
    """Return the peptides with spectra that their intensity models predict, for want of a library's."""
    parts = [
        predicted_known(
            [known[row] for row in np.flatnonzero(model_of == number).tolist()], alphabet, models[number]
        )
        for number in np.unique(model_of)
    ]
    return Entries.concatenate(parts).take(np.argsort(np.argsort(model_of, kind="stable")))


def predicted_known(known: Sequence[KnownPeptide], alphabet: Alphabet, intensity_model: Floats) -> Entries:
    sequences = Sequences(*alphabet.encode([one.peptide for one in known]), alphabet.masses)
    charge = np.array([one.charge for one in known], np.uint8)
    predicted = predicted_entries(sequences, alphabet.letters, charge, intensity_model)
    labels = {"is_decoy": [one.is_decoy for one in known], **protein_columns([one.proteins for one in known])}
    return Entries.of(**{**predicted.arrays(), **labels})
