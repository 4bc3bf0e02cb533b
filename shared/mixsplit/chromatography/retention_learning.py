"""The built-in retention model, moved towards the chromatography and the modifications of one search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from heapq import nlargest

import numpy as np

from mixsplit.chromatography.ions import FOLDS, Ions, Matches, Sample
from mixsplit.chromatography.retention_model import (
    IS_BEND,
    MODIFICATION_PENALTY,
    PENALTIES,
    SEQUENCE_TERMS,
    Traits,
    huber_trust,
    prior,
    terms_of,
    traits_of,
    weighed,
)
from mixsplit.chromatography.scales import FEWEST_MATCHES, Course, Points
from mixsplit.library.alphabet import LETTERS, Alphabet
from mixsplit.runtime.arrays import Array, Floats

MOST_RUNS = 4
"""The runs with the most confident matches teach the predictor."""
CAUTION = 10.0
"""The prior is held this many times as stiffly as a model without one is held to zero."""
ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Predictor:
    """For each fold, weights that were learned without it, and the doubt that each residue adds.

    Doubt is a variance, in units of the model's own, and is large for a modification that was seldom seen.
    """

    traits: Traits
    weights: Floats
    doubts: Floats

    def retention(self, ions: Ions) -> Floats:
        """Return each ion's retention, on the prior's scale."""
        return weighed(ions.peptides, self.traits, self.weights, ions.fold.astype(np.int64))

    def doubt(self, ions: Ions) -> Floats:
        """Return the doubt about each ion's retention."""
        modified = np.flatnonzero(ions.residues >= len(LETTERS))
        ion = np.searchsorted(ions.residue_offsets, modified, "right") - 1
        doubts = self.doubts[ions.fold[ion], ions.residues[modified]]
        return np.bincount(ion, doubts, len(ions)).astype(np.float64)


def learn_predictor(samples: Iterable[Sample], alphabet: Alphabet) -> Predictor | None:
    """Return the prior, corrected by confident matches; None if no run has enough of them with a time."""
    timed = (replace(sample, confident=_timed(sample.confident)) for sample in samples)
    enough = (sample for sample in timed if len(sample.confident) >= FEWEST_MATCHES)
    if not (teachers := nlargest(MOST_RUNS, enough, key=lambda sample: len(sample.confident))):
        return None
    right = Ions.concatenate([one.confident.ions.take(one.confident.ion) for one in teachers])
    decoys = Ions.concatenate([one.decoys.ions for one in teachers])
    traits = traits_of(alphabet, prior().hydrophobicity, right.residues)
    start = np.r_[prior().weights, np.zeros(traits.modifications.shape[1])]
    terms = terms_of(right.peptides, traits)
    anchor = _anchor(terms_of(decoys.peptides, traits) if len(decoys) > 50 else terms, start)
    penalty = _penalty(len(start)) + CAUTION * len(terms) * np.outer(anchor, anchor)
    corrections = _corrections(terms, start, penalty, right.fold, [one.confident.time for one in teachers])
    seen = [(terms[right.fold != fold, SEQUENCE_TERMS:] > 0).sum(axis=0) for fold in range(FOLDS)]
    doubts = 1 / (np.array(seen) + MODIFICATION_PENALTY) @ traits.modifications.T
    return Predictor(traits, start + corrections, doubts)


def _timed(matches: Matches) -> Matches:
    """Return the matches that have a time, unless all have the same one."""
    rows = np.flatnonzero(np.isfinite(matches.time))
    return matches.take(rows if len(rows) and np.ptp(matches.time[rows]) else rows[:0])


def _anchor(terms: Floats, start: Floats) -> Floats:
    """Return the slope of each term on the prior's prediction, among peptides that no time has selected.

    A correction must not follow it, or a slice of a run would teach that all peptides elute at once.
    """
    predicted = terms @ start
    predicted -= predicted.mean()
    return np.asarray(predicted @ terms / np.maximum(predicted @ predicted, 1e-12))


def _penalty(size: int) -> Floats:
    """Return the ridge penalties. The bends stay put: a gradient's shape is the business of its curve."""
    stiffness = CAUTION * np.where(IS_BEND, 1e6, PENALTIES)
    return np.diag(np.r_[stiffness, np.full(size - SEQUENCE_TERMS, MODIFICATION_PENALTY)])


def _corrections(
    terms: Floats, start: Floats, penalty: Floats, fold: Array, times: Sequence[Floats]
) -> Floats:
    """Return, for each fold, the robust ridge regression of the prior's errors in the other folds.

    An error is measured from its run's curve, which in turn rests on predictions; so both take turns.
    """
    unlearned = predicted = terms @ start
    bounds = np.cumsum([len(time) for time in times])[:-1]
    for _ in range(ROUNDS):
        runs = map(Points, times, np.split(predicted, bounds))
        observed = np.concatenate([Course.of(run)(run.measured) for run in runs])
        root = np.sqrt(huber_trust(observed - predicted))
        trusted, errors = terms * root[:, None], (observed - unlearned) * root
        normal, pull = trusted.T @ trusted + penalty, errors @ trusted
        predicted = unlearned + terms @ np.linalg.solve(normal, pull)
    held_out = [(trusted[fold == one], errors[fold == one]) for one in range(FOLDS)]
    return np.array([np.linalg.solve(normal - own.T @ own, pull - error @ own) for own, error in held_out])
