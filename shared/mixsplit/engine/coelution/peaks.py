"""What DIA finds: one record for each elution peak of a precursor."""

import numpy as np

from mixsplit.runtime.arrays import Array

PEAK = np.dtype([
    ("spectrum", "<i4"),  # the scan nearest to the apex
    ("entry", "<i4"),
    ("candidates", "<i4"),  # library entries in the isolation window
    ("turn", "<i4"),  # its place in the order of claims, from 1
    ("apex", "<f8"),  # in seconds, as are the next three
    ("sigma", "<f4"),
    ("start", "<f4"),
    ("stop", "<f4"),
    ("area", "<f4"),  # of all its fragments, less what other precursors explain
    ("retention", "<f4"),  # as the library gives it, or as predicted
    ("time_odds", "<f4"),
    ("evidence", "<f4"),  # of the fragments that better precursors leave
    ("survey_odds", "<f4"),
    ("alone", "<f4"),  # the sum of those two, before any claims
    ("against", "<f4"),
    ("scale", "<f4"),
    ("shape", "<f4"),  # the cosine of its profile with a Gaussian
    ("coelution", "<f4"),  # the mean cosine of its fragments with the profile
    ("own_traces", "<f4"),
    ("own_weight", "<f4"),
    ("shared_weight", "<f4"),
    ("survey_error_ppm", "<f4"),
    ("survey_cosine", "<f4"),
])  # fmt: skip


def peak_odds(peaks: Array) -> Array:
    """Return the log-odds of peaks: all their evidence, less the log of the candidates that had a try."""
    odds = peaks["evidence"].astype(np.float64) + peaks["survey_odds"] + peaks["time_odds"]
    return np.asarray(odds - np.log(peaks["candidates"] + 1.0))
