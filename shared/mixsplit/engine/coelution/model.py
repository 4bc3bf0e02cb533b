"""The trace model: how a precursor's own traces look in a run, beside those that an m/z meets by chance.

A trace is one m/z followed over the scans around an apex. It is described by its level above the floor, its
cosine with the precursor's elution profile, and its isotopes. The tables hold likelihood ratios for classes
of those. They know no peptide, so decoys gain as targets do.
"""

import numpy as np

from mixsplit.runtime.arrays import Array, Floats

FRAGMENT, SURVEY = 0, 1
LEVEL_EDGES = (0.35, 1.0, 1.8, 3.0)
COSINE_EDGES = (0.45, 0.62, 0.74, 0.83, 0.9, 0.95, 0.98)
ALONE, WITH_ISOTOPE, WITH_TWO_ISOTOPES, NOT_MONOISOTOPIC = STATES = range(4)
WEIGHT_EDGES = (0.25, 0.4, 0.65)
"""A fragment's kind goes by its weight over that of the strongest. Two more kinds follow these four."""
UNLISTED, PRECURSOR, KINDS = 4, 5, 6
BAND_EDGES = (250.0, 350.0, 470.0, 620.0, 850.0)
"""Of fragment m/z. The precursor has the band after the last."""
EDGE_DISTANCES = (0.15, 0.35, 0.6, 1.0, 1.5)
"""From a precursor's m/z to an edge of the isolation window."""
LEVELS, COSINES, BANDS = len(LEVEL_EDGES) + 1, len(COSINE_EDGES) + 1, len(BAND_EDGES) + 2

MODEL = np.dtype(
    [
        ("sigma", "<f8"),  # the typical standard deviation of an elution peak, in seconds
        ("survey_shift", "<f8"),  # the systematic error of MS1 peaks, and its spread; both relative
        ("survey_spread", "<f8"),
        ("passing", "<f8", (2, len(EDGE_DISTANCES) + 1)),  # what a window lets through near each edge
        ("error_scale", "<f8", (2, LEVELS)),  # the spread of a trace's mass error, over that of one peak
        ("shape_odds", "<f8", (2, LEVELS, COSINES)),
        ("isotope_odds", "<f8", (2, LEVELS, len(STATES))),
        ("crowding", "<f8", BANDS),  # how much likelier a chance trace is than the scans' density suggests
        ("detected", "<f8", KINDS),  # the chance of a trace that is expected far above the floor
        ("offset", "<f8", KINDS),  # log intensity, found less expected: its centre and its spread
        ("spread", "<f8", KINDS),
    ]
)

MISSING, FOUND, SHARED, UNSEEN = range(4)
"""A shared trace belongs to a better precursor, and an unseen one is outside the scans. Neither counts."""
TRACE = np.dtype(
    [
        ("mz", "<f8"),
        ("peak", "<i4"),  # the peak that weighs most in it
        ("status", "u1"),
        ("kind", "u1"),
        ("charge", "u1"),
        ("band", "u1"),
        ("level", "u1"),
        ("shape", "u1"),
        ("isotopes", "u1"),
        ("is_central", "u1"),  # whether it has a peak in the apex scan
        ("weight", "<f4"),
        ("amplitude", "<f4"),
        ("cosine", "<f4"),
        ("error", "<f4"),  # in spreads
        ("chance", "<f4"),
        ("odds", "<f4"),
        ("ratio", "<f4"),  # the log of its amplitude over its weight squared, and the same for the floor
        ("floor", "<f4"),
        ("visible", "<f4"),  # the probability that it would rise above the floor
        ("own", "<f4"),  # the probability that what was found is the precursor's
        ("trust", "<f4"),  # its weight in the profile
    ]
)


def prior_shapes() -> tuple[Floats, Floats]:
    """Return the share of own traces in each class of cosine, and chance traces for each one at the apex."""
    typical = np.array([2.8, 3.9, 5.0, 5.8, 6.2])[:, None]
    own = np.exp(-0.5 * ((np.arange(COSINES) - typical) / 1.4) ** 2) + 0.02
    chance = np.array([1.0, 0.45, 0.32, 0.22, 0.14, 0.09, 0.05, 0.02])
    return own / own.sum(axis=1, keepdims=True), np.tile(chance, (LEVELS, 1))


def prior_isotopes() -> tuple[Floats, Floats]:
    """Return the share of own and of chance traces in each state."""
    seen = np.array([0.1, 0.25, 0.5, 0.65, 0.75])[:, None]
    own = np.hstack([0.97 - seen, seen * (1 - seen), seen**2, np.full_like(seen, 0.03)])
    return own, 0.6 * own + np.array([0.22, 0, 0, 0.18])


def prior_model(sigma: float, is_predicted: bool, is_sharp: bool) -> Array:
    """Return the model from rules of thumb, as an array of one record."""
    model = np.ones(1, MODEL)
    model["sigma"], model["survey_shift"], model["survey_spread"] = sigma, 0, 6e-6 if is_sharp else 1e-4
    model["shape_odds"], model["isotope_odds"] = np.divide(*prior_shapes()), np.divide(*prior_isotopes())
    model["passing"][0, :, :2] = 0.6, 0.8
    model["crowding"][0, -1], model["offset"] = 3.0, (0, 0, 0, 0, 0, 1.5)
    model["detected"] = (*((0.55, 0.65, 0.75, 0.85) if is_predicted else (0.7, 0.8, 0.9, 0.95)), 0.5, 0.9)
    model["spread"] = (*[0.95 if is_predicted else 0.7] * 4, 1.1, 2.0)
    return model


def check_model(model: Array) -> None:
    """Raise ValueError unless this is one record whose values a kernel can compute with."""
    if model.shape != (1,) or not (np.abs(model.view("<f8")) < 1e9).all():
        raise ValueError("its trace model is not finite")
    if any(
        (model[name] <= 0).any() for name in ("sigma", "survey_spread", "passing", "error_scale", "spread")
    ):
        raise ValueError("its trace model has a spread of 0")
