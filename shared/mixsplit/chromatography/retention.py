"""Retention time and ion mobility as evidence: learned once from samples, then applied run by run.

A match is judged by its library time where there is one that fits the run, and else by a predicted one.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mixsplit.chromatography.ions import Matches, Sample
from mixsplit.chromatography.retention_learning import Predictor, learn_predictor
from mixsplit.chromatography.scales import FEWEST_MATCHES, Course, Points, Scale, fit_scale
from mixsplit.library.alphabet import Alphabet
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.shelf import Shelf

UNLIKE = 0.2
"""Decoys are unlike wrong targets if the distributions of their odds part by this, and beyond chance."""
EARLY = 0.2
"""Below this point of the prior's scale, which runs from 0 to 1, time says little of a gradient's slope."""
MOST_SHOWN = 200
_BY_LIBRARY = "scored against the library's"
_FITS_WORSE = "the library's times fit less well"


@dataclass(frozen=True, eq=False)
class TimeCurve:
    """A run's curve, to be drawn: seconds as ``measured``, against the library's or the predicted value.

    ``line`` has the curve's corners, and ``points`` some of the confident matches that lie within about
    ``spread`` of it.
    """

    is_predicted: bool
    line: Points
    points: Points
    spread: float


@dataclass(frozen=True, eq=False)
class RunScales:
    """What one run is judged by. The remarks say what is used, or why nothing is."""

    library_time: Scale | None
    predicted_time: Scale | None
    mobility: dict[int, Scale]  # by charge: a library's cross sections follow 1/K0 within one charge only
    curve: TimeCurve | None
    time_remark: str
    mobility_remark: str  # empty if the run has no mobilities


class Evidence(NamedTuple):
    """For each match: when it was expected and how much later it came, in seconds or NaN, and log-odds.

    Those have the same names for all runs of a search.
    """

    predicted_time: Floats
    deviation: Floats
    log_odds: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Elution:
    """What a search has learned: the predictor, and the scales of each run."""

    predictor: Predictor | None
    runs: list[RunScales]

    @property
    def has_times(self) -> bool:
        """Whether any run is judged by its times."""
        return any(run.curve for run in self.runs)

    @property
    def has_mobilities(self) -> bool:
        """Whether any run is judged by its mobilities."""
        return any(run.mobility for run in self.runs)

    def evidence(self, run: int, matches: Matches) -> Evidence:
        """Judge matches of the run whose sample had this number."""
        time, odds = self._by_time(self.runs[run], matches)
        log_odds = {"time_odds": np.log(odds)} if self.has_times else {}
        if self.has_mobilities:
            log_odds["mobility_odds"] = np.log(_by_mobility(self.runs[run], matches))
        return Evidence(time, matches.time - time, log_odds)

    def _by_time(self, scales: RunScales, matches: Matches) -> tuple[Floats, Floats]:
        time, odds = np.full(len(matches), np.nan), np.ones(len(matches))
        predicted, library = scales.predicted_time, scales.library_time
        if predicted and self.predictor:
            points = _predicted_times(matches, self.predictor)
            odds = predicted.odds(points, doubt=self.predictor.doubt(matches.ions)[matches.ion])
            time = _seconds(predicted.course, points.expected)
        if library:
            points, stated = _library_times(matches), time
            if library.course.curve:
                stated = library.course.curve.inverse(points.expected)
            elif predicted:
                stated = _seconds(predicted.course, library.convert(points.expected, predicted))
            time, odds = np.where(np.isnan(stated), time, stated), library.odds(points, otherwise=odds)
        return time, odds


def learn_elution(samples: Iterable[Sample], alphabet: Alphabet) -> Elution:
    """Learn from one sample for each run. They wait on disk while the predictor is learned."""
    shelf = Shelf()
    waiting = [shelf.put(sample) for sample in samples]
    predictor = learn_predictor((sample.get() for sample in waiting), alphabet)
    return Elution(predictor, [_scales(sample.get(), predictor) for sample in waiting])


def _by_mobility(scales: RunScales, matches: Matches) -> Floats:
    odds, charges = np.ones(len(matches)), matches.ions.charge[matches.ion]
    for charge, scale in scales.mobility.items():
        odds[charges == charge] = scale.odds(_mobilities(matches, charge))
    return odds


def _seconds(course: Course, retention: Floats) -> Floats:
    """Return when each retention is reached. A slice with no curve is taken as part of an even gradient."""
    if course.curve:
        return course.curve.inverse(retention)
    return course.middle + (retention - course.level) * course.middle / max(course.level, EARLY)


def _predicted_times(matches: Matches, predictor: Predictor) -> Points:
    return Points(matches.time, predictor.retention(matches.ions)[matches.ion])


def _library_times(matches: Matches) -> Points:
    return Points(matches.time, matches.ions.library_time[matches.ion])


def _mobilities(matches: Matches, charge: int) -> Points:
    points = Points(matches.mobility, matches.ions.library_mobility[matches.ion])
    return points.where(matches.ions.charge[matches.ion] == charge)


def _scales(sample: Sample, predictor: Predictor | None) -> RunScales:
    library, predicted, curve = None, None, None
    remark = "not used, as the times do not tell right matches from wrong ones"
    if _is_unmeasured(np.r_[sample.confident.time, sample.decoys.time]):
        remark = "not used, as the spectra have no times"
    elif len(sample.confident) < FEWEST_MATCHES:
        remark = "not used, as too few matches are confident"
    elif predictor:
        library, objection = _library_scale(sample, _library_times, "times")
        by_sequence = _predicted_times(sample.confident, predictor)
        predicted = fit_scale(by_sequence, _predicted_times(sample.decoys, predictor))
        if library and not (predicted and predicted.sharpness > library.sharpness):
            curve, remark = _curve(library, _library_times(sample.confident), is_predicted=False), _BY_LIBRARY
        elif predicted:
            library, curve = None, _curve(predicted, by_sequence, is_predicted=True)
            remark = f"predicted from sequence, as {objection or _FITS_WORSE}"
    mobility, mobility_remark = _mobility_scales(sample)
    return RunScales(library, predicted, mobility, curve, remark, mobility_remark)


def _curve(scale: Scale, right: Points, is_predicted: bool) -> TimeCurve:
    right, curve = right.known(), scale.course.curve
    corners = curve.x if curve else np.array([right.measured.min(), right.measured.max()])
    shown = right.where(np.arange(0, len(right.measured), -(-len(right.measured) // MOST_SHOWN)))
    return TimeCurve(is_predicted, Points(corners, scale.course(corners)), shown, scale.spread)


def _mobility_scales(sample: Sample) -> tuple[dict[int, Scale], str]:
    right = sample.confident
    if not len(right) or _is_unmeasured(right.mobility):
        return {}, ""
    if len(right) < FEWEST_MATCHES:
        return {}, "not used, as too few matches are confident"
    charges = np.unique(right.ions.charge).tolist()
    fits = {z: _library_scale(sample, partial(_mobilities, charge=z), "mobilities") for z in charges}
    scales = {charge: scale for charge, (scale, _) in fits.items() if scale}
    _, objection = fits[int(np.bincount(right.ions.charge).argmax())]
    return scales, _BY_LIBRARY if scales else f"not used, as {objection}"


def _is_unmeasured(values: Floats) -> bool:
    """Tell whether the spectra lack a measurement, or all have the same one."""
    known = values[np.isfinite(values)]
    return len(values) > 0 and (not len(known) or (len(known) >= FEWEST_MATCHES and not np.ptp(known)))


def _library_scale(
    sample: Sample, points: Callable[[Matches], Points], name: str
) -> tuple[Scale | None, str]:
    """Return the scale of a library's values, or else why they are not used.

    A file's own decoys may lack the values, or have ones that no wrong target has. That would give them away.
    """
    right, decoys, weak = map(points, (sample.confident, sample.decoys, sample.weak))
    if np.isnan(right.expected).all():
        return None, f"the library has no {name}"
    if not (scale := fit_scale(right, decoys)):
        return None, f"the library's {name} do not tell right matches from wrong ones"
    is_blank = len(decoys.expected) > 0 and np.isnan(decoys.expected).all()
    if is_blank or _differ(scale.odds(decoys), scale.odds(weak)):
        return None, f"the library's decoys have {name} unlike its targets'"
    return scale, ""


def _differ(ours: Floats, theirs: Floats) -> bool:
    """Apply the Kolmogorov-Smirnov test at p = 0.01."""
    if not len(ours) or not len(theirs):
        return False
    both = np.r_[ours, theirs]
    first, second = (np.searchsorted(np.sort(part), both, "right") / len(part) for part in (ours, theirs))
    return bool(np.abs(first - second).max() > max(UNLIKE, 1.63 * np.sqrt(1 / len(ours) + 1 / len(theirs))))
