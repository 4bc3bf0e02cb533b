"""The results of a search, and the files that they can be written to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mixsplit.errors import SettingsError
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities.quantities import Quantities, quantify
from mixsplit.formats.outputs import check_outputs, made_folder, together
from mixsplit.formats.results.identifications import Search
from mixsplit.formats.results.names import idxml_names, named_format
from mixsplit.formats.results.proteins import Proteins
from mixsplit.formats.results.tables import write_table
from mixsplit.formats.results.tsv import WHOLE_NUMBERS, Columns
from mixsplit.formats.runs.design import Sample
from mixsplit.results.annotations import annotated, matched_records, proteins_of
from mixsplit.results.census import Census
from mixsplit.results.components import reported
from mixsplit.results.exports.description import describe
from mixsplit.results.msstats import msstats_parts
from mixsplit.results.precursors import precursor_parts
from mixsplit.results.quantity_columns import peptide_table, protein_table
from mixsplit.results.rollup import Rollup, roll_up
from mixsplit.results.summary import summary_lines
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Protein
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd


def result_of(experiment: Experiment, fasta: Sequence[Path]) -> "SearchResult":
    """Return the result of an experiment, which no longer needs its FASTA files."""
    return SearchResult(experiment, matched_records(experiment, fasta))


@dataclass(frozen=True, eq=False)
class SearchResult:
    """What `mixsplit.search` returns: one row for each reported component (see docs/results.md).

    Its tables are ``components``, ``peptides``, ``proteins`` and ``precursors``.
    """

    _experiment: Experiment
    _records: Mapping[str, Protein] = field(default_factory=dict, repr=False)

    @cached_property
    def _census(self) -> Census:
        return Census.of(self._experiment)

    @cached_property
    def _rollup(self) -> Rollup:
        return roll_up(self._experiment, everything=self._experiment.settings.fdr >= 1)

    @cached_property
    def _quantities(self) -> Quantities:
        return quantify(self._experiment)

    @cached_property
    def _proteins(self) -> Proteins:
        return proteins_of(self._census, self._records)

    @cached_property
    def _search(self) -> Search:
        return describe(self._census, self._proteins)

    def _parts(self, table: str) -> Iterator[dict[str, Array]]:
        """Return a table in parts, of which there is at least one."""
        parts: Iterator[dict[str, Array]]
        match table:
            case "components":
                parts = (reported(run).table() for run in self._experiment.results())
            case "peptides":
                parts = iter([peptide_table(self._rollup, self._quantities)])
            case "proteins":
                parts = iter([protein_table(self._rollup, self._quantities)])
            case "precursors":
                parts = precursor_parts(self._quantities)
            case _:
                choices = "precursors, components, peptides or proteins"
                raise SettingsError(f"{table!r} is not a table; choose {choices}")
        return (annotated(part, self._proteins, with_coverage=table == "proteins") for part in parts)

    def __len__(self) -> int:
        return sum(int(run.reported.sum()) for run in self._experiment.results())

    @guarded
    def summary(self) -> str:
        """Return a few lines on what was found, and what went wrong."""
        # Quantifying reads the runs again, so it is done only for an output.
        lacks = self._quantities.lacks() if "_quantities" in vars(self) else []
        return "\n".join([*summary_lines(self._census), *lacks])

    @guarded
    def to_pandas(self, table: str = "components") -> "pd.DataFrame":
        """Return one of the tables; ``attrs`` has the version, settings and library."""
        parts = list(self._parts(table))
        return _frame(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, self._experiment
        )

    @guarded
    def write_tsv(self, path: StrPath, table: str = "components") -> None:
        """Write one of the tables: as Parquet or CSV if the name ends so, and otherwise with tabs."""
        parts = (_with_provenance(part, self._experiment) for part in self._parts(table))
        write_table(path, next(parts), parts)

    def _write_msstats(self, path: StrPath, design: Mapping[Path, Sample]) -> None:
        parts = msstats_parts(self._quantities, design)
        write_table(path, next(parts), parts, usually="csv")

    @guarded
    def write_idxml(self, path: StrPath) -> None:
        """Write the components for OpenMS, each as a PeptideIdentification of its own.

        A name that ends in ``.mzTab`` or ``.mzid`` gets that format instead.
        """
        if other := {"mztab": self.write_mztab, "mzid": self.write_mzid}.get(named_format(path)):
            other(path)
        else:
            self._write_runs(path, range(len(self._experiment.runs)))

    @guarded
    def write_mztab(self, path: StrPath) -> None:
        """Write proteins, peptide ions and components as mzTab 1.0, with the quantities in each run."""
        from mixsplit.results.exports.psi import write_search_mztab

        write_search_mztab(path, self._rollup, self._quantities, self._search)

    @guarded
    def write_mzid(self, path: StrPath) -> None:
        """Write the components and their protein groups as mzIdentML 1.2."""
        from mixsplit.results.exports.psi import write_search_mzid

        write_search_mzid(path, self._experiment, self._search)

    @guarded
    def write_per_run(self, folder: StrPath) -> None:
        """Write ``STEM.idXML`` for each run, with the error rates and proteins of the whole experiment."""
        with made_folder(Path(folder)), together():
            for number, name in enumerate(idxml_names(self._experiment.paths)):
                self._write_runs(Path(folder, name), [number])

    def _write_runs(self, path: StrPath, runs: Sequence[int]) -> None:
        from mixsplit.results.exports.idxml import write_search_idxml

        write_search_idxml(path, self._experiment, self._search, runs)

    @guarded
    def write_pin(self, path: StrPath) -> None:
        """Write Percolator's input: all of MixSplit's own components, decoys too, whatever the FDR."""
        from mixsplit.results.exports.idxml import write_search_pin

        write_search_pin(path, self._experiment, self._search)

    @guarded
    def write_residuals(self, path: StrPath) -> None:
        """Write, as MGF, the peaks that the accepted components of each identified spectrum leave."""
        from mixsplit.results.residuals import write_residuals

        check_outputs([path], self._experiment.paths)
        write_residuals(path, self._experiment)


def _frame(columns: dict[str, Array], experiment: Experiment) -> "pd.DataFrame":
    import pandas as pd

    try:
        frame = pd.DataFrame(columns)
    except UnicodeError:  # Only as objects can text hold the bytes of a name that is not UTF-8.
        frame = pd.DataFrame({name: pd.Series(cells, dtype=cells.dtype) for name, cells in columns.items()})
    frame = frame.astype({name: "Int64" for name in WHOLE_NUMBERS if name in columns})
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
