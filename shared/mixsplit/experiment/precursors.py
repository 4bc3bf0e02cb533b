"""The score of the precursors of DIA runs, learned from a sample of all of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.confidence.rescoring import Examples, Scorer, damped, learn_scorer
from mixsplit.confidence.tally import DECIMALS
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.experiment.features import digestion_features, entry_features, peptide_groups
from mixsplit.library.alphabet import Alphabet
from mixsplit.run.table import RunTable
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.shelf import Shelved
from mixsplit.settings import SearchSettings

SAMPLE_PRECURSORS = 40_000
_MIXGF_WORTH = 0.25
"""MixGF sees much the same ions as the traces do, so its evidence counts only in part."""
_AGAINST_WORTH = 0.5
"""Missing ions count this much more than against chance, since they are what gives a relative away."""
_LIKELY, _UNLIKELY = 8.0, 0.0
_CLASSES, _PRIOR_WEIGHT = 8, 20.0


@dataclass(frozen=True, eq=False)
class PrecursorScoring:
    """How the precursors of DIA runs are scored.

    ``kinds`` has the log-odds of each class of each of `_traits`: some kinds of peptide are seldom seen.
    """

    settings: SearchSettings
    alphabet: Alphabet
    is_digest: bool
    kinds: Floats | None = None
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
        fixed, parts, traits = cls(settings, alphabet, is_digest), [], []
        for number, table in enumerate(map(Shelved.get, tables if settings.rescore else [])):
            if table.elution and (count := len(table.components)):
                step = min(-(-count * len(tables) // SAMPLE_PRECURSORS), count)
                parts.append(fixed._examples(table).take(rows := np.arange(number % step, count, step)))
                traits.append(fixed._traits(table)[rows])
        if not parts:
            return fixed
        sample, classes = Examples.concatenate(parts), np.concatenate(traits)
        kinds = _odds_of_kinds(classes, sample.fixed + sample.log_odds)
        sample = replace(sample, log_odds=sample.log_odds + _summed(kinds, classes))
        return replace(fixed, kinds=kinds, scorer=learn_scorer(sample, settings.seed))

    def features(self, table: RunTable) -> dict[str, Floats]:
        """Return the features of a run's precursors by name, all finite."""
        of_entries = entry_features(table.entries) | self._digestion(table)
        return _peak_features(table) | {name: values[table.entry] for name, values in of_entries.items()}

    def scores(self, table: RunTable) -> Floats:
        """Return the score of each precursor of a run; higher is better.

        It is a log-odds, to which the odds of being the wrong isomer are added as a second way to be wrong.
        """
        score = self.scorer.scores(self._examples(table)) if self.scorer else fixed_score(table)
        score = -np.logaddexp(-score, -table.components["margin"].astype(np.float64).clip(0))
        return np.asarray(score.round(DECIMALS))

    def _digestion(self, table: RunTable) -> dict[str, Floats]:
        return digestion_features(table.entries, self.alphabet, self.settings) if self.is_digest else {}

    def _traits(self, table: RunTable) -> Ints:
        """Return a row for each precursor: its charge and, from a FASTA file, what digestion made of it."""
        traits = np.column_stack([table.entries.charge, *self._digestion(table).values()])
        return np.asarray(traits.clip(0, _CLASSES - 1).astype(np.int64)[table.entry])

    def _examples(self, table: RunTable) -> Examples:
        features = np.column_stack(list(self.features(table).values()))
        groups = peptide_groups(table.entries, self.alphabet.letters)[table.entry]
        fragments, further = _evidence(table)
        if self.kinds is not None:
            further += _summed(self.kinds, self._traits(table))
        return Examples(features, fragments, further, np.zeros(len(groups), np.bool_), table.is_decoy, groups)


def _odds_of_kinds(classes: Ints, scores: Floats) -> Floats:
    """Return the log of each class's share among likely precursors, over that among unlikely ones.

    Targets and decoys count alike, so neither gains from it.
    """
    likely, unlikely = (
        np.array([np.bincount(column, minlength=_CLASSES) for column in classes[rows].T])
        for rows in (scores > _LIKELY, scores < _UNLIKELY)
    )
    both = (likely + unlikely + 1) / (likely + unlikely + 1).sum(axis=1, keepdims=True)
    ours, theirs = (counts + _PRIOR_WEIGHT * both for counts in (likely, unlikely))
    return np.asarray(np.log(ours / theirs * (theirs.sum(axis=1) / ours.sum(axis=1))[:, None]))


def _summed(kinds: Floats, classes: Ints) -> Floats:
    return np.asarray(kinds[np.arange(len(kinds)), classes].sum(axis=1))


def _mixgf_surprise(components: Array) -> Floats:
    return np.asarray(-np.log(10) * np.nan_to_num(components["mixgf_log10_p"].astype(np.float64)))


def _evidence(table: RunTable) -> tuple[Floats, Floats]:
    """Return the log-odds of the fragments, whose terms depend on one another, and those of MS1 and time."""
    assert table.elution
    peaks = table.elution.peaks
    precursor = peaks["survey_odds"].astype(np.float64) + peaks["time_odds"]
    fragments = peak_odds(peaks) - precursor - _AGAINST_WORTH * peaks["against"]
    return fragments + _MIXGF_WORTH * _mixgf_surprise(table.components), precursor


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
        "mixgf_surprise": damped(_mixgf_surprise(components)),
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
