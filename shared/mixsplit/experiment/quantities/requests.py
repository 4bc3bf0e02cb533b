"""What each run is asked to measure: the ions that it accepted, and those that related runs are sure of."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.chromatography.measuring import Sought
from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.experiment.quantities.alignment import Alignment
from mixsplit.experiment.quantities.identified import Identified, PeptideIons, identified, ion_q_values
from mixsplit.runtime.arrays import Bools, Ints
from mixsplit.runtime.shelf import Shelf, Shelved

MOST_DRAWN = 60_000
"""Traces that are kept for plots, over all runs: those of an even sample of the ions."""


@dataclass(frozen=True, eq=False)
class Request:
    """The ions to measure in the run ``number``, with the row of each in the catalogue."""

    number: int
    entry: Ints
    sought: Sought


@dataclass(frozen=True, eq=False)
class Plan:
    """The ions that each run reports, and the ``leading`` match of each ion that any run accepted.

    ``is_drawn`` and the alignment's columns follow the rows of ``leading``.
    """

    experiment: Experiment
    ions: PeptideIons
    runs: list[Shelved[Identified]]
    are_dia: list[bool]
    leading: Identified
    is_drawn: Bools
    alignment: Alignment | None

    @classmethod
    def of(cls, experiment: Experiment) -> Self:
        """Visit each run once, and align them all on the times of their matches."""
        ions, shelf, runs, are_dia = PeptideIons.of(experiment.catalogue), Shelf(), [], []
        best = Identified.of(ion=np.arange(len(ions)), strength=np.full(len(ions), -np.inf))
        for run in experiment.results():
            found = identified(run, ions)
            _note_best(found, best)
            are_dia.append(run.table.elution is not None)
            runs.append(
                shelf.put(found.take(np.flatnonzero(found.is_accepted | (experiment.settings.fdr >= 1))))
            )
        leading = best.take(np.flatnonzero(best.is_accepted))
        is_drawn = np.arange(len(leading)) % (1 + len(leading) * len(runs) // MOST_DRAWN) == 0
        if not experiment.settings.transfer or len(runs) == 1:
            return cls(experiment, ions, runs, are_dia, leading, is_drawn, None)
        # Each run adds wrong ions of its own, so a transferred ion must pass over the whole experiment too.
        q = ion_q_values(best.strength, ions.are_decoys(best.ion), best.is_upstream)
        passes = q <= accept_at(experiment.settings)
        times = np.full((len(runs), len(leading)), np.nan, np.float32)
        for row, found in zip(times, map(Shelved.get, runs), strict=True):
            rows = np.flatnonzero(found.is_sure & passes[found.ion])
            row[np.searchsorted(leading.ion, found.ion[rows])] = found.time[rows]
        return cls(experiment, ions, runs, are_dia, leading, is_drawn, Alignment.of(times))

    def request(self, number: int) -> Request:
        """Return what to measure in a run.

        An ion is traced at the FAIMS voltage of its best match in any run, if this run uses that voltage.
        """
        run, leading = self.runs[number].get(), self.leading
        run = run.take(np.flatnonzero(run.is_accepted))
        own, size = np.searchsorted(leading.ion, run.ion), len(leading)
        elsewhere = self.alignment.elsewhere(number) if self.alignment else np.full(size, np.nan)
        is_used = np.isin(leading.voltage, np.unique(run.voltage))
        is_used |= np.isnan(leading.voltage) & np.isnan(run.voltage).any()
        time, is_sure = np.full(size, np.nan), np.zeros(size, np.bool_)
        voltage, mobility = leading.voltage.copy(), leading.mobility.copy()
        time[own], is_sure[own], mobility[own] = run.time, run.is_sure, run.mobility
        voltage[own] = np.where(is_used[own], voltage[own], run.voltage)
        is_sought = np.isfinite(elsewhere) & is_used
        is_sought[own] = True
        rows, entries = np.flatnonzero(is_sought), self.experiment.catalogue.entries
        entry = self.ions.entry[leading.ion[rows]]
        sought = Sought.of(
            mz=entries.precursor_mz[entry],
            charge=entries.charge[entry],
            time=time[rows],
            voltage=voltage[rows],
            mobility=mobility[rows],
            is_sure=is_sure[rows],
            elsewhere=elsewhere[rows],
            is_decoy=entries.is_decoy[entry],
            is_drawn=self.is_drawn[rows],
        )
        return Request(number, entry, sought)


def _note_best(found: Identified, best: Identified) -> None:
    """Put a run's matches into ``best``, which has a row for each ion, where they are the better ones."""
    is_accepted = best.is_accepted[found.ion] | found.is_accepted
    rows = np.flatnonzero(found.strength > best.strength[found.ion])
    for name, values in best.arrays().items():
        values[found.ion[rows]] = getattr(found, name)[rows]
    best.is_accepted[found.ion] = is_accepted
