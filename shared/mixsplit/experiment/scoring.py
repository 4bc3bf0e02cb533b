"""The score of a search, learned from a sample of all its runs. High and low resolution are learned apart."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from mixsplit.chromatography.ions import Matches, Sample, ions_of, sample_of
from mixsplit.chromatography.retention import Elution, Evidence, TimeCurve, learn_elution
from mixsplit.confidence.rescoring import Examples, Scorer, learn_scorer
from mixsplit.confidence.tally import DECIMALS
from mixsplit.experiment.features import (
    component_features,
    digestion_features,
    entry_features,
    fixed_score,
    peptide_groups,
)
from mixsplit.experiment.precursors import PrecursorScoring
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.listing import first_few
from mixsplit.runtime.shelf import Shelved
from mixsplit.settings import SearchSettings

SAMPLE_SPECTRA = 30_000


@dataclass(frozen=True, eq=False)
class _Chosen:
    """Some components of a run. ``entry`` is each one's row in ``entries``, which ``groups`` follows."""

    table: RunTable
    rows: Array
    entries: Entries
    entry: Array
    groups: Ints

    @classmethod
    def of(cls, table: RunTable, rows: Array, alphabet: Alphabet) -> Self:
        entries, entry = table.entries, table.entry[rows]
        if len(entry) < len(entries):
            kept, entry = np.unique(entry, return_inverse=True)
            entries = entries.take(kept)
        return cls(table, rows, entries, entry, peptide_groups(entries, alphabet.letters))

    @cached_property
    def spectrum(self) -> Array:
        return np.asarray(self.table.spectrum[self.rows])

    @property
    def is_fine(self) -> Bools:
        by_analyser = np.array([one.tolerance.is_fine for one in self.table.calibrations], np.bool_)
        return np.asarray(by_analyser[self.table.labels.analyser[self.spectrum]])

    @cached_property
    def matches(self) -> Matches:
        labels, spectrum = self.table.labels, self.spectrum
        time, mobility = labels.retention_time[spectrum], labels.ion_mobility[spectrum].astype(np.float64)
        return Matches(ions_of(self.entries, self.groups), self.entry, time, mobility)


@dataclass(frozen=True, eq=False)
class Scoring:
    """How components are scored. ``scorers`` has one for each resolution, unless rescoring is off.

    DIA runs are scored by ``precursors``. A run is named by its number in the search.
    """

    settings: SearchSettings
    alphabet: Alphabet
    is_digest: bool
    elution: Elution = field(default_factory=lambda: Elution(None, []))
    scorers: dict[bool, Scorer] = field(default_factory=dict)
    precursors: PrecursorScoring | None = None

    def learned(self, tables: Sequence[Shelved[RunTable]], spectra: int) -> Self:
        """Return the scoring that these runs teach, which hold this many spectra in all."""
        with threadpool_limits(1):  # Sums must not depend on the number of cores.
            samples = (self._time_sample(table.get()) for table in tables)
            precursors = PrecursorScoring.learned(tables, self.settings, self.alphabet, self.is_digest)
            timed = replace(self, elution=learn_elution(samples, self.alphabet), precursors=precursors)
            return replace(timed, scorers=timed._scorers(tables, spectra)) if self.settings.rescore else timed

    def features(self, run: int, table: RunTable, rows: Array) -> dict[str, Floats]:
        """Return what a rescorer may weigh of some components of a run."""
        if table.elution and self.precursors:
            return {name: values[rows] for name, values in self.precursors.features(table).items()}
        chosen = _Chosen.of(table, rows, self.alphabet)
        features = self._match_features(chosen, table.components[rows])
        evidence = self.elution.evidence(run, chosen.matches)
        return features | evidence.log_odds | _time_columns(evidence)

    def scores(self, run: int, table: RunTable) -> Floats:
        """Return the score of each component of a run; higher is better."""
        if table.elution and self.precursors:
            return self.precursors.scores(table)
        place, score = table.place, fixed_score(table.components)
        if self.scorers:
            chosen = _Chosen.of(table, np.arange(len(place)), self.alphabet)
            examples, is_fine = self._examples(run, chosen), chosen.is_fine
            for resolution in np.unique(is_fine).tolist():
                # A resolution can be too rare to be in the sample.
                scorer = self.scorers.get(resolution) or self.scorers[not resolution]
                score = np.where(is_fine == resolution, scorer.scores(examples), score)
        # A component is no better than the one that it is conditional on.
        for depth in range(2, place.max(initial=0) + 1):
            rows = np.flatnonzero((place == depth) & np.roll(np.isnan(table.given_q), 1))
            score[rows] = np.minimum(score[rows], score[rows - 1])
        return score.round(DECIMALS)

    def time_columns(self, run: int, table: RunTable, rows: Array) -> dict[str, Floats]:
        """Return when some components were expected, and how much later they came, in seconds."""
        return _time_columns(self.elution.evidence(run, _Chosen.of(table, rows, self.alphabet).matches))

    def time_curve(self, run: int) -> TimeCurve | None:
        """Return what a run's times are judged by, if they are."""
        return self.elution.runs[run].curve

    def remarks(self, names: Sequence[str]) -> Iterator[str]:
        """Yield sentences on how time and mobility are used in the runs of these names, or why not."""
        if not self.settings.rescore:
            yield "Components have the fixed score, without retention time, as rescoring is turned off."
            return
        yield from _sentences("Retention time", [run.time_remark for run in self.elution.runs], names)
        yield from _sentences("Ion mobility", [run.mobility_remark for run in self.elution.runs], names)

    def _time_sample(self, table: RunTable) -> Sample:
        matches = _Chosen.of(table, np.arange(len(table.components)), self.alphabet).matches
        return sample_of(matches, fixed_score(table.components), table.is_decoy)

    def _scorers(self, tables: Sequence[Shelved[RunTable]], spectra: int) -> dict[bool, Scorer]:
        """Learn from every so many spectra. Upstream peptides are left out: no decoy competed with them."""
        step = max(-(-spectra // SAMPLE_SPECTRA), 1)
        parts: dict[bool, list[Examples]] = {}
        for run, table in enumerate(map(Shelved.get, tables)):
            if table.elution:
                continue
            rows = np.flatnonzero(((table.spectrum + run) % step == 0) & np.isnan(table.given_q))
            chosen = _Chosen.of(table, rows, self.alphabet)
            examples, is_fine = self._examples(run, chosen), chosen.is_fine
            for resolution in np.unique(is_fine).tolist():
                parts.setdefault(resolution, []).append(examples.take(is_fine == resolution))
        return {
            key: learn_scorer(Examples.concatenate(part), self.settings.seed) for key, part in parts.items()
        }

    def _match_features(self, chosen: _Chosen, components: Array) -> dict[str, Floats]:
        of_entries = entry_features(chosen.entries)
        if self.is_digest:
            of_entries |= digestion_features(chosen.entries, self.alphabet, self.settings)
        return component_features(components) | {name: one[chosen.entry] for name, one in of_entries.items()}

    def _examples(self, run: int, chosen: _Chosen) -> Examples:
        components = chosen.table.components.take(chosen.rows)
        log_odds = self.elution.evidence(run, chosen.matches).log_odds
        return Examples(
            features=np.array([*self._match_features(chosen, components).values(), *log_odds.values()]).T,
            fixed=fixed_score(components),
            log_odds=sum(log_odds.values(), np.zeros(len(components))),
            is_later=chosen.table.place[chosen.rows] > 0,
            is_decoy=chosen.entries.is_decoy[chosen.entry],
            groups=chosen.groups[chosen.entry],
        )


def _time_columns(evidence: Evidence) -> dict[str, Floats]:
    return {
        "predicted_retention_time": evidence.predicted_time,
        "retention_time_deviation": evidence.deviation,
    }


def _sentences(subject: str, remarks: Sequence[str], names: Sequence[str]) -> Iterator[str]:
    """Yield each distinct remark once; if it does not hold for all runs, name some of its own."""
    for remark in filter(None, dict.fromkeys(remarks)):
        ours = [name for name, own in zip(names, remarks, strict=True) if own == remark]
        where = f" in {first_few(ours)}" if len(ours) < len(names) else ""
        yield f"{subject}{where} is {remark}."
