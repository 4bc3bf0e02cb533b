"""Peptides that an upstream engine found in a spectrum, on which the search for more is conditional."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries, Sequences, protein_columns
from mixsplit.library.predict import predicted_entries
from mixsplit.runtime.arrays import Floats, Ints


@dataclass(frozen=True)
class UpstreamPeptide:
    """An upstream engine's identification of row ``spectrum`` of its run.

    One that ``is_sure`` passes the search's FDR, and keeps its ``q_value``. Another may get a lower one.
    """

    spectrum: int
    peptide: Peptide
    charge: int
    q_value: float
    proteins: tuple[str, ...] = ()
    is_decoy: bool = False
    is_sure: bool = True


def upstream_entries(
    upstream: Sequence[UpstreamPeptide], alphabet: Alphabet, models: Sequence[Floats], model_of: Ints
) -> Entries:
    """Return the peptides with spectra that their intensity models predict, for want of a library's."""
    parts = [
        predicted_upstream(
            [upstream[row] for row in np.flatnonzero(model_of == number).tolist()], alphabet, models[number]
        )
        for number in np.unique(model_of)
    ]
    return Entries.concatenate(parts).take(np.argsort(np.argsort(model_of, kind="stable")))


def predicted_upstream(
    upstream: Sequence[UpstreamPeptide], alphabet: Alphabet, intensity_model: Floats
) -> Entries:
    """Return the peptides with the spectra that one intensity model predicts."""
    sequences = Sequences(*alphabet.encode([one.peptide for one in upstream]), alphabet.masses)
    charge = np.array([one.charge for one in upstream], np.uint8)
    predicted = predicted_entries(sequences, alphabet.letters, charge, intensity_model)
    labels = {
        "is_decoy": [one.is_decoy for one in upstream],
        **protein_columns([one.proteins for one in upstream]),
    }
    return Entries.of(**{**predicted.arrays(), **labels})
