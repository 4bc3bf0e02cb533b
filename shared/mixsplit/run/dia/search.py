"""The search of a DIA run from top to bottom."""

from dataclasses import replace

import numpy as np

from mixsplit.engine.coelution.model import prior_model
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import Manifest
from mixsplit.run.calibration import Calibration
from mixsplit.run.dia.learning import Learner, best_peaks, surest
from mixsplit.run.dia.messages import Nominees, Tracing
from mixsplit.run.dia.passes import Passes
from mixsplit.run.dia.tabulating import tabulated
from mixsplit.run.dia.tiles import Scheme
from mixsplit.run.dia.timing import Timing
from mixsplit.run.loading import Run
from mixsplit.run.probing import COARSE_PROBE, FINE_PROBE, accuracy_of
from mixsplit.run.table import RunPeaks, RunTable, entry_keys
from mixsplit.settings import SearchSettings, parse_tolerance

AMPLE_PEAKS = 400
"""With this many sure peaks, a sample has taught all that it can."""
_SAMPLED_BANDS = (8, 2, 1)
"""One in this many bands of m/z is sampled; in fewer, while that finds too few peaks."""
_LESSONS = 3
_MOST_WHILE_LEARNING = 1500
_SMALL_RUN, _HOPELESS = 300, (-9.0, -4.0)
"""The log-odds from which peaks are kept. A run of few scans keeps worse ones, to have enough decoys."""


def _first_learner(passes: Passes, settings: SearchSettings) -> Learner:
    """Return what is assumed before the first pass."""
    guess = FINE_PROBE if passes.run.contents.analysers[0].is_sharp else COARSE_PROBE
    tolerance = parse_tolerance(settings.fragment_tolerance) or guess
    passes = replace(passes, parameters=passes.parameters.changed(accuracy=accuracy_of(tolerance)))
    return Learner(passes, settings, Calibration(tolerance), passes.tracing.model, Entries.of())


def first_tracing(run: Run, scheme: Scheme, manifest: Manifest, alphabet: Alphabet) -> Tracing:
    """Return what is assumed of a run's traces before any peptide is known."""
    model = prior_model(scheme.sigma, manifest.space.is_predicted, run.contents.analysers[0].is_sharp)
    hopeless = np.clip(2 * np.log(len(run.spectra) / _SMALL_RUN) + _HOPELESS[0], *_HOPELESS)
    return Tracing(model, Timing(), alphabet.letters, float(hopeless))


def search_dia(passes: Passes, settings: SearchSettings) -> tuple[RunTable, RunPeaks]:
    """Learn from a sample, nominate peaks everywhere, and let them compete for their fragments."""
    learner = _first_pass(_first_learner(passes, settings))
    nominees = learner.passes.nominate(passes.scheme.tiles, "Searching")
    if learner.calibration.matches < AMPLE_PEAKS:
        learner = _lessons(learner, nominees)
        nominees = learner.refreshed(nominees)
    return tabulated(learner, nominees, *learner.passes.settle(nominees, is_last=True))


def _first_pass(learner: Learner) -> Learner:
    """Search ever more bands of m/z, over the whole gradient, until there is enough to learn from."""
    fewer = learner.passes.parameters.changed(candidates=-(-learner.passes.parameters.candidates // 4))
    passes, tiles = replace(learner.passes, parameters=fewer), learner.passes.scheme.tiles
    bands, parts, done = sorted({tile.band for tile in tiles}), [], set[int]()
    for step in _SAMPLED_BANDS:
        chosen = set(bands[min(step, len(bands)) // 2 :: step]) - done
        parts.append(passes.nominate([tile for tile in tiles if tile.band in chosen], "Calibrating"))
        nominees, done = Nominees.concatenate(parts), done | chosen
        if len(surest(nominees)) >= AMPLE_PEAKS:
            break
    decoys = nominees.take(np.flatnonzero(nominees.is_decoy))
    return _lessons(replace(learner, unsorted=decoys.entries), nominees)


def _lessons(learner: Learner, nominees: Nominees) -> Learner:
    """Learn in rounds, since each lesson makes more peaks sure."""
    order = np.argsort(-peak_odds(nominees.peaks), kind="stable")
    best = nominees.take(np.sort(order[:_MOST_WHILE_LEARNING]))
    for lesson in range(_LESSONS):
        if lesson > 1 and learner.calibration.matches >= AMPLE_PEAKS:
            break
        settled, _ = learner.passes.settle(learner.refreshed(best))
        learner = learner.taught(settled.take(best_peaks(settled, entry_keys(settled.entries))))
    return learner
