"""Spectral stars: the ladders that a spectrum's pairs give it, turned one way and merged (section 3.5)."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.chemistry.tolerance import MAX_DA
from mixsplit.network.pairs.alignment import align, diagonal_points
from mixsplit.network.pairs.clusters import chance_of_peak, least_recurrence, merge_peaks
from mixsplit.network.pairs.finding import Pairs
from mixsplit.network.pairs.job import Job
from mixsplit.network.pairs.residues import alphabet_in
from mixsplit.network.pairs.spectra import PrmSpectra, batches, number_in, require, spectra_in
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.compiled import lean
from mixsplit.runtime.messages import Message

BATCH = 800
JUDGES = 50
"""The first ladders of a star, which decide the orientation of all others."""


@dataclass(frozen=True)
class Ladders:
    """Each pair's alignment, as the peaks that it takes from either spectrum; the first are ``blue``."""

    light: PrmSpectra
    heavy: PrmSpectra
    blue: Ints


@dataclass(frozen=True)
class Stars:
    """One star spectrum per cluster, empty where it has no pair.

    A star holds prefix masses or else their mirror images; de novo sequencing decides which.
    ``flipped`` tells whether each pair's ladder was mirrored to join the lighter cluster's star.
    """

    spectra: PrmSpectra
    degree: Ints
    flipped: Bools


def align_pairs(spectra: PrmSpectra, pairs: Pairs, job: Job) -> Ladders:
    """Align the accepted pairs."""
    tasks = (
        job.task(
            "network_align",
            f"pairs {a + 1}-{b}",
            light=spectra.take(pairs.light[a:b]).arrays(),
            heavy=spectra.take(pairs.heavy[a:b]).arrays(),
        )
        for a, b in batches(len(pairs), BATCH)
    )
    results = []
    for result in job.executor.map(tasks):
        results.append(result)
        job.progress("Aligning pairs", min(len(results) * BATCH, len(pairs)), len(pairs))
    light, heavy = (
        PrmSpectra.concatenate([PrmSpectra.checked(result[side]) for result in results])
        for side in ("light", "heavy")
    )
    return Ladders(light, heavy, np.concatenate([np.zeros(0, np.int64), *(r["blue"] for r in results)]))


def align_batch(message: Message) -> Message:
    """Handle a ``network_align`` task: align each lighter spectrum with the heavier one in its row."""
    light, heavy = spectra_in(message, "light"), spectra_in(message, "heavy")
    require(len(light) == len(heavy) and (heavy.parent >= light.parent).all(), "the spectra are not in pairs")
    tolerance = number_in(message, "tolerance", 1e-4, MAX_DA)
    steps = alphabet_in(message).steps(tolerance)
    ours, theirs, blue = [], [], []
    for row in range(len(light)):
        (x, x_scores), (y, y_scores) = light.peaks(row), heavy.peaks(row)
        shift = heavy.parent[row] - light.parent[row]
        points = diagonal_points(x, x_scores, y, y_scores, shift, tolerance)
        chain = align(points, light.parent[row], shift, tolerance, steps)
        ours.append((points.x[chain], x_scores[points.light[chain]]))
        theirs.append((points.y[chain], y_scores[points.heavy[chain]]))
        blue.append(len(chain) - np.count_nonzero(points.red[chain]))
    return {
        "light": PrmSpectra.of_rows(light.parent, ours).arrays(),
        "heavy": PrmSpectra.of_rows(heavy.parent, theirs).arrays(),
        "blue": np.array(blue, np.int64),
    }


def build_stars(spectra: PrmSpectra, pairs: Pairs, ladders: Ladders, tolerance: float) -> Stars:
    """Merge each cluster's ladders, the best pair's first."""
    centres = np.r_[pairs.light, pairs.heavy]
    order = np.lexsort((-np.r_[pairs.score, pairs.score], centres))
    rays = PrmSpectra.concatenate([ladders.light, ladders.heavy]).take(order)
    degree = np.bincount(centres, minlength=len(spectra))
    cuts = offsets_of(degree)
    flipped = np.zeros(len(order), np.bool_)
    rows: list[tuple[Array, Array]] = [(np.zeros(0), np.zeros(0))] * len(spectra)
    for centre in np.flatnonzero(degree).tolist():
        own, parent = rays.slice(cuts[centre], cuts[centre + 1]), spectra.parent[centre]
        if not len(own.mass):
            continue
        masses, flips = own.mass.astype(np.float64), np.zeros(len(own), np.bool_)
        orient(own.offsets, masses, own.score, parent, tolerance, flips)
        flipped[order[cuts[centre] : cuts[centre + 1]]] = flips
        mass, score, count = merge_peaks([(masses, own.score)], tolerance)
        # A peak of k ladders was seen in k + 1 of the star's spectra: the centre has it too.
        chance = chance_of_peak(len(spectra.peaks(centre)[0]), parent, tolerance)
        kept = count + 1 >= least_recurrence(len(own) + 1, chance)
        rows[centre] = mass[kept], score[kept]
    return Stars(PrmSpectra.of_rows(spectra.parent, rows), degree, flipped[: len(pairs)])


@lean
def orient(cuts: Ints, mass: Floats, score: Floats32, parent: float, tolerance: float, flips: Bools) -> None:
    """Solve the binary flip-cut problem greedily: mirror a ladder if it then fits the first ones better."""
    for ladder in range(1, len(flips)):
        lead = 0.0
        for peak in range(cuts[ladder], cuts[ladder + 1]):
            for earlier in range(cuts[min(ladder, JUDGES)]):
                straight = abs(mass[earlier] - mass[peak]) <= tolerance
                mirrored = abs(mass[earlier] + mass[peak] - parent - WATER) <= tolerance
                lead += score[peak] * score[earlier] * (int(mirrored) - int(straight))
        flips[ladder] = lead > 0
        if lead > 0:
            for peak in range(cuts[ladder], cuts[ladder + 1]):
                mass[peak] = parent + WATER - mass[peak]


def shift_sites(ladders: Ladders, mirrored: Bools) -> tuple[Floats, Floats]:
    """Return the prefix masses of the lighter peptide between which each pair's shift lies.

    They are the last blue and the first red point. ``mirrored`` marks the ladders of suffixes.
    """
    light, parent = ladders.light, ladders.light.parent
    padded, turn = np.r_[light.mass.astype(np.float64), 0], light.offsets[:-1] + ladders.blue
    before = np.where(ladders.blue > 0, padded[turn - 1], np.nan)
    after = np.where(turn < light.offsets[1:], padded[turn], np.nan)
    start = np.where(mirrored, parent + WATER - after, before)
    end = np.where(mirrored, parent + WATER - before, after)
    return np.where(np.isnan(start), 0.0, start), np.where(np.isnan(end), parent, end)
