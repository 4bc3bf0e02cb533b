"""The distinct entries that the runs of a search have matched, with their peptides and proteins."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import GATES, group_q_values
from mixsplit.confidence.proteins import ProteinGroups, protein_groups
from mixsplit.experiment.assess import Confidence
from mixsplit.library.entries import Entries
from mixsplit.run.table import RunTable, without_peaks
from mixsplit.runtime.arrays import Array, Floats, Ints, ragged_hashes


@dataclass(frozen=True, eq=False)
class Catalogue:
    """One row for each entry, by rising key. Its best component in any run stands for it.

    ``peptide`` is a number that the charges of one modified peptide share.
    """

    keys: Array
    entries: Entries
    peptide: Ints
    peptide_q: Floats
    groups: ProteinGroups

    @classmethod
    def of(
        cls,
        runs: Iterable[tuple[RunTable, Entries, Confidence]],
        relabel: Callable[[Entries], Entries] | None,
    ) -> Self:
        """Gather the runs' entries. ``relabel`` may give them other accessions."""
        keys, rows, parts = np.empty(0, np.uint64), np.empty(0, np.int64), []
        strength, q_value = np.empty(0), np.empty(0)
        for table, entries, confidence in runs:
            places = np.searchsorted(keys, table.keys)
            new = np.flatnonzero(np.searchsorted(keys, table.keys, "right") == places)
            parts.append(entries.take(new))
            rows = np.insert(rows, places[new], len(keys) + np.arange(len(new)))
            keys = np.insert(keys, places[new], table.keys[new])
            strength, q_value = np.insert(strength, places[new], -np.inf), np.insert(q_value, places[new], 1)
            ours = np.searchsorted(keys, table.keys)[table.entry]
            np.maximum.at(strength, ours, confidence.strength)
            np.minimum.at(q_value, ours, confidence.q_value)
        entries = Entries.concatenate(parts).take(rows)
        entries = without_peaks(relabel(entries)) if relabel else entries
        forms = ragged_hashes(entries.residue_offsets, entries.residues) + entries.is_decoy
        _, peptide = np.unique(forms, return_inverse=True)
        groups = protein_groups(entries.proteins(), strength, entries.is_decoy, q_value <= GATES[2], peptide)
        return cls(keys, entries, peptide, group_q_values(strength, entries.is_decoy, peptide), groups)

    def rows_of(self, table: RunTable) -> Ints:
        """Return the row of each component of a run."""
        return np.asarray(np.searchsorted(self.keys, table.keys)[table.entry])
