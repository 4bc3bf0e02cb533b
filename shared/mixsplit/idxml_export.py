"""A search's outcome in the terms of the idXML writer."""

import numpy as np

from mixsplit.formats.idxml_writer import Rows, Search, write_idxml
from mixsplit.outcome import Outcome
from mixsplit.outputs import StrPath

_OWN_ATTRIBUTES = {
    "run", "spectrum_id", "peptide", "sequence", "charge", "peptide_mz", "proteins", "is_decoy", "q_value",
    "retention_time",
}  # fmt: skip
"""Columns that idXML has a place of its own for; the others become meta values."""
FEATURES = (
    "component", "score", "evidence", "mixgf_log10_p", "cosine", "projected_cosine", "gain", "dot_bias",
    "ion_current_share", "matched_peaks", "envelope",
)  # fmt: skip


def search_rows(outcome: Outcome) -> Rows:
    """Return the reported components."""
    rows, columns = np.flatnonzero(outcome.reported), outcome.columns
    return Rows(
        run=outcome.runs.run[outcome.findings.components["spectrum"][rows]],
        spectrum_reference=columns["spectrum_id"][rows],
        retention_time=columns["retention_time"][rows],
        mz=columns["peptide_mz"][rows],
        peptide=[outcome.peptides[row] for row in rows],
        charge=columns["charge"][rows],
        proteins=[outcome.proteins[row] for row in rows],
        is_decoy=columns["is_decoy"][rows],
        score=columns["q_value"][rows],
        meta={name: values[rows] for name, values in columns.items() if name not in _OWN_ATTRIBUTES},
    )


def search_description(outcome: Outcome) -> Search:
    """Return what was searched, and how."""
    return Search(
        runs=outcome.runs.paths,
        database=", ".join(outcome.manifest.sources),
        library_hash=outcome.manifest.hash,
        settings=outcome.settings.record(),
        fragment_tolerance=outcome.calibration.tolerance,
        features=FEATURES,
    )


def write_search_idxml(path: StrPath, outcome: Outcome) -> None:
    """Write the reported components as idXML."""
    write_idxml(path, search_rows(outcome), search_description(outcome))
