"""Everything that a search found, whether it is reported or not: the source of every output.

The runs wait on disk. An output visits them one at a time, through `Experiment.results`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.confidence.fdr import passing_q
from mixsplit.errors import ExecutionError, InputError
from mixsplit.experiment.assess import Confidence, assess, without_upstream
from mixsplit.experiment.catalogue import Catalogue
from mixsplit.experiment.scoring import Scoring
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.fasta.mapping import map_findings
from mixsplit.library.fasta.proteome import Proteome
from mixsplit.library.manifest import Manifest
from mixsplit.run.bundle import Searcher
from mixsplit.run.calibration import Calibration
from mixsplit.run.schedule import Searched, StoredRun
from mixsplit.run.table import RunPeaks, RunTable
from mixsplit.run.upstream import Upstream
from mixsplit.runtime.arrays import Array, Bools, Ints, offsets_of
from mixsplit.runtime.execution import Executor, LocalExecutor
from mixsplit.runtime.shelf import Shelf, Shelved
from mixsplit.settings import SearchSettings

NO_MATCH, SINGLE, MIXTURE = VERDICTS = ("no match", "single", "mixture")


def accept_at(settings: SearchSettings) -> float:
    """Return the q-value up to which a component counts as found; writing everything does not move it."""
    return passing_q(settings.fdr)


@dataclass(frozen=True, eq=False)
class Experiment:
    """The runs of a search, each with its ``confidences``, ``calibrations`` and perhaps ``upstream`` results.

    ``faults`` are those of the runs that were left out.
    """

    settings: SearchSettings
    manifest: Manifest
    alphabet: Alphabet
    runs: list[StoredRun]
    upstream: list[Upstream]
    faults: list[InputError]
    scoring: Scoring
    calibrations: list[list[Calibration]]
    confidences: list[Shelved[Confidence]]
    catalogue: Catalogue
    searched_on: Executor

    @property
    def paths(self) -> list[Path]:
        """The file of each run."""
        return [run.file.path for run in self.runs]

    @cached_property
    def names(self) -> list[str]:
        """Each run's file name or, where two share one, its path."""
        names = [path.name for path in self.paths]
        return [path.name if names.count(path.name) == 1 else str(path) for path in self.paths]

    @property
    def spectrum_offsets(self) -> Ints:
        """Where each run begins, if spectra are numbered through all runs."""
        return offsets_of([run.spectra for run in self.runs])

    @property
    def tolerances(self) -> list[Tolerance]:
        """The distinct fragment tolerances, from the narrowest up."""
        used = {calibration.tolerance for ours in self.calibrations for calibration in ours}
        return sorted(used, key=lambda tolerance: (tolerance.at(500), tolerance.da))

    def executor(self) -> Executor:
        """Return where to run further tasks: where the search ran or, if those workers are gone, here."""
        try:
            self.searched_on.check()
        except ExecutionError:
            return LocalExecutor()
        return self.searched_on

    def result(self, number: int) -> "RunResult":
        """Fetch one run from the disk."""
        return RunResult(self, number, self.runs[number].table.get(), self.confidences[number].get())

    def results(self) -> Iterator["RunResult"]:
        """Fetch one run after another."""
        return map(self.result, range(len(self.runs)))

    def peptides(self, rows: Ints) -> list[Peptide]:
        """Return the peptides of some rows of the catalogue."""
        entries = self.catalogue.entries.take(rows)
        return [one for one in self.alphabet.decode(entries.residue_offsets, entries.residues) if one]


@dataclass(frozen=True, eq=False)
class RunResult:
    """One run of an experiment. Its arrays have a value for each component of ``table``."""

    experiment: Experiment
    number: int
    table: RunTable
    confidence: Confidence

    @property
    def name(self) -> str:
        """The run's name in tables."""
        return self.experiment.names[self.number]

    @cached_property
    def entry(self) -> Ints:
        """The row in the experiment's catalogue."""
        return self.experiment.catalogue.rows_of(self.table)

    @cached_property
    def place(self) -> Ints:
        """The place in the spectrum, 0 for the first."""
        return self.table.place

    @cached_property
    def is_upstream(self) -> Bools:
        """Whether an upstream engine named it."""
        return np.asarray(self.table.components["is_upstream"] > 0)

    @cached_property
    def accepted(self) -> Bools:
        """Whether it is a target that passes `accept_at`, as do any that it depends on."""
        accepted = (self.confidence.q_value <= accept_at(self.experiment.settings)) & ~self.table.is_decoy
        for depth in range(1, 0 if self.table.elution else self.place.max(initial=0) + 1):
            accepted[self.place == depth] &= np.roll(accepted | self.is_upstream, 1)[self.place == depth]
        return np.asarray(accepted)

    @property
    def reported(self) -> Bools:
        """Whether outputs hold it."""
        return self.accepted | self.is_upstream | (self.experiment.settings.fdr >= 1)

    @cached_property
    def verdicts(self) -> Array:
        """For each spectrum, an index into `VERDICTS`."""
        return np.bincount(self.table.spectrum[self.accepted], minlength=len(self.table.labels)).clip(max=2)

    @cached_property
    def peaks(self) -> RunPeaks:
        """The run's peaks, which a search keeps unless it is told that no output needs them."""
        stored = self.experiment.runs[self.number].peaks
        assert stored, "the search was told to keep no peaks"
        return stored.get()


def conclude(searched: Searched, searcher: Searcher, proteome: Proteome | None) -> Experiment:
    """Give the runs' findings their error rates, peptides and proteins.

    A ``proteome`` gives the entries that were found its accessions; that takes their peaks.
    """
    manifest, runs, tables = searcher.library.manifest, searched.runs, [run.table for run in searched.runs]
    scoring = Scoring(searcher.settings, searcher.alphabet, manifest.space.is_digested)
    unaided = without_upstream(tables) if searched.upstream else tables
    scoring = scoring.learned(unaided, sum(run.spectra for run in runs))
    shelf, confidences, calibrations = Shelf(), [], []

    def assessed() -> Iterator[tuple[RunTable, Entries, Confidence]]:
        for run, confidence in zip(runs, assess(tables, scoring), strict=True):
            table = run.table.get()
            confidences.append(shelf.put(confidence))
            calibrations.append(table.calibrations)
            yield table, run.peaks.get().entries if proteome and run.peaks else table.entries, confidence

    def mapped(entries: Entries) -> Entries:
        assert proteome
        return map_findings(entries, searcher.alphabet, searcher.library, searcher.executor, proteome)

    return Experiment(
        settings=searcher.settings,
        manifest=manifest,
        alphabet=searcher.alphabet,
        runs=runs,
        upstream=searched.upstream,
        faults=searched.faults,
        scoring=scoring,
        catalogue=Catalogue.of(assessed(), mapped if proteome else None),
        calibrations=calibrations,
        confidences=confidences,
        searched_on=searcher.executor,
    )
