"""Learning the trace model from sure precursors: one step of expectation and maximisation."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from mixsplit.engine.coelution.model import (
    BANDS,
    EDGE_DISTANCES,
    FOUND,
    FRAGMENT,
    KINDS,
    LEVEL_EDGES,
    LEVELS,
    PRECURSOR,
    SURVEY,
    TRACE,
    prior_isotopes,
    prior_shapes,
)
from mixsplit.runtime.arrays import Array, Floats

PROBES = 6
"""Chance traces are sought at this many m/z beside each ion."""
POINT = np.dtype([("low", "<i4"), ("high", "<i4"), ("is_first", "<i4"), ("profile", "<f4"), ("bell", "<f4")])
"""One scan of a peak: the classes of its distance to the window's edges, and what was found and expected."""
_PRIOR_WEIGHT = 25.0
"""The number of traces that the prior of each table's row counts for; a single number's counts for less."""
_MOST_ODDS = 300.0
_SURELY_VISIBLE = 0.8
_MEDIAN_OF_T3 = 0.765


@dataclass(frozen=True, eq=False)
class Examples:
    """The ``own`` traces of some peaks, with ratios less their scale; ``chance`` ones; and the ``points``."""

    own: Annotated[Array, TRACE]
    chance: Annotated[Array, TRACE]
    points: Annotated[Array, POINT]


def learn_model(before: Array, prior: Array, examples: Examples) -> Array:
    """Return the model of examples that were weighed by the one ``before``, leaning on the ``prior``."""
    model, own, chance = before.copy(), examples.own, examples.chance
    for kind in range(KINDS):
        _learn_intensities(model[0], prior[0], kind, own[own["kind"] == kind])
    for source in (FRAGMENT, SURVEY):
        ours, theirs = (
            traces[((traces["kind"] == PRECURSOR) == source) & (traces["status"] == FOUND)]
            for traces in (own, chance)
        )
        for table, name, (own_prior, chance_prior) in (
            ("shape_odds", "shape", prior_shapes()),
            ("isotope_odds", "isotopes", prior_isotopes()),
        ):
            base = theirs["is_central"] if name == "shape" else np.ones(len(theirs))
            true = _shares(ours, name, ours["own"], ours["own"], own_prior)
            model[table][0, source] = true / _shares(theirs, name, np.ones(len(theirs)), base, chance_prior)
        for level in range(LEVELS):
            errors = ours["error"][(ours["level"] == level) & (ours["own"] > 0.5)]
            model["error_scale"][0, source, level] = max(_leaning(_spread(errors), len(errors), 1.0), 0.25)
    model["crowding"] = (model["crowding"] * _mean_odds(model[0], examples)).clip(0.5, 30)
    model["passing"][0] = (model["passing"][0] * _edge_effects(examples.points)).clip(0.1, 1)
    return model


def _shares(traces: Array, name: str, weights: Array, base: Array, prior: Floats) -> Floats:
    counts = np.bincount(traces["level"] * prior.shape[1] + traces[name], weights, prior.size)
    totals = np.bincount(traces["level"], base, LEVELS)[:, None]
    return np.asarray((counts.reshape(prior.shape) + _PRIOR_WEIGHT * prior) / (totals + _PRIOR_WEIGHT))


def _spread(values: Array) -> float:
    return float(np.median(np.abs(values))) / _MEDIAN_OF_T3 if len(values) else 0.0


def _leaning(value: float, count: int, prior: float) -> float:
    return (value * count + prior * _PRIOR_WEIGHT / 4) / (count + _PRIOR_WEIGHT / 4)


def _learn_intensities(model: Array, prior: Array, kind: int, traces: Array) -> None:
    """Learn from the traces that the floor cannot hide, since the others are seen only if they are lucky."""
    traces = traces[traces["visible"] > (0.5 if kind == PRECURSOR else _SURELY_VISIBLE)]
    ratios = traces["ratio"][traces["own"] > 0.5]
    if len(ratios) < 3:
        return
    model["offset"][kind] = centre = np.median(ratios)
    model["spread"][kind] = max(_leaning(_spread(ratios - centre), len(ratios), prior["spread"][kind]), 0.3)
    detected = traces["own"].sum() / traces["visible"].sum()
    model["detected"][kind] = min(_leaning(detected, len(traces), prior["detected"][kind]), 0.95)


def _mean_odds(model: Array, examples: Examples) -> Floats:
    """Return the mean likelihood ratio by chance in each band of m/z, which is 1 if the model is right.

    The average is over traces whose log intensity is taken to be spread evenly over the middle levels.
    """
    traces = examples.chance[(examples.chance["level"] > 0) & (examples.chance["level"] < LEVELS - 1)]
    source, level = (traces["kind"] == PRECURSOR).astype(np.int64), traces["level"]
    scale = model["error_scale"][source, level]
    odds = model["shape_odds"][source, level, traces["shape"]] / traces["chance"]
    odds *= model["isotope_odds"][source, level, traces["isotopes"]]
    odds *= 9 / (3 + (traces["error"] / scale) ** 2) ** 2 / scale / (LEVEL_EDGES[-1] - LEVEL_EDGES[0])
    probes = PROBES * np.bincount(examples.own["band"], minlength=BANDS)
    summed = np.bincount(traces["band"], odds.clip(max=_MOST_ODDS), BANDS)
    return np.asarray((summed + 2 * _MOST_ODDS) / (probes + 2 * _MOST_ODDS))


def _edge_effects(points: Array) -> Floats:
    """Return how much more gets through near each edge than was expected, by weighted least squares.

    Only a precursor that windows of different edges see can show that; each has a scale of its own.
    """
    peak, weight = points["is_first"].cumsum() - 1, points["bell"].astype(np.float64) ** 2
    near = np.arange(len(EDGE_DISTANCES))
    terms = np.hstack([points["low"][:, None] == near, points["high"][:, None] == near]).astype(np.float64)
    table = np.column_stack([terms, np.log((points["profile"] / points["bell"]).clip(0.2, 5))])
    if len(points):
        means = [np.bincount(peak, weight * column) / np.bincount(peak, weight) for column in table.T]
        table -= np.array(means).T[peak]
    moments = np.einsum("i,ij,ik->jk", weight, table, table)
    effects = np.linalg.solve(moments[:-1, :-1] + 0.5 * np.eye(terms.shape[1]), moments[:-1, -1])
    return np.asarray(np.exp(np.pad(effects.reshape(2, -1), ((0, 0), (0, 1)))))
