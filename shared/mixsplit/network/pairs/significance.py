"""The significance test of spectral pairs: which scores stand out among all the pairs of a sample."""

from dataclasses import astuple, dataclass

import numpy as np

from mixsplit.runtime.arrays import Bools, Floats, Ints

PRIOR_PAIRS = 500
"""A fit to few pairs leans on `least_null`, which counts for this many."""
LOOSEST = 0.01
"""No pair is accepted that chance gives with a higher probability."""
HINT = 0.2
"""A pair up to this q-value suggests that its spectra have relatives."""


@dataclass(frozen=True)
class Null:
    """The logistic distribution of the scores of unrelated pairs."""

    location: float
    scale: float

    def p_values(self, scores: Floats) -> Floats:
        """Return the probability that an unrelated pair reaches each score."""
        return np.exp(-np.logaddexp(0, (scores - self.location) / self.scale))

    def score_at(self, p_value: float) -> float:
        """Return the score that unrelated pairs reach with this probability."""
        return float(self.location + self.scale * np.log(1 / p_value - 1))


KINSHIP = Null(1.0, 0.29)
"""The least that chance gives at any resolution: unrelated peptides share a few residues at their ends."""


def least_null(displaced: Floats) -> Null:
    """Return what chance gives at least, from the scores of pairs whose peaks were moved apart.

    Only at wide tolerances is that more than `KINSHIP`.
    """
    return Null(*np.maximum(_quantile_fit(displaced), astuple(KINSHIP)))


def fit_null(scores: Floats, least: Null) -> Null:
    """Fit the scores of sampled pairs, most of which are unrelated.

    Those that ``least`` calls significant are left out, so that true pairs do not hide each other.
    """
    ordinary = scores[scores < least.score_at(LOOSEST / 10)]
    if not len(ordinary):
        return least
    trust = len(ordinary) / (len(ordinary) + PRIOR_PAIRS)
    return Null(*(trust * _quantile_fit(ordinary) + (1 - trust) * np.array(astuple(least))))


def _quantile_fit(scores: Floats) -> Floats:
    """Return the location and scale that give the median and the 85th percentile."""
    middle, upper = np.quantile(scores, [0.5, 0.85])
    return np.array([middle, (upper - middle) / np.log(0.85 / 0.15)])


def benjamini_hochberg(p_values: Floats, tests: int) -> Floats:
    """Return the q-values of the lowest p-values among ``tests`` tests."""
    order = np.argsort(p_values)
    rates = np.minimum(p_values[order] * tests / np.arange(1, len(order) + 1), 1)
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return q_values


def pair_q_values(light: Ints, heavy: Ints, p_values: Floats, first: Ints, last: Ints) -> Floats:
    """Return the q-values of the best pairs, where spectrum i was tested against ``first[i]:last[i]``.

    Most spectra of a raw run are of no peptide, and their many tests would drown the pairs of the rest.
    So the tests form three families, by how many of the two spectra have a likely partner besides each
    other, and each family's false discovery rate is controlled by itself.
    """
    is_hint = benjamini_hochberg(p_values, int((last - first).sum())) <= HINT
    partners = np.bincount(np.r_[light[is_hint], heavy[is_hint]], minlength=len(first))
    family = (partners[light] > is_hint).astype(int) + (partners[heavy] > is_hint)
    q_values = np.ones(len(p_values))
    for number, tests in enumerate(_family_sizes(partners > 0, first, last)):
        own = family == number
        q_values[own] = benjamini_hochberg(p_values[own], tests + int(own.sum()))
    return q_values


def _family_sizes(is_linked: Bools, first: Ints, last: Ints) -> list[int]:
    before = np.r_[0, np.cumsum(is_linked)]
    linked = before[last] - before[first]
    lone = last - first - linked
    sizes = lone[~is_linked].sum(), lone[is_linked].sum() + linked[~is_linked].sum(), linked[is_linked].sum()
    return list(map(int, sizes))
