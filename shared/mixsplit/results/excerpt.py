"""Some spectra from any runs of an experiment, with their components, gathered for drawing."""

from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.experiment.experiment import Experiment, RunResult
from mixsplit.library.entries import Entries
from mixsplit.results.components import Components
from mixsplit.results.fragment_traces import fragment_traces
from mixsplit.results.mirror import Mirrors, annotate
from mixsplit.runtime.arrays import Array, Ints, offsets_of, ragged_take
from mixsplit.spectra.table import Spectra


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Spectra with their accepted and upstream components, which ``offsets`` cuts by spectrum."""

    spectra: Spectra
    offsets: Ints
    columns: dict[str, Array]
    peptides: list[Peptide]
    entries: Entries

    @classmethod
    def of(cls, experiment: Experiment, spectra: Ints, with_traces: bool = False) -> Self:
        """Return at least one spectrum, in the order given; they are numbered through all runs.

        ``with_traces``, the column ``traces`` has the `FragmentTraces` of DIA components, and else None.
        """
        starts = experiment.spectrum_offsets
        run = np.searchsorted(starts, spectra, "right") - 1
        parts = [
            cls._of_run(experiment.result(n), spectra[run == n] - starts[n], with_traces)
            for n in np.unique(run).tolist()
        ]
        joined = cls(
            Spectra.concatenate([part.spectra for part in parts]),
            offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])),
            {name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
            list(chain.from_iterable(part.peptides for part in parts)),
            Entries.concatenate([part.entries for part in parts]),
        )
        return joined.take(np.argsort(np.argsort(run, kind="stable")))

    @classmethod
    def _of_run(cls, run: RunResult, spectra: Ints, with_traces: bool) -> Self:
        shown = np.flatnonzero(run.accepted | run.is_upstream)
        bounds = np.searchsorted(run.table.spectrum[shown], np.arange(len(run.verdicts) + 1))
        offsets, places = ragged_take(bounds, spectra)
        components = Components(run, shown[places])
        columns = components.table() | {"run_number": np.full(len(places), run.number)}
        columns["traces"] = np.full(len(places), None, object)
        if with_traces and run.table.elution:
            columns["traces"][:] = fragment_traces(run, components.rows)
        entries = run.peaks.entries.take(run.table.entry[components.rows])
        return cls(run.peaks.spectra.take(spectra), offsets, columns, components.peptides, entries)

    def take(self, spectra: Ints) -> Self:
        """Return some of the spectra."""
        offsets, rows = ragged_take(self.offsets, spectra)
        columns = {name: values[rows] for name, values in self.columns.items()}
        peptides = [self.peptides[row] for row in rows.tolist()]
        return type(self)(self.spectra.take(spectra), offsets, columns, peptides, self.entries.take(rows))

    def of_spectra(self, name: str) -> Array:
        """Return a column that is alike for all components of a spectrum, once for each spectrum."""
        return np.asarray(self.columns[name][self.offsets[:-1]])

    def mirrors(self) -> Mirrors:
        """Return the spectra's peaks, explained by their components."""
        spectrum = np.repeat(np.arange(len(self.spectra)), np.diff(self.offsets))
        tolerances = [Tolerance.parse(text) for text in self.of_spectra("fragment_tolerance")]
        shares = self.columns["ion_current_share"]
        return annotate(self.spectra, spectrum, self.peptides, self.entries, shares, tolerances)
