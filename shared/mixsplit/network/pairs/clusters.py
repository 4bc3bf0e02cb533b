"""Clusters of spectra of one peptide, and their consensus spectra (Bandeira et al., section 3.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from mixsplit.network.pairs.job import Tolerances
from mixsplit.network.pairs.scoring import PEAKS_PER_RESIDUE
from mixsplit.network.pairs.spectra import MEAN_RESIDUE, Flat, PrmSpectra
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import kernel, lean
from mixsplit.spectra.scans import strongest

CHANCE = 0.01
"""A consensus peak is in so many spectra that noise gets there with less than this probability."""
CORE_SIZE = 24
"""Once a cluster has this many members, they alone judge the other candidates."""
COMPARED_PER_RESIDUE = 4


@dataclass(frozen=True)
class Clusters:
    """Clusters by rising parent mass. ``members`` holds each one's spectra, its representative first."""

    members: list[Ints]
    consensus: PrmSpectra

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def representatives(self) -> Ints:
        """The spectrum that stands for each cluster: the one with the highest scores."""
        return np.array([members[0] for members in self.members], np.int64)


def cluster_spectra(spectra: PrmSpectra, tolerances: Tolerances, min_similarity: float) -> Clusters:
    """Group spectra of equal parent mass and like peaks, whatever their charge, and merge each group."""
    by_mass = np.argsort(spectra.parent, kind="stable")
    lengths = (spectra.parent / MEAN_RESIDUE)[spectra.owners()]
    compared = spectra.keeping(spectra.ranks() < COMPARED_PER_RESIDUE * lengths, spectra.score).take(by_mass)
    norms = np.sqrt(compared.totals(compared.score.astype(np.float64) ** 2))
    compared.score[:] /= norms[compared.owners()]
    best_first = np.argsort(-norms, kind="stable")
    labels = _cast(compared.flat(), best_first, tolerances.width, tolerances.parent_width, min_similarity)

    order = best_first[np.argsort(labels[best_first], kind="stable")]
    groups = np.split(by_mass[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    parents = np.array([_middle(spectra.parent[group]) for group in groups])
    rising = np.argsort(parents, kind="stable")
    members = [groups[number] for number in rising]
    rows = [
        consensus([spectra.peaks(row) for row in group], parent, tolerances.width)
        for group, parent in zip(members, parents[rising], strict=True)
    ]
    return Clusters(members, PrmSpectra.of_rows(parents[rising], rows))


def _middle(values: Floats) -> float:
    return float(values[0] if len(values) == 1 else np.median(values))


def consensus(rows: Sequence[tuple[Array, Array]], parent: float, tolerance: float) -> tuple[Array, Array]:
    """Return the peaks that recur more often than chance allows, each with its mean score."""
    if len(rows) == 1:
        return rows[0]
    mass, score, count = merge_peaks(rows, tolerance)
    needed = least_recurrence(len(rows), chance_of_peak(count.sum() / len(rows), parent, tolerance))
    kept = np.flatnonzero((count >= needed) & (mass < parent))
    kept = kept[strongest(score[kept], int(PEAKS_PER_RESIDUE * parent / MEAN_RESIDUE))]
    return mass[kept], score[kept] / len(rows)


def chance_of_peak(peaks: float, parent: float, tolerance: float) -> float:
    """Return the probability that a spectrum with this many peaks has one at a given mass."""
    return round(min(max(peaks * 2 * tolerance / parent, 0.001), 0.5), 3)


@lru_cache(maxsize=4096)
def least_recurrence(spectra: int, chance: float) -> int:
    """Return the least k with ``P(Binomial(spectra, chance) >= k) < CHANCE``, or else ``spectra``.

    >>> least_recurrence(2, 0.05), least_recurrence(10, 0.05)
    (2, 4)
    """
    tail, log_term = 1.0, spectra * math.log1p(-chance)
    for k in range(1, spectra):
        tail -= math.exp(log_term)
        if tail < CHANCE:
            return k
        log_term += math.log((spectra - k + 1) / k * chance / (1 - chance))
    return spectra


def merge_peaks(rows: Sequence[tuple[Array, Array]], tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Return the mean mass, summed score and number of each group of peaks within ``tolerance``."""
    mass, score = (np.concatenate([row[side] for row in rows], dtype=np.float64) for side in (0, 1))
    order = np.argsort(mass, kind="stable")
    mass, score = mass[order], score[order]
    _, group = np.unique(gather(mass, np.argsort(-score, kind="stable"), tolerance), return_inverse=True)
    total = np.bincount(group, score).astype(np.float64)
    return np.bincount(group, mass * score) / total, total, np.bincount(group).astype(np.float64)


@kernel
def gather(mass: Floats, best_first: Ints, tolerance: float) -> Ints:
    """Let the best free peak take the free ones around it; return the peak that took each."""
    taker = np.empty(len(mass), np.int64)
    for peak in range(len(mass)):
        taker[peak] = -1
    for peak in best_first:
        if taker[peak] < 0:
            taker[peak] = peak
            for step in (-1, 1):
                near = peak + step
                while 0 <= near < len(mass) and taker[near] < 0 and abs(mass[near] - mass[peak]) <= tolerance:
                    taker[near] = peak
                    near += step
    return taker


@lean
def _cosine(spectra: Flat, a: int, b: int, tolerance: float) -> float:
    _, offsets, mass, score = spectra
    i, j, total = offsets[a], offsets[b], 0.0
    while i < offsets[a + 1] and j < offsets[b + 1]:
        difference = mass[i] - mass[j]
        if abs(difference) <= tolerance:
            total += score[i] * score[j]
        i += difference <= tolerance
        j += difference >= -tolerance
    return total


@kernel
def _cast(spectra: Flat, seeds: Ints, tolerance: float, parent_tolerance: float, threshold: float) -> Ints:
    """Label spectra, sorted by parent mass, by the cluster affinity search of Ben-Dor et al.

    A cluster takes in the spectrum with the highest mean similarity to it, and lets go of any whose
    mean has fallen below the threshold. So one false link cannot join two clusters.
    """
    parent = spectra.parent
    label, affinity = np.empty(len(parent), np.int64), np.empty(len(parent))
    for row in range(len(parent)):
        label[row] = -1
    name = 0
    for seed in seeds:
        while label[seed] < 0:  # A seed that its cluster lets go starts another.
            low, high = seed, seed + 1
            while low and parent[seed] - parent[low - 1] <= parent_tolerance:
                low -= 1
            while high < len(parent) and parent[high] - parent[seed] <= parent_tolerance:
                high += 1
            for row in range(low, high):
                affinity[row] = 0.0
            name, size, moved = name + 1, 0, seed
            for _ in range(4 * CORE_SIZE):
                sign = 1 if label[moved] < 0 else -1
                label[moved], size = name if sign > 0 else -1, size + sign
                for row in range(low, high):
                    if row != moved and (label[row] < 0 or label[row] == name):
                        affinity[row] += sign * _cosine(spectra, row, moved, tolerance)
                moved = _next_move(label, affinity, (low, high), name, size, threshold)
                if moved < 0 or size == CORE_SIZE:
                    break
            for row in range(low, high):
                if label[row] < 0 and affinity[row] >= threshold * size:
                    label[row] = name
    return label


@lean
def _next_move(
    label: Ints, affinity: Floats, rows: tuple[int, int], name: int, size: int, least: float
) -> int:
    """Return the worst member if it no longer fits, or else the best free spectrum if it fits, or -1."""
    worst = best = -1
    for row in range(*rows):
        if label[row] == name and (worst < 0 or affinity[row] < affinity[worst]):
            worst = row
        if label[row] < 0 and (best < 0 or affinity[row] > affinity[best]):
            best = row
    if size > 1 and affinity[worst] < least * (size - 1):
        return worst
    return best if best >= 0 and affinity[best] >= least * size else -1
