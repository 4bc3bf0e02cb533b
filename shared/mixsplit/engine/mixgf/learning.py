"""Ion models learned from the confident matches of a first pass."""

import numpy as np

from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.engine.ion_model import (
    HIGH,
    ION_CHARGES,
    ION_COUNT,
    LOW,
    MISSING,
    MODEL_SHAPE,
    ion_position,
    learn_model,
    table_for,
)
from mixsplit.engine.mixgf.prm import classify_peaks
from mixsplit.engine.mixgf.probabilities import Assigned, fill_peptide
from mixsplit.library.entries import Sequences
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.spectra.queries import Queries, find_peak, query_at


def learn_ion_model(
    queries: Queries, owners: Array, sequences: Sequences, charges: Array, spectra: Ints, ranks: Ints
) -> Floats:
    """Return the model of peptides that are component ``ranks[i]`` of spectrum ``spectra[i]``.

    First components teach the high-abundance tables. Later ones teach the low-abundance tables, on the
    peaks that are left to them. The tables know ion types and ranks only, so decoys gain as targets do.
    """
    counts, most = np.zeros(MODEL_SHAPE), np.diff(queries.offsets).max(initial=0)
    room = np.empty(most, np.float32), np.empty(most, np.int32), np.empty(MAX_PEPTIDE_LENGTH + 1)
    assigned = Assigned(sequences, charges, spectra.astype(np.int64), ranks.astype(np.int64), owners)
    _count_ions(queries, assigned, *room, counts)
    return learn_model(counts)


@lean
def _count_ions(
    queries: Queries, assigned: Assigned, level: Floats32, classes: Array, prefixes: Floats, counts: Floats
) -> None:
    for row, spectrum in enumerate(assigned.spectra):
        query = query_at(queries, spectrum)
        length = fill_peptide(query, assigned, row, level[: len(query.mz)], prefixes)
        classify_peaks(query, level[: len(query.mz)], classes)
        mass, charge = prefixes[length], as_int(assigned.charges[row])
        table: Floats = counts[table_for(as_int(LOW if assigned.ranks[row] else HIGH), charge, mass)]
        for prefix in prefixes[1:length]:
            for ion in range(ION_COUNT):
                peak = find_peak(query, ion_position(ion, prefix, mass)) if ION_CHARGES[ion] <= charge else -1
                table[ion, classes[peak] if peak >= 0 else MISSING] += 1
