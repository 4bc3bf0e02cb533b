"""The score of a search, learned from a sample of all its runs.

First and later components have models of their own, and so have high and low resolution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import GATES, q_values_for
from mixsplit.confidence.rescoring import Examples, Scorer, learn_scorer
from mixsplit.confidence.tally import DECIMALS
from mixsplit.experiment.features import (
    component_features,
    digestion_features,
    entry_features,
    fixed_score,
    peptide_groups,
)
from mixsplit.library.alphabet import Alphabet
from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.shelf import Shelved
from mixsplit.settings import SearchSettings

SAMPLE_SPECTRA = 30_000


@dataclass(frozen=True, eq=False)
class _Components:
    """All the components of some spectra. ``is_fine`` marks high resolution."""

    examples: Examples
    place: Ints
    given_q: Floats
    is_fine: Bools

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        def joined(values: Sequence[object], *names: str) -> list[Array]:
            return [np.concatenate([getattr(value, name) for value in values]) for name in names]

        examples = Examples(*joined([part.examples for part in parts], *vars(parts[0].examples)))
        return cls(examples, *joined(parts, "place", "given_q", "is_fine"))


@dataclass(frozen=True, eq=False)
class Scoring:
    """How components are scored. ``firsts`` and ``laters`` have a scorer for each resolution."""

    settings: SearchSettings
    alphabet: Alphabet
    is_digest: bool
    firsts: dict[bool, Scorer] = field(default_factory=dict)
    laters: dict[bool, Scorer] = field(default_factory=dict)

    def learned(self, tables: Sequence[Shelved[RunTable]], spectra: int) -> Self:
        """Return the scoring that these runs teach, which hold this many spectra in all."""
        step, parts = -(-spectra // SAMPLE_SPECTRA), []
        for number, table in enumerate(map(Shelved.get, tables)):
            parts.append(self._components(number, table, (table.spectrum + number) % step == 0))
        sample = _Components.concatenate(parts)
        parts.clear()
        is_first, is_ours = sample.place == 0, np.isnan(sample.given_q)
        scoring = replace(self, firsts=self._scorers(sample, is_first, is_ours))

        scores, is_decoy = scoring._scores(sample)[is_first], sample.examples.is_decoy[is_first]
        q = np.where(
            is_ours[is_first], q_values_for(scores, is_decoy, is_ours[is_first]), sample.given_q[is_first]
        )
        first_q, counted = q[is_first.cumsum() - 1], is_ours & ~is_first
        in_play = counted & (first_q <= GATES[0])
        if in_play.sum() < counted.sum() / 20:
            in_play = counted & (first_q <= GATES[3])
        return replace(scoring, laters=self._scorers(sample, ~is_first, in_play))

    def features(self, run: int, table: RunTable, rows: Array) -> dict[str, Floats]:
        """Return the features of some components of the search's run of this number."""
        of_entries = entry_features(table.entries)
        if self.is_digest:
            of_entries |= digestion_features(table.entries, self.alphabet, self.settings)
        entry = table.entry[rows]
        return component_features(table.components[rows]) | {n: v[entry] for n, v in of_entries.items()}

    def scores(self, run: int, table: RunTable) -> Floats:
        """Return the score of each component of a run; higher is better."""
        return self._scores(self._components(run, table, np.ones(len(table.components), np.bool_)))

    def fallback(self, is_later: bool) -> str:
        """Say why first, or later, components have the fixed score, if any have."""
        scorers = self.laters if is_later else self.firsts
        failed = [is_fine for is_fine, scorer in scorers.items() if scorer.fallback]
        where = f" at {'high' if failed[0] else 'low'} resolution" if 0 < len(failed) < len(scorers) else ""
        return scorers[failed[0]].fallback + where if failed else ""

    def _components(self, run: int, table: RunTable, rows: Bools) -> _Components:
        features = np.column_stack(list(self.features(run, table, rows).values()))
        groups = peptide_groups(table.entries, self.alphabet.letters)[table.entry[rows]]
        examples = Examples(features, fixed_score(table.components)[rows], table.is_decoy[rows], groups)
        is_fine = np.array([one.tolerance.is_fine for one in table.calibrations])[table.labels.analyser]
        return _Components(examples, table.place[rows], table.given_q[rows], is_fine[table.spectrum[rows]])

    def _scorers(self, sample: _Components, kind: Bools, usable: Bools) -> dict[bool, Scorer]:
        scorers, resolutions = {}, np.unique(sample.is_fine[kind]).tolist()
        for is_fine in resolutions:
            alike, scorer = kind & (sample.is_fine == is_fine), Scorer(fallback="turned off")
            if self.settings.rescore:
                scorer = learn_scorer(sample.examples.take(alike & usable), self.settings.seed)
            scorers[is_fine] = (
                scorer.on_fixed_scale(sample.examples.take(alike)) if resolutions[1:] else scorer
            )
        return scorers

    def _scores(self, components: _Components) -> Floats:
        place, score = components.place, components.examples.fixed.copy()
        for kind, scorers in ((place == 0, self.firsts), (place > 0, self.laters)):
            for is_fine, scorer in scorers.items():
                rows = kind & (components.is_fine == is_fine)
                score[rows] = scorer.scores(components.examples.take(rows))
        # A component is no better than the one that it is conditional on.
        for depth in range(2, place.max(initial=0) + 1):
            rows = np.flatnonzero((place == depth) & np.roll(np.isnan(components.given_q), 1))
            score[rows] = np.minimum(score[rows], score[rows - 1])
        return score.round(DECIMALS)
