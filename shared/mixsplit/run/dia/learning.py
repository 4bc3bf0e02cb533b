"""What the surest peaks of a DIA run teach: mass errors, peak width, traces, fragmentation and retention."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mixsplit.confidence.fdr import best_of_groups
from mixsplit.engine.coelution.learning import learn_model
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.engine.mixgf.learning import learn_ion_model
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries
from mixsplit.library.intensities import learn_intensities
from mixsplit.library.predict import predicted_entries
from mixsplit.run.calibration import Calibration, Shift, take_off
from mixsplit.run.dia.messages import Nominees
from mixsplit.run.dia.passes import Passes
from mixsplit.run.dia.timing import Timing
from mixsplit.run.mass_errors import Line, fit_shift, fit_spread, peak_errors, spread_of, tolerance_for
from mixsplit.run.probing import FEWEST_MATCHES, accuracy_of
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.settings import SearchSettings, parse_tolerance
from mixsplit.spectra.queries import prepare_queries
from mixsplit.spectra.table import Spectra

_TRAINING_FDR = 0.03
_MOST_STUDIED = 450
_STRONGEST = 10


@dataclass(frozen=True, eq=False)
class Learner:
    """The passes as they now stand, and how they came to. ``prior`` is the trace model before any lesson.

    ``unsorted`` are entries that were nominated without regard to time.
    """

    passes: Passes
    settings: SearchSettings
    calibration: Calibration
    prior: Array
    unsorted: Entries

    def taught(self, settled: Nominees) -> Self:
        """Learn from the surest of some peaks, if there are enough; correct the run's spectra in place."""
        rows = surest(settled)
        if len(rows) < FEWEST_MATCHES:
            return self
        sure, letters = settled.take(rows[:: -(-len(rows) // _MOST_STUDIED)]), self.passes.tracing.letters
        entries, spectra = self.passes.apex_spectra(sure)
        calibration, parameters = self._recalibrated(entries, spectra)
        ours = settled.entries.take(settled.peaks["entry"][rows])
        timing = Timing.learned(
            ours, settled.peaks["apex"][rows], self.unsorted, letters, self.passes.tracing.sigma
        )
        tracing = replace(self.passes.tracing, model=self._measured(sure.peaks), timing=timing)
        passes = replace(
            self.passes, parameters=_fragmenting(parameters, entries, spectra, letters), tracing=tracing
        )
        learner = replace(self, passes=passes, calibration=replace(calibration, matches=len(rows)))
        model = learn_model(tracing.model, self.prior, passes.examples(learner.refreshed(sure)))
        return replace(learner, passes=replace(passes, tracing=replace(tracing, model=model)))

    def refreshed(self, nominees: Nominees) -> Nominees:
        """Return peaks with the odds of their times, and any predicted spectra, as they now stand."""
        (peaks, entries), parameters, tracing = (
            vars(nominees).values(),
            self.passes.parameters,
            self.passes.tracing,
        )
        if self.passes.library.manifest.space.is_predicted:
            sequences = entries.sequences(parameters.residue_masses)
            fresh = predicted_entries(sequences, tracing.letters, entries.charge, parameters.intensity_model)
            entries = replace(
                entries,
                **{name: values for name, values in fresh.arrays().items() if name.startswith("peak_")},
            )
        peaks = peaks.copy()
        peaks["retention"] = tracing.timing.retention(entries, tracing.letters)[peaks["entry"]]
        time = self.passes.run.contents.labels.retention_time[peaks["spectrum"]]
        peaks["time_odds"] = tracing.timing.odds(peaks["retention"], time)
        return Nominees(peaks, entries)

    def _measured(self, peaks: Array) -> Array:
        """Return the model with the width of these peaks, and the errors of their precursors in MS1."""
        model, time = self.passes.tracing.model.copy(), self.passes.run.contents.labels.retention_time
        is_whole = (
            np.minimum(peaks["apex"] - np.nanmin(time), np.nanmax(time) - peaks["apex"]) > model["sigma"]
        )
        sigma = np.median(peaks["sigma"][is_whole] if is_whole.sum() >= FEWEST_MATCHES else peaks["sigma"])
        model["sigma"] = max(sigma, self.prior["sigma"][0] / 3)
        errors = 1e-6 * peaks["survey_error_ppm"][np.isfinite(peaks["survey_error_ppm"])].astype(np.float64)
        if len(errors) >= FEWEST_MATCHES:
            model["survey_shift"] = np.median(errors) * self.settings.recalibrate
            model["survey_spread"] = max(spread_of(errors - model["survey_shift"]), 1e-6)
        return model

    def _recalibrated(self, entries: Entries, spectra: Spectra) -> tuple[Calibration, Parameters]:
        """Measure the errors of fragments, and take their shift off these spectra and the run's."""
        parameters, before = self.passes.parameters, self.calibration.shift.fragments
        errors = peak_errors(spectra, entries, float(self.calibration.tolerance.at(800)), _STRONGEST)
        if len(errors.mz) < 3 * FEWEST_MATCHES:
            return self.calibration, parameters
        line = fit_shift(errors.mz, errors.error) if self.settings.recalibrate else Line()
        for ours in (self.passes.run.spectra, spectra):
            take_off(ours, np.zeros(len(ours), np.int64), [Shift(line)])
        spread = fit_spread(errors.mz, errors.error - line.at(errors.mz))
        tolerance = parse_tolerance(self.settings.fragment_tolerance) or tolerance_for(spread)
        shift = Shift(Line(before.da + line.da, before.ppm + line.ppm))
        calibration = Calibration(tolerance, tolerance_for(spread), shift=shift)
        return calibration, parameters.changed(accuracy=accuracy_of(tolerance, spread))


def best_peaks(nominees: Nominees, keys: Array) -> Ints:
    """Return the best peak of each precursor, in their own order; ``keys`` tells the entries apart."""
    return np.sort(best_of_groups(peak_odds(nominees.peaks), keys[nominees.peaks["entry"]])[0])


def surest(settled: Nominees) -> Ints:
    """Return the targets' peaks that few decoys reach, and that are likelier than not, in their own order."""
    odds = peak_odds(settled.peaks)
    order = np.argsort(-odds, kind="stable")[: (odds > 0).sum()]
    is_decoy = settled.is_decoy[order]
    passing = np.flatnonzero(is_decoy.cumsum() <= _TRAINING_FDR * (~is_decoy).cumsum())
    return np.sort(order[: passing.max(initial=-1) + 1][~is_decoy[: passing.max(initial=-1) + 1]])


def _fragmenting(parameters: Parameters, entries: Entries, spectra: Spectra, letters: Array) -> Parameters:
    """Return the parameters with MixGF's ion model, and the model of intensities, of the apex spectra."""
    rows = np.arange(len(entries))
    queries = prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, parameters.accuracy)
    sequences, owners = entries.sequences(parameters.residue_masses), np.zeros(len(spectra.mz), np.uint8)
    return parameters.changed(
        ion_model=learn_ion_model(queries, owners, sequences, entries.charge, rows, 0 * rows),
        intensity_model=learn_intensities(queries, rows, sequences, letters, entries.charge),
    )
