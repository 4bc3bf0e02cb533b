"""The null distribution of one spectrum and ion type, and the flagging of those that fit badly."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, gammaln, logsumexp

from mixsplit.runtime.arrays import Array, Floats, Ints

TAIL_ALIGNMENTS = 300
"""The negative binomial is fitted to the bins that hold about this many of the best random alignments."""
SIZES = np.array([1.0, 2.0, 4.0, 8.0])
"""The negative binomial's sizes to choose from. Scores that are log odds have a nearly geometric tail."""
WORST_UFVU = 1.0
"""A curve that falls short by more than the counts vary is flagged, whatever the other fits are like."""
FEWEST_FITS = 30
"""With fewer fits than this there is no telling an outlier, and only `WORST_UFVU` applies."""
_STEEPEST_DECAY = 0.1
_FEWEST_BINS = 5
_PRIOR_ALIGNMENTS = 20
_MEDCOUPLE_VALUES = 2000


@dataclass(frozen=True)
class Null:
    """How many alignments to the targets reach a score by chance: ``count`` reach the score ``start``.

    Their scores follow a negative binomial with mass ``C(k + size - 1, k) decay^k (1 - decay)^size``.
    """

    start: int
    count: float
    size: float
    decay: float

    def reaching(self, score: Array | float) -> Floats:
        """Return the number of alignments that are expected at this score or above."""
        tail = betainc(np.maximum(score, 1e-9), self.size, self.decay)
        return np.asarray(self.count * tail / betainc(max(self.start, 1e-9), self.size, self.decay))

    def in_bins(self, bins: Ints) -> Floats:
        """Return the number expected in each of these bins of a histogram."""
        return self.reaching(bins) - self.reaching(bins + 1)


def fit_null(histogram: Ints, target_share: float) -> Null:
    """Fit the tail of the random proteins' histogram by maximum likelihood.

    ``target_share`` is the number of target residues per random one. One more alignment is imagined just
    past the best, so that a short or empty histogram gives a cautious fit and not a steep one.
    """
    reaching = histogram[::-1].cumsum()[::-1]
    start = max(int((reaching >= TAIL_ALIGNMENTS).sum()) - 1, 0)
    counts = np.r_[histogram, np.zeros(len(histogram))][start:]
    counts[np.flatnonzero(counts).max(initial=0) + 1] = 1
    scores = start + np.arange(len(counts))
    mean = counts @ scores / counts.sum()

    # For each size, the likeliest decay is the one that gives the observed mean.
    choose = gammaln(scores + SIZES[:, None]) - gammaln(scores + 1)
    low, high = np.full(len(SIZES), _STEEPEST_DECAY), np.ones(len(SIZES))
    for _ in range(24):
        decay = (low + high) / 2
        log_mass = choose + np.log(decay)[:, None] * scores
        mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
        is_too_slow = mass @ scores > mean * mass.sum(axis=1)
        low, high = np.where(is_too_slow, low, decay), np.where(is_too_slow, decay, high)
    best = np.argmax((log_mass - logsumexp(log_mass, axis=1, keepdims=True)) @ counts)
    return Null(start, float(counts.sum() * target_share), float(SIZES[best]), float(decay[best]))


def target_excess(null: Null, targets: Ints) -> float:
    """Return by what factor, at least 1, real proteins give more alignments than shuffled ones foretell."""
    observed = float(targets[null.start :].sum())
    return max(1.0, (observed + _PRIOR_ALIGNMENTS) / (null.count + _PRIOR_ALIGNMENTS))


def unexplained_variance(observed: Array, expected: Floats) -> tuple[float, float]:
    """Return SPFVU and UFVU (equations 1 and 2): the signed and the underestimated share of the variance.

    Counts are compared as logarithms, and only up to the first empty bin. An expectation below 0.5
    has the logarithm 0. Too few bins say nothing of a fit, and give zeros.
    """
    bins = int(np.argmin(np.r_[observed, 0] > 0))
    if bins < _FEWEST_BINS:
        return 0.0, 0.0
    logs = np.log(observed[:bins])
    errors = logs - np.log(np.where(expected[:bins] < 0.5, 1, expected[:bins]))
    shares = errors**2 / max(((logs - logs.mean()) ** 2).sum(), bins)
    return float(shares @ np.sign(errors)), float(shares[errors > 0].sum())


def ufvu_fence(spfvu: Floats, ufvu: Floats) -> float:
    """Return the UFVU above which a fit is flagged: the adjusted boxplot's upper fence (equation 3).

    Fits that only overestimate are left out. Unlike equation 3, the fence starts at the third quartile.
    """
    values = ufvu[(spfvu > 0) | (ufvu > np.median(ufvu))] if len(ufvu) else ufvu
    if len(values) < FEWEST_FITS:
        return WORST_UFVU
    lower, upper = np.percentile(values, [25, 75])
    skew = medcouple(values)
    return min(float(upper + 1.5 * (upper - lower) * np.exp((3 if skew >= 0 else 4) * skew)), WORST_UFVU)


def medcouple(values: Floats) -> float:
    """Return the medcouple, a robust skewness from -1 to 1; of many values, that of evenly spaced ranks.

    >>> medcouple(np.array([1.0, 2, 3, 5, 20]))
    0.3333333333333333
    """
    ordered = np.sort(values)[:: -(-len(values) // _MEDCOUPLE_VALUES)]
    centred = ordered - np.median(ordered)
    above, below = centred[centred >= 0, None], centred[centred <= 0]
    spread = above - below
    kernel = (above + below) / np.where(spread > 0, spread, 1)
    # Pairs of values at the median count as -1, 0 and 1 in a triangle.
    ties = np.arange((centred == 0).sum())
    kernel[spread == 0] = np.sign(ties[:, None] + ties + 1 - len(ties)).ravel()
    return float(np.median(kernel))


def q_values(p_values: Floats, is_decoy: Array, spectra: int) -> Floats:
    """Return the q-value of each spectrum's best alignment, of ``spectra`` that were searched.

    The false targets within a p-value are reckoned in two ways, and the larger number is used: by the
    p-value itself, as Benjamini and Hochberg do, and by counting the decoys. The first needs no hundred
    targets to reach 1%, and the second holds where the null fits are too hopeful.

    >>> q_values(np.array([1e-9, 1e-3, 2e-3, 3e-3]), np.array([False, False, True, False]), 10).round(3)
    array([0.   , 0.005, 0.333, 0.333])
    """
    levels, level = np.unique(p_values, return_inverse=True)
    decoys = np.bincount(level[is_decoy], minlength=len(levels)).cumsum()
    targets = np.bincount(level[~is_decoy], minlength=len(levels)).cumsum()
    fdr = np.minimum(np.maximum(spectra * levels, decoys) / np.maximum(targets, 1), 1.0)
    return np.asarray(np.minimum.accumulate(fdr[::-1])[::-1][level])
