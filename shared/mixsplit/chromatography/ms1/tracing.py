"""The task that measures one run: it locates its own ions, transfers others, and fits them all together."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mixsplit.chromatography.measuring import NO_MS1, Measured, Sought, expected_times
from mixsplit.chromatography.ms1.areas import explained, integrate
from mixsplit.chromatography.ms1.locating import Conditions, Located, learn_conditions, locate
from mixsplit.chromatography.ms1.surveys import Surveys, survey_table
from mixsplit.chromatography.ms1.transfers import Expectation, Transfers, transfer
from mixsplit.formats.runs.ms1 import read_ms1
from mixsplit.runtime.arrays import Bools
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import checking
from mixsplit.runtime.values import to_bytes

NO_TIMES = "no accepted match with a retention time"
_LEAST_TIME_SPREAD = 0.1
"""In peak widths."""
_FEWER_WITNESSES = 1.4
"""Fewer runs saw an ion that needs a transfer, so its time is less certain than that of the run's own."""


def trace_task(message: Message, path: Path) -> Message:
    """Measure the ``sought`` ions in a run."""
    with checking("a tracing task"):
        sought = Sought.checked(message["sought"])
        if not ((sought.charge > 0) & (sought.mz > 0) & np.isfinite(sought.mz)).all():
            raise ValueError("an ion has no m/z or no charge")
    return {"measured": to_bytes(trace_run(survey_table(read_ms1(path)), sought))}


def trace_run(surveys: Surveys, sought: Sought) -> Measured:
    """Measure the ions of one run."""
    if not surveys.cycle:
        return Measured.nothing(len(sought), NO_MS1)
    own = np.flatnonzero(np.isfinite(sought.time))
    if not len(own):
        return Measured.nothing(len(sought), NO_TIMES)
    conditions = learn_conditions(surveys, sought.take(own))
    located = locate(surveys, sought, conditions)
    found, is_decoy = _transfers(surveys, sought, located, conditions)

    score, is_decoy_transfer = np.full(len(sought), np.nan), np.zeros(len(sought), np.bool_)
    score[found.ion], is_decoy_transfer[found.ion] = found.score, is_decoy
    new = found.take(np.flatnonzero(~is_decoy & np.isnan(sought.time[found.ion])))
    located.start[new.ion], located.end[new.ion] = new.start, new.end
    areas = integrate(surveys, sought, located, conditions.accuracy)
    areas = replace(areas, transfer_score=score, is_decoy_transfer=is_decoy_transfer)
    return Measured(areas, mass_shift_ppm=conditions.accuracy.shift)


def _transfers(
    surveys: Surveys, sought: Sought, located: Located, conditions: Conditions
) -> tuple[Transfers, Bools]:
    """Seek the ions that are not sure. For one with a match of its own, only that match's peak counts."""
    others = np.flatnonzero(~sought.is_sure & np.isfinite(sought.elsewhere))
    if not len(others) or not (curve := expected_times(sought, located.apex)):
        return Transfers.of(), np.empty(0, np.bool_)
    sure = np.flatnonzero(sought.is_sure)
    claims = explained(surveys, sought.take(sure), located.take(sure), conditions.accuracy)
    spread = max(_FEWER_WITNESSES * curve.spread, _LEAST_TIME_SPREAD * conditions.width)
    ions = replace(sought.take(others), time=curve(sought.elsewhere[others]))
    found, is_decoy = transfer(surveys, ions, Expectation(conditions, spread, claims))
    found = replace(found, ion=others[found.ion])
    is_same = (found.start <= located.apex[found.ion]) & (located.apex[found.ion] <= found.end)
    rows = np.flatnonzero(is_decoy | is_same | np.isnan(sought.time[found.ion]))
    return found.take(rows), is_decoy[rows]
