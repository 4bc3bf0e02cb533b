"""Prefix residue mass (PRM) spectra: the evidence for a cleavage at each mass.

A PRM spectrum has one position per nominal mass. Each holds the log-odds that its ions add over having
no ions at all, and the accurate mass that earned them.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.engine.ion_model import (
    HIGH,
    ION_CHARGES,
    ION_COUNT,
    IS_SUFFIX,
    LEADING_IONS,
    MISSING,
    RANK_CLASSES,
    ion_position,
    prior_model,
    rank_class,
    table_for,
)
from mixsplit.runtime.arrays import Array, Floats, Floats32
from mixsplit.runtime.compiled import as_int, lean
from mixsplit.runtime.vectors import quick_log
from mixsplit.spectra.queries import (
    NO_PEAK,
    Accuracy,
    Queries,
    bit_of,
    is_occupied,
    peak_at,
    prepare_queries,
    rank_peaks,
)
from mixsplit.spectra.spectrum import Peaks

NOMINAL_SCALE = 0.9995
"""Peptide masses times this lie near whole numbers."""
CLUSTER_WIDTH = 0.25
"""The part of each Da in which peptide fragments lie."""
_MOST_PEAKS = 2000


class _Proposals(NamedTuple):
    """Prefix masses with their scores and the peaks that proposed them, and room for `_add_support`."""

    prefix: Floats
    score: Floats32
    peak: Array
    mz: Floats32
    bit: Array
    near: Array


class Prm(NamedTuple):
    """Room for a PRM spectrum. ``defect`` is accurate less nominal mass, and NaN without evidence."""

    score: Floats32
    defect: Floats32
    rank: Array
    odds: Floats32
    proposals: _Proposals


def empty_prm(largest_mass: float, most_peaks: int) -> Prm:
    """Return room for any spectrum up to these sizes."""
    score, defect = np.empty((2, int(largest_mass) + 2), np.float32)
    odds = np.empty((ION_COUNT, RANK_CLASSES + 1), np.float32)
    proposals = _Proposals(*(np.empty(most_peaks, kind) for kind in ("f8", "f4", "i4", "f4", "u2", "u4")))
    return Prm(score, defect, np.empty(most_peaks, np.int32), odds, proposals)


@lean
def nominal(mass: float) -> int:
    """Return the nominal mass of a stretch of residues."""
    return int(mass * NOMINAL_SCALE + 0.5)


@lean
def classify_peaks(query: Queries, level: Floats32, classes: Array) -> int:
    """Set each peak's rank class among those not hidden by a level of -inf, and count those."""
    count = rank_peaks(query, level, classes)
    for peak in range(len(level)):
        classes[peak] = rank_class(classes[peak]) if level[peak] > -np.inf else MISSING
    return count


@lean
def _fill_odds(table: Floats, count: int, span: float, width: float, odds: Floats32) -> float:
    """Set each ion's log-odds over its absence, and return the log-odds of a site with no ions."""
    absent = 0.0
    for ion in range(ION_COUNT):
        # A leading ion is credited to a whole nominal mass; the others must agree with it.
        chance = (1.0 if ion < LEADING_IONS else min(width / CLUSTER_WIDTH, 1.0)) * ION_CHARGES[ion] / span
        missing = table[ion, MISSING] / max(1 - count * chance, 0.3)
        absent += min(np.log(missing), 0.0)
        for rank in range(RANK_CLASSES):
            peaks = max(min(2 << rank, count + 2 - (2 << rank)), 1 << rank)
            ratio = table[ion, rank] / (peaks * chance) / min(missing, 1.0)
            odds[ion, rank] = quick_log(np.float32(max(ratio, 1.0)))
        odds[ion, MISSING] = 0.0
    return absent


@lean
def _add_support(query: Queries, prm: Prm, count: int, ion: int, mass: float) -> None:
    """Add to the first ``count`` proposals the odds of the peak, if any, that each predicts for an ion."""
    odds, start = prm.odds[ion], ion_position(ion, 0.0, mass)
    slope = ion_position(ion, 1.0, mass) - start
    (prefixes, scores, peaks, mz, bits, near), found = prm.proposals, np.uint64(0)
    for place in range(count):
        mz[place] = start + slope * prefixes[place]
        bits[place] = bit_of(mz[place])
    for place in range(count):
        near[found] = place
        found += np.uint64(is_occupied(query.occupied, bits[place]))
    for place in near[:found]:
        peak = peak_at(query, mz[place])
        if peak != NO_PEAK and peak != peaks[place]:
            scores[place] += odds[np.uint32(prm.rank[peak])]


@lean
def fill_prm(query: Queries, level: Floats32, table: Floats, mass: float, charge: int, prm: Prm) -> float:
    """Score the peaks that ``level`` leaves for a peptide of this neutral mass; return an empty site's odds.

    Every peak proposes a prefix mass for each leading ion type. A proposal sums the odds of all the ions
    that it predicts, and each nominal mass keeps its best proposal.
    """
    last = min(nominal(mass - WATER), len(prm.score) - 1)
    for position in range(len(prm.score)):
        prm.score[position], prm.defect[position] = 0.0, np.nan
    count = classify_peaks(query, level, prm.rank)
    if count == 0:
        return 0.0
    width = 0.0
    for peak in range(len(level)):
        width = max(width, query.high[peak] - query.low[peak])
    absent = _fill_odds(table, count, max(query.mz[-1] - query.mz[0], 500.0), width, prm.odds)
    prefixes, scores, peaks, _, _, _ = prm.proposals
    for leader in range(LEADING_IONS):
        if ION_CHARGES[leader] > charge:
            continue
        count = 0
        for peak in range(len(level)):
            place, fragment = np.uint64(count), (query.mz[peak] - PROTON) * ION_CHARGES[leader]
            prefix = mass - fragment if IS_SUFFIX[leader] else fragment
            score = prm.odds[leader, np.uint32(prm.rank[peak])]
            prefixes[place], scores[place], peaks[place] = prefix, score, peak
            count += (score > 0) & (0 < nominal(prefix) < last)
        for ion in range(ION_COUNT):
            if ion != leader and ION_CHARGES[ion] <= charge:
                _add_support(query, prm, as_int(count), ion, mass)
        for proposal in range(count):
            node = np.uint64(nominal(prefixes[proposal]))
            if scores[proposal] > prm.score[node]:
                prm.score[node], prm.defect[node] = scores[proposal], prefixes[proposal] - node
    return absent


def prm_peaks(
    peaks: Peaks, parent_mass: float, charge: int, tolerance: Tolerance, model: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the rising prefix masses that a spectrum supports, and their log-odds, all above 0.

    ``parent_mass`` is the neutral peptide's; a prefix mass is a sum of residues. ``model`` is an ion model,
    by default the prior.
    """
    kept = np.sort(np.argsort(-peaks.intensity, kind="stable")[:_MOST_PEAKS])
    accuracy = Accuracy(float(tolerance.da), float(tolerance.ppm), tolerance.da / 3, tolerance.ppm / 3)
    mz, intensity = peaks.mz[kept].astype(np.float32), peaks.intensity[kept].astype(np.float32)
    query = prepare_queries(np.array([0, len(kept)]), mz, intensity, accuracy)
    table = (prior_model() if model is None else model)[table_for(HIGH, int(charge), float(parent_mass))]
    prm = empty_prm(max(parent_mass, 0), len(kept))
    fill_prm(query, query.level, table, float(parent_mass), int(charge), prm)
    positions = np.flatnonzero(prm.score > 0)
    masses = prm.defect[positions].astype(np.float64) + positions
    return masses, prm.score[positions].astype(np.float64)
