"""The first pass: a sample of the spectra is searched, and its confident matches teach the main pass."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mixsplit.accuracy import FINE_SPREAD, Line, fit_shift, fit_spread, peak_errors, spread_of, tolerance_for
from mixsplit.arrays import Array, Ints
from mixsplit.batch import Parameters, Spectra
from mixsplit.confidence.fdr import q_values
from mixsplit.confidence.features import log_odds
from mixsplit.findings import Findings
from mixsplit.library.entries import MAX_ENTRY_PEAKS, Entries
from mixsplit.library.intensities import learn_intensities
from mixsplit.loading import Runs
from mixsplit.mixgf.learning import learn_ion_model
from mixsplit.queries import Accuracy, prepare_queries
from mixsplit.settings import SearchSettings, parse_tolerance
from mixsplit.tolerance import Tolerance

log = logging.getLogger(__name__)

FINE_PROBE, COARSE_PROBE = Tolerance(da=0.04), Tolerance(da=0.5)
SAMPLE_SIZES = (1200, 10_000)
"""The larger sample is searched only if the smaller gives fewer than `AMPLE_MATCHES`."""
AMPLE_MATCHES = 150
FEWEST_MATCHES = 8
FEWEST_PER_RUN = 30
"""A run with fewer confident matches takes the recalibration of all runs together."""
BEYOND_DOUBT = 20.0
SELECTED_ION_PPM = 40.0
"""The half width of the narrow windows that a first pass over a vast search space tries."""

Search = Callable[[Spectra, Parameters], Findings]


@dataclass(frozen=True)
class Calibration:
    """What the first pass chose. The shifts, one for each run, have been taken off the spectra.

    ``suggested`` is the tolerance that the errors call for; None if too few matches show them.
    """

    tolerance: Tolerance
    suggested: Tolerance | None
    matches: int
    fragment_shifts: tuple[Line, ...] = ()
    precursor_shifts_ppm: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class _Probe:
    """The confident components of one pass over a sample, whose spectra are ``rows`` of the runs."""

    rows: Ints
    spectra: Spectra
    components: Array
    entries: Entries
    owners: Array

    def firsts(self) -> tuple[Ints, Entries]:
        """Return the spectrum and the entry of each first component."""
        first = np.flatnonzero(self.components["rank"] == 0)
        return self.components["spectrum"][first].astype(np.int64), self.entries.take(first)

    @property
    def matches(self) -> int:
        """The number of first components."""
        return int((self.components["rank"] == 0).sum())

    def spread(self) -> float:
        """Return the spread of errors in Da, whatever the tolerance of the pass."""
        error = peak_errors(self.spectra, *self.firsts(), reach=0.7, strongest=6).error
        return spread_of(error - np.median(error)) if len(error) else np.inf


def accuracy_of(tolerance: Tolerance, spread: Line | None = None) -> Accuracy:
    """Return a tolerance with the measured spread of errors or, if there is none, a quarter of itself."""
    spread = spread or Line(tolerance.da / 4, tolerance.ppm / 4)
    return Accuracy(float(tolerance.da), float(tolerance.ppm), spread.da, spread.ppm)


def calibrate(
    runs: Runs, start: Parameters, settings: SearchSettings, search: Search, letters: Array | None = None,
    is_vast: bool = False,
) -> tuple[Parameters, Calibration]:  # fmt: skip
    """Return the parameters of the main pass, and recalibrate the runs' spectra in place.

    Given the ``letters`` of the alphabet, it also learns to predict intensities. If the search space
    ``is_vast``, the selected ions alone are tried first.
    """
    given = parse_tolerance(settings.fragment_tolerance)
    probe = _selected_ion_probe(runs.spectra, start, given, search) if is_vast else None
    probe = probe or _best_probe(runs.spectra, start, given, search)
    if probe.matches < FEWEST_MATCHES:
        tolerance = given or (FINE_PROBE if _looks_fine(probe.spectra) else COARSE_PROBE)
        return start.changed(accuracy=accuracy_of(tolerance)), Calibration(tolerance, None, probe.matches)

    reach = float(np.clip(10 * probe.spread(), FINE_PROBE.da, 0.7))
    errors = peak_errors(probe.spectra, *probe.firsts(), reach, strongest=MAX_ENTRY_PEAKS // 2)
    if len(errors.mz) < 3 * FEWEST_MATCHES:
        tolerance = given or COARSE_PROBE
        return start.changed(accuracy=accuracy_of(tolerance)), Calibration(tolerance, None, probe.matches)
    first = probe.components[probe.components["rank"] == 0]
    match_run, error_run = runs.run[probe.rows[first["spectrum"]]], runs.run[probe.rows[errors.spectrum]]
    precursor_error = first["precursor_error_ppm"].astype(np.float64)
    measured = np.isfinite(precursor_error)
    left, shifts, precursor_shifts = errors.error.copy(), [], []
    for run in range(len(runs.paths)):
        alone = (match_run == run).sum() >= FEWEST_PER_RUN and (error_run == run).any()
        ours, our_matches = (error_run == run) | ~alone, measured & ((match_run == run) | ~alone)
        shifts.append(fit_shift(errors.mz[ours], errors.error[ours]) if settings.recalibrate else Line())
        left[error_run == run] -= shifts[-1].at(errors.mz[error_run == run])
        precursor_shifts.append(
            _precursor_shift(precursor_error[our_matches]) if settings.recalibrate else 0.0
        )
    for spectra, run_of in ((runs.spectra, runs.run), (probe.spectra, runs.run[probe.rows])):
        _recalibrate(spectra, run_of, shifts, precursor_shifts)

    spread = fit_spread(errors.mz, left)
    tolerance = given or tolerance_for(spread)
    accuracy = accuracy_of(tolerance, spread)
    precursor_left = (precursor_error - np.array(precursor_shifts)[match_run])[measured]
    match_scale = np.bincount(errors.spectrum, errors.log_ratio) / np.bincount(errors.spectrum).clip(1)
    queries = prepare_queries(probe.spectra.peak_offsets, probe.spectra.mz, probe.spectra.intensity, accuracy)
    parameters = start.changed(
        accuracy=accuracy,
        precursor_spread=_rounded(max(spread_of(precursor_left), 1.0))
        if measured.sum() >= FEWEST_MATCHES
        else 0.0,
        intensity_spread=_rounded(
            np.clip(spread_of(errors.log_ratio - match_scale[errors.spectrum]), 0.4, 1.2)
        ),
        ion_model=learn_ion_model(
            queries,
            probe.owners,
            probe.entries.sequences(start.residue_masses),
            probe.entries.charge,
            probe.components["spectrum"].astype(np.int64),
            probe.components["rank"].astype(np.int64),
        ),
    )
    if letters is not None:
        spectra_rows, firsts = probe.firsts()
        sequences = firsts.sequences(start.residue_masses)
        learned = learn_intensities(queries, spectra_rows, sequences, letters, firsts.charge)
        parameters = parameters.changed(intensity_model=learned)
    return parameters, Calibration(
        tolerance, tolerance_for(spread), probe.matches, tuple(shifts), tuple(precursor_shifts)
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _selected_ion_probe(
    spectra: Spectra, start: Parameters, given: Tolerance | None, search: Search
) -> _Probe | None:
    """Search narrow windows, and return None unless that shows the selected ions to be accurate."""
    if np.isnan(spectra.precursor_mz).any():
        return None
    reach = SELECTED_ION_PPM * 1e-6 * spectra.precursor_mz
    narrow = replace(
        spectra, window_low=spectra.precursor_mz - reach, window_high=spectra.precursor_mz + reach
    )
    probe = _best_probe(narrow, start, given, search)
    is_first = probe.components["rank"] == 0
    _, distinct = np.unique(probe.entries.precursor_mz[is_first], return_index=True)
    errors = probe.components["precursor_error_ppm"][is_first][distinct].astype(np.float64)
    errors = errors[np.isfinite(errors)]
    if len(errors) < FEWEST_MATCHES:
        return None
    # By chance, a quarter of the errors would be this close.
    is_close = np.abs(errors - np.median(errors)) <= SELECTED_ION_PPM / 4
    return probe if is_close.mean() >= 0.8 else None


def _best_probe(spectra: Spectra, start: Parameters, given: Tolerance | None, search: Search) -> _Probe:
    """Search a sample at the given tolerance or a fine one, and at the other kind if that seems wrong."""
    tolerances = (
        [given, COARSE_PROBE if given.at(500) < 0.1 else FINE_PROBE] if given else [FINE_PROBE, COARSE_PROBE]
    )
    for size in SAMPLE_SIZES:
        rows = np.unique(np.linspace(0, len(spectra) - 1, min(size, len(spectra))).astype(np.int64))
        sample, probes = spectra.take(rows), []
        for tolerance in tolerances:
            parameters = start.changed(accuracy=accuracy_of(tolerance), mixgf="off", max_peptides=2)
            probes.append(_confident(rows, sample, search(sample, parameters)))
            if probes[-1].matches >= FEWEST_MATCHES and probes[-1].spread() < tolerance.at(500) / 2:
                tolerances = [tolerance]
                break
        best = probes[-1] if len(tolerances) == 1 else max(probes, key=lambda probe: probe.matches)
        if best.matches >= AMPLE_MATCHES or size >= len(spectra):
            break
    return best


def _confident(rows: Ints, sample: Spectra, found: Findings) -> _Probe:
    components, is_decoy = found.components, found.entries.is_decoy
    score, kept = log_odds(components), np.zeros(len(components), np.bool_)
    for rank in (0, 1):
        ours = np.flatnonzero((components["rank"] == rank) & (found.entries.lengths > 0))
        ours = ours[kept[ours - 1]] if rank else ours
        beyond_doubt = score[ours] > max(BEYOND_DOUBT, score[ours[is_decoy[ours]]].max(initial=0))
        kept[ours] = ((q_values(score[ours], is_decoy[ours]) <= 0.02) | beyond_doubt) & ~is_decoy[ours]
    return _Probe(rows, sample, components[kept], found.entries.take(np.flatnonzero(kept)), found.owners)


def _looks_fine(spectra: Spectra) -> bool:
    """Tell high resolution without any match: it shows peaks closer together than an ion trap can."""
    gaps = np.diff(spectra.mz)
    return bool(np.mean((gaps > 0) & (gaps < 5 * FINE_SPREAD)) > 0.004) if len(gaps) else False


def _precursor_shift(errors: Array) -> float:
    """Return the median error in ppm, if precursors are measured well enough to have one."""
    if len(errors) < FEWEST_MATCHES or spread_of(errors - np.median(errors)) > 30:
        return 0.0
    return _rounded(np.median(errors))


def _recalibrate(spectra: Spectra, run_of: Ints, shifts: list[Line], precursor_shifts: list[float]) -> None:
    for run, (shift, ppm) in enumerate(zip(shifts, precursor_shifts, strict=True)):
        first, stop = np.searchsorted(run_of, [run, run + 1])
        for start in range(first, stop, 10_000):
            part = spectra.slice(start, min(start + 10_000, stop))
            mz = part.mz.astype(np.float64)
            part.mz[:] = np.maximum(mz - shift.at(mz), 1e-3)
            part.precursor_mz[:] *= 1 - ppm * 1e-6
            part.survey_mz[:] = part.survey_mz * np.float64(1 - ppm * 1e-6)
