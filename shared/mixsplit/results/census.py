"""The counts that the summary and the report tell, taken in one visit to each run."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.experiment import Experiment, RunResult, accept_at
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.analysers import Analyser

FIRST, LATER = 0, 1
_MOST_LEADING = 10_000


@dataclass(frozen=True, eq=False)
class Contest:
    """How MixSplit's own components of one kind fared in a run; ``leading`` has the best targets' scores."""

    tried: int
    accepted: int
    best_decoy: float
    leading: Floats

    @classmethod
    def of(cls, run: RunResult, rows: Bools) -> Self:
        """Count these components."""
        score, is_decoy = run.confidence.score[rows], run.table.is_decoy[rows]
        best_decoy, accepted = float(score[is_decoy].max(initial=-np.inf)), int(run.accepted[rows].sum())
        leading = np.empty(0) if accepted else np.sort(score[score > best_decoy])[-_MOST_LEADING:].copy()
        return cls(len(score), accepted, best_decoy, leading)


@dataclass(frozen=True, eq=False)
class Windows:
    """The ``count`` and the range of ``width`` of the stated isolation windows, and the m/z searched.

    A candidate lay at most ``reach`` from its selected ion. Spectra may lie ``outside_masses`` or
    ``outside_charges`` of what the library holds.
    """

    count: int
    width: tuple[float, float]
    span: tuple[float, float]
    reach: float
    outside_masses: int
    outside_charges: int

    @classmethod
    def of(cls, run: RunResult) -> Self:
        """Look at the spectra of a run."""
        labels, settings, (low, high) = (
            run.table.labels,
            run.experiment.settings,
            run.experiment.manifest.mz_range,
        )
        widths = (labels.isolation_high - labels.isolation_low)[np.isfinite(labels.isolation_low)]
        sides = np.r_[labels.precursor_mz - labels.window_low, labels.window_high - labels.precursor_mz]
        searched_charges = (2 << settings.max_charge) - (1 << settings.min_charge)
        return cls(
            len(widths),
            (widths.min(initial=np.inf), widths.max(initial=0)),
            (labels.window_low.min(), labels.window_high.max()),
            float(np.nan_to_num(sides, nan=np.inf, posinf=np.inf).max()),
            int(((labels.window_high < low) | (labels.window_low > high)).sum()),
            int(((labels.charges != 0) & (labels.charges & searched_charges == 0)).sum()),
        )


@dataclass(frozen=True, eq=False)
class RunCensus:
    """The counts of one run. ``verdicts`` is by `VERDICTS`, and ``accepted`` by `FIRST` and `LATER`.

    ``pairs`` counts the first and second components that both pass: TT, TD, DT and DD, for target and decoy.
    ``selected`` counts accepted first components whose file states a charge: all, and those of other ions.
    Only a DIA run has a ``peak_width``, in seconds at half height; its components are precursors.
    """

    name: str
    analysers: list[Analyser]
    reporters: dict[str, float]
    skips: Skips
    windows: Windows
    verdicts: Ints
    accepted: Ints
    contests: tuple[Contest, Contest]
    pairs: Ints
    selected: Ints
    upstream: int
    has_candidates: bool
    peak_width: float | None

    @classmethod
    def of(cls, run: RunResult) -> Self:
        """Count a run."""
        table, is_first, is_ours = run.table, run.place == 0, ~run.is_upstream
        is_second, is_decoy = (run.place == 1) & (table.elution is None), table.is_decoy
        second = np.flatnonzero(is_second & (run.confidence.q_value <= accept_at(run.experiment.settings)))
        stated = np.flatnonzero(run.accepted & is_first & (table.labels.charges[table.spectrum] != 0))
        mz = table.entries.precursor_mz[table.entry[stated]]
        is_selected = np.abs(table.components["precursor_error_ppm"][stated] * 1e-6 * mz) < 0.2
        in_play = is_second & np.roll(run.accepted, 1)
        return cls(
            name=run.name,
            analysers=table.contents.analysers,
            reporters=table.contents.reporters,
            skips=table.contents.skips,
            windows=Windows.of(run),
            verdicts=np.bincount(run.verdicts, minlength=3),
            accepted=np.bincount(~is_first[run.accepted], minlength=2),
            contests=(Contest.of(run, is_first & is_ours), Contest.of(run, in_play & is_ours)),
            pairs=np.bincount(2 * is_decoy[second - 1] + is_decoy[second], minlength=4),
            selected=np.array([len(stated), (~is_selected).sum()]),
            upstream=int(run.is_upstream.sum()),
            has_candidates=bool(table.components["candidates"].any()),
            peak_width=math.sqrt(8 * math.log(2)) * table.elution.sigma if table.elution else None,
        )


@dataclass(frozen=True)
class Totals:
    """What a search found at its FDR: the one set of numbers that every summary gives.

    ``peptides`` and ``proteins`` pass the FDR of their own level, and the ``named`` ones are all that
    accepted PSMs have. Modified forms count apart, and charges together. ``only_later`` of the ``peptides``
    were never a first component.
    """

    psms: int
    peptides: int
    proteins: int
    named_peptides: int
    named_proteins: int
    in_mixtures: int
    later: int
    only_later: int


@dataclass(frozen=True, eq=False)
class Census:
    """The counts of each run. ``is_found`` marks the catalogue's accepted entries, as `FIRST` and `LATER`."""

    experiment: Experiment
    runs: list[RunCensus]
    is_found: Array

    @classmethod
    def of(cls, experiment: Experiment) -> Self:
        """Count all runs."""
        runs, is_found = [], np.zeros((2, len(experiment.catalogue.keys)), np.bool_)
        for run in experiment.results():
            runs.append(RunCensus.of(run))
            is_found[run.place[run.accepted].clip(max=LATER), run.entry[run.accepted]] = True
        return cls(experiment, runs, is_found)

    def total(self, name: str) -> Array:
        """Return the sum of one count over the runs."""
        return np.asarray(np.sum([getattr(run, name) for run in self.runs], axis=0))

    @cached_property
    def totals(self) -> Totals:
        """The PSMs, peptides and protein groups of all runs."""
        catalogue, fdr = self.experiment.catalogue, accept_at(self.experiment.settings)
        is_found, (first, later) = self.is_found.any(axis=0), self.total("accepted").tolist()
        peptides = np.unique(catalogue.peptide[is_found & (catalogue.peptide_q <= fdr)])
        groups = np.setdiff1d(catalogue.groups.of_match[is_found], NO_GROUP)
        return Totals(
            psms=first + later,
            peptides=len(peptides),
            proteins=int((catalogue.groups.q_value[groups] <= fdr).sum()),
            named_peptides=len(np.unique(catalogue.peptide[is_found])),
            named_proteins=len(groups),
            in_mixtures=first + later - int(self.total("verdicts")[1]),
            later=later,
            only_later=len(np.setdiff1d(peptides, catalogue.peptide[self.is_found[FIRST]])),
        )

    def sequences(self, kind: int) -> set[str]:
        """Return the sequences that were accepted as this kind of component."""
        entries = self.experiment.catalogue.entries.take(np.flatnonzero(self.is_found[kind]))
        text, bounds = self.experiment.alphabet.letters[entries.residues].tobytes(), entries.residue_offsets
        return {text[start:stop].decode() for start, stop in pairwise(bounds.tolist())}

    def skips(self) -> Skips:
        """Return what was skipped or noted in any run."""
        total = Skips()
        for skips in [run.skips for run in self.runs] + [one.skips for one in self.experiment.upstream]:
            total.counts += skips.counts
            total.notes += skips.notes
            total.first_places = skips.first_places | total.first_places
        return total
