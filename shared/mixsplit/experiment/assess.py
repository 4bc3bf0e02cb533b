"""Error rates for all the components of a search: first and later ones are scored and counted apart."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mixsplit.confidence.fdr import GATES, later_q_values, posterior_errors, q_values_for
from mixsplit.confidence.rescoring import Rescored, joined, rescore
from mixsplit.experiment.features import feature_columns, fixed_score, peptide_groups
from mixsplit.experiment.relatives import relative_error_rates
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.settings import SearchSettings


@dataclass(frozen=True, eq=False)
class Confidence:
    """One value for each component. ``fallbacks`` says why first, and later, ones were not rescored."""

    score: Floats
    q_value: Floats
    pep: Floats
    features: dict[str, Floats]
    fallbacks: tuple[str, str]


class Circumstances(NamedTuple):
    """How each component was found. ``place`` is 0 for the first of a spectrum.

    One with a ``given_q`` other than NaN keeps it, and is not counted in any error rate. ``is_wide`` marks a
    precursor window so wide that relatives add to the error rate, and ``is_fine`` high resolution.
    """

    place: Ints
    given_q: Floats
    is_wide: Bools
    is_fine: Bools


def assess(
    components: Array,
    entries: Entries,
    circumstances: Circumstances,
    letters: Array,
    settings: SearchSettings,
    more_features: dict[str, Floats] | None = None,
) -> Confidence:
    """Return the confidence of components in spectrum order."""
    place, given_q, is_wide, is_fine = circumstances
    features = feature_columns(components, entries) | (more_features or {})
    matrix, fixed = np.column_stack(list(features.values())), fixed_score(components)
    groups, is_decoy, is_ours = peptide_groups(entries, letters), entries.is_decoy, np.isnan(given_q)

    def scored(rows: Ints, usable: Bools) -> Rescored:
        if not settings.rescore:
            return Rescored(fixed[rows], "turned off")
        parts = {}
        for kind in np.unique(is_fine[rows]).tolist():
            ours = rows[alike := is_fine[rows] == kind]
            examples = matrix[ours], fixed[ours], is_decoy[ours], groups[ours], usable[alike]
            parts[kind] = rescore(*examples, settings.seed)
        return joined(parts, is_fine[rows], fixed[rows])

    score, q, pep = np.zeros((3, len(components)))
    first = np.flatnonzero(place == 0)
    firsts = scored(first, is_ours[first])
    score[first] = firsts.scores
    q[first] = np.where(
        is_ours[first], q_values_for(firsts.scores, is_decoy[first], is_ours[first]), given_q[first]
    )
    pep[first] = posterior_errors(firsts.scores, is_decoy[first], is_ours[first])

    later = np.flatnonzero(place > 0)
    first_q, counted = q[later - place[later]], is_ours[later]
    in_play = counted & (first_q <= GATES[0])
    if in_play.sum() < counted.sum() / 20:
        in_play = counted & (first_q <= GATES[3])
    laters = scored(later, in_play)
    score[later] = laters.scores
    # A component is no better than the one that it is conditional on.
    for depth in range(2, place.max(initial=0) + 1):
        rows = np.flatnonzero((place == depth) & np.roll(is_ours, 1))
        score[rows] = np.minimum(score[rows], score[rows - 1])
    q[later] = given_q[later]
    q[later[counted]] = later_q_values(score[later[counted]], is_decoy[later[counted]], first_q[counted])
    pep[later] = posterior_errors(score[later], is_decoy[later], in_play)

    wide = np.flatnonzero(is_wide & is_ours & settings.count_relatives)
    rates = relative_error_rates(components[wide], (q[wide] <= GATES[0]) & ~is_decoy[wide])
    q[wide], pep[wide] = np.minimum(q[wide] + rates, 1), np.minimum(pep[wide] + rates, 1)
    pep[~is_ours] = np.nan
    for depth in range(1, place.max(initial=0) + 1):
        rows = np.flatnonzero((place == depth) & is_ours)
        q[rows], pep[rows] = np.maximum(q[rows], q[rows - 1]), np.fmax(pep[rows], pep[rows - 1])
    return Confidence(score, q, pep, features, (firsts.fallback, laters.fallback))
