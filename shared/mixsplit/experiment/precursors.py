"""The score of the precursors of DIA runs, learned from a sample of all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.confidence.rescoring import Examples, Scorer, damped, learn_scorer
from mixsplit.confidence.tally import DECIMALS
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.experiment.features import digestion_features, entry_features, peptide_groups
from mixsplit.library.alphabet import Alphabet
from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Floats
from mixsplit.runtime.shelf import Shelved
from mixsplit.settings import SearchSettings

SAMPLE_PRECURSORS = 40_000
_MIXGF_WORTH = 0.5
"""MixGF sees much the same ions as the traces do, so its evidence counts only in part."""


@dataclass(frozen=True, eq=False)
class PrecursorScoring:
    """How the precursors of DIA runs are scored."""

    settings: SearchSettings
    alphabet: Alphabet
    is_digest: bool
    scorer: Scorer | None = None

    @classmethod
    def learned(
        cls,
        tables: Sequence[Shelved[RunTable]],
        settings: SearchSettings,
        alphabet: Alphabet,
        is_digest: bool,
    ) -> Self:
        """Return the scoring that the DIA runs among these teach."""
        fixed = cls(settings, alphabet, is_digest)
        if not settings.rescore:
            return fixed
        parts = []
        for number, table in enumerate(map(Shelved.get, tables)):
            if not table.elution or not len(table.components):
                continue
            step = max(-(-len(table.components) * len(tables) // SAMPLE_PRECURSORS), 1)
            parts.append(fixed._examples(table).take(np.arange(number % step, len(table.components), step)))
        if not parts:
            return fixed
        return cls(settings, alphabet, is_digest, learn_scorer(Examples.concatenate(parts), settings.seed))

    def features(self, table: RunTable) -> dict[str, Floats]:
        """Return the features of a run's precursors by name, all finite."""
        of_entries = entry_features(table.entries)
        if self.is_digest:
            of_entries |= digestion_features(table.entries, self.alphabet, self.settings)
        return _peak_features(table) | {name: values[table.entry] for name, values in of_entries.items()}

    def scores(self, table: RunTable) -> Floats:
        """Return the score of each precursor of a run; higher is better."""
        return (self.scorer.scores(self._examples(table)) if self.scorer else fixed_score(table)).round(
            DECIMALS
        )

    def _examples(self, table: RunTable) -> Examples:
        features = np.column_stack(list(self.features(table).values()))
        groups = peptide_groups(table.entries, self.alphabet.letters)[table.entry]
        fragments, precursor = _evidence(table)
        return Examples(
            features, fragments, precursor, np.zeros(len(groups), np.bool_), table.is_decoy, groups
        )


def _mixgf_surprise(components: Array) -> Floats:
    return np.asarray(-np.log(10) * np.nan_to_num(components["mixgf_log10_p"].astype(np.float64)))


def _evidence(table: RunTable) -> tuple[Floats, Floats]:
    """Return the log-odds of the fragments, whose terms depend on one another, and those of MS1 and time."""
    assert table.elution
    peaks = table.elution.peaks
    precursor = peaks["survey_odds"].astype(np.float64) + peaks["time_odds"]
    return peak_odds(peaks) - precursor + _MIXGF_WORTH * _mixgf_surprise(table.components), precursor


def fixed_score(table: RunTable) -> Floats:
    """Return the score that needs no training: the evidence of the traces, and MixGF's at the apex."""
    return np.asarray(np.add(*_evidence(table)))


def _peak_features(table: RunTable) -> dict[str, Floats]:
    assert table.elution
    peaks, components = table.elution.peaks, table.components

    def field(records: Array, name: str) -> Floats:
        return np.nan_to_num(records[name].astype(np.float64))

    return {
        "fixed_score": damped(fixed_score(table)),
        "log_odds": damped(peak_odds(peaks)),
        "mixgf_surprise": damped(_mixgf_surprise(components)),
        "trace_evidence": damped(field(peaks, "evidence")),
        "survey_odds": field(peaks, "survey_odds"),
        "time_odds": field(peaks, "time_odds"),
        "against": damped(field(peaks, "against")),
        "shape": np.log(1.01 - field(peaks, "shape")),
        "coelution": np.log(1.01 - field(peaks, "coelution")),
        "odd_width": np.abs(np.log(field(peaks, "sigma").clip(1e-9) / table.elution.sigma)),
        "own_traces": np.log1p(field(peaks, "own_traces")),
        "own_weight": field(peaks, "own_weight"),
        "shared_weight": field(peaks, "shared_weight"),
        "projected_cosine": field(components, "projected_cosine"),
        "coverage": field(components, "coverage"),
        "log_longest_ladder": np.log1p(field(components, "longest_ladder")),
        "weaker_series": np.sqrt(field(components, "weaker_series")),
    }
