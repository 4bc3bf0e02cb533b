"""The table of precursors: one row for each run and peptide ion, with its quantity."""

from collections.abc import Iterator

import numpy as np

from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.runtime.arrays import Array, objects

SOURCES = ("identified", "transferred")


def precursor_parts(quantities: Quantities) -> Iterator[dict[str, Array]]:
    """Yield the rows of one run after another, in order of time. Decoys show only if everything does."""
    experiment = quantities.experiment
    catalogue = experiment.catalogue
    for number, name in enumerate(experiment.names):
        found = quantities.precursors(number)
        rows = np.flatnonzero(~quantities.ions.are_decoys(found.ion) | (experiment.settings.fdr >= 1))
        found = found.take(rows[np.argsort(found.time[rows], kind="stable")])
        entry = quantities.ions.entry[found.ion]
        entries, peptides = catalogue.entries.take(entry), experiment.peptides(entry)
        yield {
            "run": np.full(len(found), name, object),
            "peptide": objects([peptide.proforma for peptide in peptides]),
            "sequence": objects([peptide.sequence for peptide in peptides]),
            "charge": entries.charge.astype(np.int64),
            "peptide_mz": entries.precursor_mz,
            "proteins": objects([";".join(accessions) for accessions in entries.proteins()]),
            "is_decoy": entries.is_decoy,
            "q_value": found.q_value,
            "peptide_q_value": catalogue.peptide_q[entry],
            "protein_q_value": catalogue.groups.match_q_values[entry],
            "retention_time": found.time,
            "quantity": found.area * quantities.factors[number],
            "source": objects(SOURCES)[found.is_transferred.astype(np.int64)],
            "area": found.area.astype(np.float64),
            "peak_width": found.width.astype(np.float64),
            "observed_mz": found.observed_mz,
        }
