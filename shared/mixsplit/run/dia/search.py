"""The search of a DIA run from top to bottom."""

from dataclasses import replace

import numpy as np

from mixsplit.engine.coelution.model import prior_model
from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.engine.findings import Findings
from mixsplit.engine.mixture.matching import match_candidates
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import Manifest
from mixsplit.run.calibration import Calibration
from mixsplit.run.dia.learning import Learner, best_peaks, surest
from mixsplit.run.dia.messages import Nominees, Tracing
from mixsplit.run.dia.passes import Passes
from mixsplit.run.dia.tiles import Scheme
from mixsplit.run.dia.timing import Timing
from mixsplit.run.loading import Run
from mixsplit.run.probing import COARSE_PROBE, FINE_PROBE, accuracy_of
from mixsplit.run.table import Elution, RunPeaks, RunTable, entry_keys, tabulate
from mixsplit.runtime.arrays import Array, Bools, Floats, scrambled
from mixsplit.settings import SearchSettings, parse_tolerance
from mixsplit.spectra.queries import prepare_queries

AMPLE_PEAKS = 400
"""With this many sure peaks, a sample has taught all that it can."""
_SAMPLED_BANDS = (8, 2, 1)
"""One in this many bands of m/z is sampled; in fewer, while that finds too few peaks."""
_LESSONS = 3
_MOST_WHILE_LEARNING = 1500
_SMALL_RUN, _HOPELESS = 300, (-9.0, -4.0)
"""The log-odds from which peaks are kept. A run of few scans keeps worse ones, to have enough decoys."""
_AMPLE_DECOYS = 200
"""With fewer, all are needed to show the tail of wrong scores."""
_OWNED_AT_ONCE = 500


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
    return _tabulated(learner, *learner.passes.settle(nominees, is_last=True))


def _first_pass(learner: Learner) -> Learner:
    """Search ever more bands of m/z, over the whole gradient, until there is enough to learn from."""
    passes, parts, done = learner.passes, [], set[int]()
    passes = replace(
        passes, parameters=passes.parameters.changed(candidates=-(-passes.parameters.candidates // 4))
    )
    bands = sorted({tile.band for tile in passes.scheme.tiles})
    for step in _SAMPLED_BANDS:
        chosen = set(bands[min(step, len(bands)) // 2 :: step]) - done
        parts.append(
            passes.nominate([tile for tile in passes.scheme.tiles if tile.band in chosen], "Calibrating")
        )
        nominees, done = Nominees.concatenate(parts), done | chosen
        if len(surest(nominees)) >= AMPLE_PEAKS:
            break
    return _lessons(
        replace(learner, unsorted=nominees.take(np.flatnonzero(nominees.is_decoy)).entries), nominees
    )


def _lessons(learner: Learner, nominees: Nominees) -> Learner:
    """Learn in rounds, since each lesson makes more peaks sure."""
    best = nominees.take(
        np.sort(np.argsort(-peak_odds(nominees.peaks), kind="stable")[:_MOST_WHILE_LEARNING])
    )
    for lesson in range(_LESSONS):
        if lesson > 1 and learner.calibration.matches >= AMPLE_PEAKS:
            break
        settled, _ = learner.passes.settle(learner.refreshed(best))
        learner = learner.taught(settled.take(best_peaks(settled, entry_keys(settled.entries))))
    return learner


def _tabulated(learner: Learner, settled: Nominees, components: Array) -> tuple[RunTable, RunPeaks]:
    """Return each precursor's best peak as a component of its apex scan, where the surest comes first."""
    run, rows = learner.passes.run, best_peaks(settled, entry_keys(settled.entries))
    rows = rows[settled.entries.lengths[settled.peaks["entry"][rows]] > 0]
    if (
        not learner.passes.library.manifest.space.is_digested
        and settled.is_decoy[rows].sum() >= _AMPLE_DECOYS
    ):
        rows = rows[
            ~_loses_to_twin(
                settled.entries.take(settled.peaks["entry"][rows]), peak_odds(settled.peaks[rows])
            )
        ]
    rows = rows[np.lexsort((-peak_odds(settled.peaks[rows]), settled.peaks["spectrum"][rows]))]
    peaks, components = settled.peaks[rows], components[rows]
    components["spectrum"] = peaks["spectrum"]
    components["rank"] = np.arange(len(rows)) - np.searchsorted(peaks["spectrum"], peaks["spectrum"])
    entries = settled.entries.take(peaks["entry"])
    found = Findings(components, entries, _owners(learner.passes, components, entries))
    calibrations = [learner.calibration] * len(run.contents.analysers)
    table, kept = tabulate(run.contents, run.spectra, calibrations, found, np.full(len(rows), np.nan))
    peaks["entry"] = table.entry
    return replace(table, elution=Elution(peaks, learner.passes.tracing.sigma)), kept


def _loses_to_twin(entries: Entries, odds: Floats) -> Bools:
    """Let each target of a library compete with its own decoy, which has its residues, charge and time.

    The decoy of a precursor that is there stands for no error. In a tie, both stay.
    """
    sums = np.r_[np.uint64(0), scrambled(entries.residues).cumsum()]
    traits = np.diff(sums[entries.residue_offsets]), entries.charge, entries.retention_time.view(np.uint32)
    _, pair, size = np.unique(np.column_stack(traits), axis=0, return_inverse=True, return_counts=True)
    pair, best = pair.ravel(), np.full(len(size), -np.inf)
    np.maximum.at(best, pair, odds)
    is_paired = (size == 2) & (np.bincount(pair, entries.is_decoy, len(size)) == 1)
    return np.asarray(is_paired[pair] & (odds < best[pair]))


def _owners(passes: Passes, components: Array, entries: Entries) -> Array:
    """Give each peak of an apex scan to the first of its components that has a fragment there."""
    spectra, owners = passes.run.spectra, np.full(len(passes.run.spectra.mz), 255, np.uint8)
    for first in range(0, len(components), _OWNED_AT_ONCE):
        ours = components[first : first + _OWNED_AT_ONCE]
        scans, scan = np.unique(ours["spectrum"], return_inverse=True)
        apexes, place = spectra.take(scans), np.arange(len(ours)) - np.searchsorted(scan, scan)
        rows, candidates = first + np.arange(len(ours)), np.full((len(scans), place.max() + 1), -1)
        candidates[scan, place] = rows
        queries = prepare_queries(
            apexes.peak_offsets, apexes.mz, apexes.intensity, passes.parameters.accuracy
        )
        partners = match_candidates(queries, entries.fragments, candidates).peak[scan, place]
        is_listed = np.arange(partners.shape[1]) < np.diff(entries.peak_offsets)[rows, None]
        row, column = np.nonzero(is_listed & (partners >= 0))
        peaks = spectra.peak_offsets[ours["spectrum"][row]] + partners[row, column]
        np.minimum.at(owners, peaks, ours["rank"][row].clip(max=255))
    return owners + np.uint8(1)
