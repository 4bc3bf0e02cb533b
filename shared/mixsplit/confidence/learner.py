"""The two fits behind scores and error probabilities. Importing them from a package would cost a second."""

import numpy as np

from mixsplit.runtime.arrays import Array, Bools, Floats

MOST_STEPS = 25
CLOSE_ENOUGH = 0.01
"""Fitting ends when a step gains less log-likelihood than this."""
_CERTAIN = 30.0


def odds_weights(features: Floats, start: Floats, is_decoy: Bools, penalties: Floats) -> Floats:
    """Return the w for which ``s = start + features @ w`` is the log of right targets per wrong one.

    There is a decoy for each wrong target, so a match is a decoy with probability ``1 / (2 + exp(s))``.
    Fisher scoring maximises that likelihood, less ``penalties @ w**2 / 2``. No target need be taken as right.
    """

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = _odds(start + features @ weights)
        chances = np.where(is_decoy, 1, 1 + odds) / (2 + odds)
        return float(penalties @ weights**2 / 2 - np.log(chances).sum()), odds

    weights: Floats = np.zeros(features.shape[1])
    least, odds = loss(weights)
    for _ in range(MOST_STEPS):
        slope = (~is_decoy * odds / (1 + odds) - odds / (2 + odds)) @ features - penalties * weights
        telling = features * np.sqrt(_information(odds))[:, None]
        step = np.linalg.solve(telling.T @ telling + np.diag(penalties), slope)
        if slope @ step / 2 < CLOSE_ENOUGH:
            break
        while (trial := loss(weights + step))[0] > least:
            step /= 2
        weights, (least, odds) = weights + step, trial
    return weights


def information(log_odds: Floats) -> Floats:
    """Return Fisher's information: how much the label of a match says about its log-odds."""
    return _information(_odds(log_odds))


def _odds(log_odds: Floats) -> Floats:
    return np.asarray(np.exp(log_odds.clip(-_CERTAIN, _CERTAIN)))


def _information(odds: Floats) -> Floats:
    return (odds / (2 + odds)) ** 2 / (1 + odds)


def falling_fit(values: Floats, weights: Array) -> Floats:
    """Return the sequence that never rises and is closest to the values, by weighted least squares.

    >>> falling_fit(np.array([3.0, 1, 2, 0]), np.array([1, 1, 3, 1]))
    array([3.  , 1.75, 1.75, 0.  ])
    """
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        size = 1
        while pools and pools[-1][0] < mean:
            other, other_weight, other_size = pools.pop()
            weight, size = weight + other_weight, size + other_size
            mean += (other - mean) * other_weight / weight
        pools.append((mean, weight, size))
    return np.repeat(np.array([pool[0] for pool in pools]), [pool[2] for pool in pools])
