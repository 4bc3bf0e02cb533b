"""From the settled peaks of a DIA run to its table."""

from dataclasses import replace

import numpy as np

from mixsplit.engine.coelution.peaks import peak_odds
from mixsplit.engine.findings import Findings
from mixsplit.engine.mixture.matching import match_candidates
from mixsplit.library.entries import Entries
from mixsplit.run.dia.isomers import NO_RIVAL, isomer_margins
from mixsplit.run.dia.learning import Learner, best_peaks
from mixsplit.run.dia.messages import Nominees
from mixsplit.run.dia.passes import Passes
from mixsplit.run.table import Elution, RunPeaks, RunTable, entry_keys, tabulate
from mixsplit.runtime.arrays import Array, Bools, Floats, scrambled
from mixsplit.spectra.queries import prepare_queries

_AMPLE_DECOYS = 200
"""With fewer, all are needed to show the tail of wrong scores."""
_OWNED_AT_ONCE = 500


def tabulated(
    learner: Learner, nominees: Nominees, settled: Nominees, components: Array
) -> tuple[RunTable, RunPeaks]:
    """Return each precursor's best peak as a component of its apex scan, where the surest comes first."""
    run, rows = learner.passes.run, best_peaks(settled, entry_keys(settled.entries))
    entries, odds = settled.entries.take(settled.peaks["entry"][rows]), peak_odds(settled.peaks[rows])
    is_kept, is_digest = entries.lengths > 0, learner.passes.library.manifest.space.is_digested
    if not is_digest and entries.is_decoy.sum() >= _AMPLE_DECOYS:
        is_kept &= ~_loses_to_twin(entries, odds)
    rows = rows[is_kept]
    rows = rows[np.lexsort((-peak_odds(settled.peaks[rows]), settled.peaks["spectrum"][rows]))]
    peaks, components = settled.peaks[rows], components[rows]
    components["spectrum"], components["margin"] = peaks["spectrum"], NO_RIVAL
    if is_digest:
        components["margin"] = isomer_margins(nominees, settled, rows, learner.passes.tracing.sigma)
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
