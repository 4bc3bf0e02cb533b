"""The results of a search, and the files that they can be written to."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mixsplit.errors import SettingsError
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities.quantities import Quantities, quantify
from mixsplit.formats.outputs import check_outputs
from mixsplit.formats.results.tsv import Columns, write_tsv
from mixsplit.results.census import Census
from mixsplit.results.components import reported
from mixsplit.results.precursors import precursor_parts
from mixsplit.results.quantity_columns import peptide_table, protein_table
from mixsplit.results.rollup import Rollup, roll_up
from mixsplit.results.summary import summary_lines
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What `mixsplit.search` returns: one row for each reported component (see docs/results.md)."""

    _experiment: Experiment

    @cached_property
    def _census(self) -> Census:
        return Census.of(self._experiment)

    @cached_property
    def _rollup(self) -> Rollup:
        return roll_up(self._experiment, everything=self._experiment.settings.fdr >= 1)

    @cached_property
    def _quantities(self) -> Quantities:
        return quantify(self._experiment)

    def _parts(self, table: str) -> Iterator[dict[str, Array]]:
        """Return a table in parts, of which there is at least one."""
        if table == "peptides":
            return iter([peptide_table(self._rollup, self._quantities)])
        if table == "proteins":
            return iter([protein_table(self._rollup, self._quantities)])
        if table == "precursors":
            return precursor_parts(self._quantities)
        if table != "components":
            raise SettingsError(
                f"{table!r} is not a table; choose components, precursors, peptides or proteins"
            )
        return (reported(run).table() for run in self._experiment.results())

    def __len__(self) -> int:
        return sum(int(run.reported.sum()) for run in self._experiment.results())

    @guarded
    def summary(self) -> str:
        """Return a few lines on what was found or, if nothing was, why."""
        lacks = self._quantities.lacks() if "_quantities" in vars(self) else []
        return "\n".join([*summary_lines(self._census), *lacks])

    @guarded
    def to_pandas(self, table: str = "components") -> "pd.DataFrame":
        """Return the components, precursors, peptides or proteins.

        The frame's ``attrs`` has the version, the settings and the library's hash.
        """
        parts = list(self._parts(table))
        return _frame(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, self._experiment
        )

    @guarded
    def write_tsv(self, path: StrPath, table: str = "components") -> None:
        """Write the components, precursors, peptides or proteins as a table."""
        parts = (_with_provenance(part, self._experiment) for part in self._parts(table))
        write_tsv(path, next(parts), parts)

    @guarded
    def write_idxml(self, path: StrPath) -> None:
        """Write the components for OpenMS, each as a PeptideIdentification of its own."""
        from mixsplit.results.idxml_export import write_search_idxml

        write_search_idxml(path, self._experiment)

    @guarded
    def write_pin(self, path: StrPath) -> None:
        """Write Percolator's input: all of MixSplit's own components, decoys too, whatever the FDR."""
        from mixsplit.results.idxml_export import write_search_pin

        write_search_pin(path, self._experiment)

    @guarded
    def write_residuals(self, path: StrPath) -> None:
        """Write, as MGF, the peaks that the accepted components of each identified spectrum leave."""
        from mixsplit.results.residuals import write_residuals

        check_outputs([path], self._experiment.paths)
        write_residuals(path, self._experiment)


def _frame(columns: dict[str, Array], experiment: Experiment) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(columns)
    frame.attrs = {
        "version": __version__,
        "library_hash": experiment.manifest.hash,
        "settings": experiment.settings.record(),
    }
    return frame


def _with_provenance(columns: dict[str, Array], experiment: Experiment) -> Columns:
    """Add three last columns, since a TSV has no place for comments."""
    rows = len(next(iter(columns.values())))
    provenance = {
        "version": __version__,
        "library_hash": experiment.manifest.hash,
        "settings": experiment.settings.brief(),
    }
    return {**columns, **{name: [text] * rows for name, text in provenance.items()}}
