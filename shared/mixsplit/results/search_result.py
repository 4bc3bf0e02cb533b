"""The results of a search, and the files that they can be written to."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mixsplit.errors import SettingsError
from mixsplit.experiment.experiment import Experiment
from mixsplit.formats.outputs import check_outputs
from mixsplit.formats.results.tsv import write_tsv
from mixsplit.results.rollup import counted_rows, peptide_table, protein_table
from mixsplit.results.summary import summary_lines
from mixsplit.run.upstream import Upstream
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What `mixsplit.search` returns: one row for each reported component (see docs/results.md)."""

    _experiment: Experiment
    _upstream: Upstream | None = None

    @cached_property
    def _rows(self) -> Ints:
        return np.flatnonzero(self._experiment.reported)

    def _columns(self, table: str) -> dict[str, Array]:
        experiment = self._experiment
        if table == "peptides":
            return peptide_table(experiment, counted_rows(experiment))[0]
        if table == "proteins":
            return protein_table(experiment, counted_rows(experiment))
        if table != "components":
            raise SettingsError(f"{table!r} is not a table; choose components, peptides or proteins")
        columns = {name: values[self._rows] for name, values in experiment.columns.items()}
        return columns | _calibration_columns(experiment, self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @guarded
    def summary(self) -> str:
        """Return a few lines on what was found or, if nothing was, why."""
        return "\n".join(summary_lines(self._experiment))

    @guarded
    def to_pandas(self, table: str = "components") -> "pd.DataFrame":
        """Return the components, peptides or proteins; ``attrs`` has the version, settings and library."""
        return _frame(self._columns(table), self._experiment)

    @guarded
    def write_tsv(self, path: StrPath, table: str = "components") -> None:
        """Write the components, peptides or proteins as a table."""
        _write_table(path, self._columns(table), self._experiment)

    @guarded
    def write_idxml(self, path: StrPath) -> None:
        """Write the components for OpenMS, each as a PeptideIdentification of its own."""
        from mixsplit.results.idxml_export import write_search_idxml

        write_search_idxml(path, self._experiment, self._upstream)

    @guarded
    def write_pin(self, path: StrPath) -> None:
        """Write Percolator's input: all of MixSplit's own components, decoys too, whatever the FDR."""
        from mixsplit.results.idxml_export import write_search_pin

        write_search_pin(path, self._experiment)

    @guarded
    def write_residuals(self, path: StrPath) -> None:
        """Write, as MGF, the peaks that the accepted components of each identified spectrum leave."""
        from mixsplit.results.residuals import write_residuals

        check_outputs([path], self._experiment.runs.paths)
        write_residuals(path, self._experiment)


def _calibration_columns(experiment: Experiment, rows: Ints) -> dict[str, Array]:
    """Return the tolerance of each row's analyser, and the error taken off its fragments."""
    analyser, each = (
        experiment.runs.analyser[experiment.findings.components["spectrum"][rows]],
        experiment.calibrations,
    )
    return {
        "fragment_tolerance": np.array([str(one.tolerance) for one in each], object)[analyser],
        "fragment_shift_da": np.array([one.shift.fragments.da for one in each])[analyser],
        "fragment_shift_ppm": np.array([one.shift.fragments.ppm for one in each])[analyser],
    }


def _frame(columns: dict[str, Array], experiment: Experiment) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(columns)
    frame.attrs = {
        "version": __version__,
        "library_hash": experiment.manifest.hash,
        "settings": experiment.settings.record(),
    }
    return frame


def _write_table(path: StrPath, columns: dict[str, Any], experiment: Experiment) -> None:
    """Write a table with its provenance in three last columns, since a TSV has no place for comments."""
    rows = len(next(iter(columns.values())))
    provenance = {
        "version": __version__,
        "library_hash": experiment.manifest.hash,
        "settings": experiment.settings.brief(),
    }
    write_tsv(path, {**columns, **{name: [text] * rows for name, text in provenance.items()}})
