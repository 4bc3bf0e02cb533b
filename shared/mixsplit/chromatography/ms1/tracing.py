"""The task that measures one run: it locates its own ions, transfers others, and fits them all together."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mixsplit.chromatography.measuring import Measured, Sought, expected_times
from mixsplit.chromatography.ms1.areas import explained, integrate
from mixsplit.chromatography.ms1.locating import Conditions, Located, learn_conditions, locate
from mixsplit.chromatography.ms1.surveys import Surveys, survey_table
from mixsplit.chromatography.ms1.transfers import Expectation, transfer
from mixsplit.formats.runs.ms1 import read_ms1
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import checking
from mixsplit.runtime.values import to_bytes

NO_MS1 = "no MS1 scans"
NO_TIMES = "no accepted match with a retention time"
_LEAST_TIME_SPREAD = 0.1
"""In peak widths."""


def trace_task(message: Message, path: Path) -> Message:
    """Measure the ``sought`` ions in a run, and accept transfers up to the ``fdr``."""
    with checking("a tracing task"):
        sought, fdr = Sought.checked(message["sought"]), float(message["fdr"])
        if not ((sought.charge > 0) & (sought.mz > 0) & np.isfinite(sought.mz)).all():
            raise ValueError("an ion has no m/z or no charge")
    return {"measured": to_bytes(trace_run(survey_table(read_ms1(path)), sought, fdr))}


def trace_run(surveys: Surveys, sought: Sought, fdr: float) -> Measured:
    """Measure the ions of one run."""
    if not surveys.cycle:
        return Measured.nothing(len(sought), NO_MS1)
    own = np.flatnonzero(np.isfinite(sought.time))
    if not len(own):
        return Measured.nothing(len(sought), NO_TIMES)
    conditions = learn_conditions(surveys, sought.take(own))
    located, transfer_q = _with_transfers(
        surveys, sought, locate(surveys, sought, conditions), conditions, fdr
    )
    areas = integrate(surveys, sought, located, conditions.accuracy)
    transfer_q[np.isnan(areas.area)] = np.nan
    return Measured(replace(areas, transfer_q=transfer_q), mass_shift_ppm=conditions.accuracy.shift)


def _with_transfers(
    surveys: Surveys, sought: Sought, located: Located, conditions: Conditions, fdr: float
) -> tuple[Located, Floats]:
    """Add the peaks of the transfers that pass, and return their q-values."""
    others = np.flatnonzero(~sought.is_sure & np.isfinite(sought.elsewhere))
    transfer_q = np.full(len(sought), np.nan)
    if not len(others) or not (curve := expected_times(sought, located.apex)):
        return located, transfer_q
    sure = np.flatnonzero(sought.is_sure)
    claims = explained(surveys, sought.take(sure), located.take(sure), conditions.accuracy)
    expectation = Expectation(conditions, max(curve.spread, _LEAST_TIME_SPREAD * conditions.width), *claims)
    found, q = transfer(
        surveys, replace(sought.take(others), time=curve(sought.elsewhere[others])), expectation
    )
    found, located = found.take(np.flatnonzero(q <= fdr)), located.take(np.arange(len(located)))
    rows = others[found.ion]
    located.start[rows], located.end[rows], transfer_q[rows] = found.start, found.end, q[q <= fdr]
    return located, transfer_q
