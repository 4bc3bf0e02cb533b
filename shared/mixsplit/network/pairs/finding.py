"""Spectral pairs: an index finds correlated spectra, and two tests accept them (Bandeira et al., 3.3).

The correlation score of a spectrum with another is the sum of its peaks on the blue or the red diagonal.
The ratio test asks that this be a fair share of each spectrum's total. The significance test asks that
the pair stand out among all the pairs of the sample.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.chemistry.tolerance import MAX_DA
from mixsplit.network.pairs.alignment import align, diagonal_points
from mixsplit.network.pairs.job import Job
from mixsplit.network.pairs.residues import Alphabet, alphabet_in
from mixsplit.network.pairs.significance import LOOSEST, fit_null, least_null, pair_q_values
from mixsplit.network.pairs.spectra import MEAN_RESIDUE, Flat, PrmSpectra, batches, number_in, spectra_in
from mixsplit.runtime.arrays import Array, Bools, Floats, Floats32, Ints
from mixsplit.runtime.compiled import kernel, lean
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tables import Table, column

PAIRED_PER_RESIDUE = 5
BLOCK = 800
NULL_SAMPLE = 20_000
DISPLACEMENTS = (7.0, 9.0, 11.0, 13.0, 21.0, 23.0, 25.0, 31.0)
"""Distances in Da at which a fragment has no satellite."""
DISPLACED_SAMPLE = 500
ALIGNED_PER_SPECTRUM = 60
"""About this many unrelated partners of a spectrum are aligned, however large the sample."""
_OURS, _THEIRS = range(2)
Windows = tuple[Ints, Ints]
"""The range of heavier spectra that each lighter one may pair with."""


@dataclass(frozen=True, eq=False)
class Pairs(Table):
    """Pairs of clusters, with the share of each one's score that lies on the two diagonals."""

    light: Ints = column("<i8")
    heavy: Ints = column("<i8")
    light_ratio: Floats = column("<f8")
    heavy_ratio: Floats = column("<f8")
    score: Floats = column("<f8")
    q_value: Floats = column("<f8")


def pairing_form(spectra: PrmSpectra) -> PrmSpectra:
    """Keep each spectrum's best peaks, scaled so that those of its two ladders would score 1 on average."""
    owners, ranks = spectra.owners(), spectra.ranks()
    lengths = spectra.parent / MEAN_RESIDUE
    ladders = ranks < 2 * lengths[owners]
    level = spectra.totals(spectra.score * ladders) / np.maximum(spectra.totals(ladders), 1)
    return spectra.keeping(ranks < PAIRED_PER_RESIDUE * lengths[owners], spectra.score / level[owners])


def find_pairs(
    spectra: PrmSpectra, differ: Callable[[Ints, Ints], Bools], job: Job
) -> tuple[Pairs, int, int]:
    """Return the accepted pairs, the number within the mass window, and the number that were aligned.

    ``spectra`` are in `pairing_form`, by rising parent mass. Shifts under three tolerances are left
    out, since their two diagonals cannot be told apart. So are pairs unless ``differ`` holds for them.
    """
    settings, tolerance, alphabet = job.settings, job.tolerances.width, job.alphabet
    first, last = _windows(spectra.parent, spectra.parent, 3 * tolerance, settings.max_shift)
    possible = int((last - first).sum())
    if not possible:
        return Pairs.of(), 0, 0
    sample = _sample(spectra, first, last, tolerance, alphabet, settings.seed)
    least = least_null(_displaced_scores(spectra, sample, tolerance, alphabet))
    null = fit_null(sample.score, least)
    spared = 1 - ALIGNED_PER_SPECTRUM * len(spectra) / possible
    common = {
        "max_shift": settings.max_shift,
        "min_ratio": settings.min_ratio,
        "min_sum": float(np.quantile(sample.light_ratio + sample.heavy_ratio, spared)) if spared > 0 else 0.0,
        "min_score": max(null.score_at(LOOSEST), least.score_at(LOOSEST)),
    }
    blocks = list(_block_pairs(first, last))
    tasks = (
        job.task(
            "network_pairs",
            f"clusters {a[0] + 1}-{a[1]} with {b[0] + 1}-{b[1]}",
            light=spectra.slice(*a).arrays(),
            heavy=spectra.slice(*b).arrays(),
            **common,
        )
        for a, b in blocks
    )
    parts, aligned = [], 0
    for (a, b), result in zip(blocks, job.executor.map(tasks), strict=True):
        found = Pairs.checked(result["pairs"]).arrays()
        parts.append(Pairs(**found | {"light": found["light"] + a[0], "heavy": found["heavy"] + b[0]}))
        aligned += result["aligned"]
        job.progress("Finding pairs", len(parts), len(blocks))
    pairs = Pairs.concatenate(parts)
    pairs = pairs.take(np.flatnonzero(differ(pairs.light, pairs.heavy)))
    p_values = np.maximum(null.p_values(pairs.score), least.p_values(pairs.score))
    pairs.q_value[:] = pair_q_values(pairs.light, pairs.heavy, p_values, first, last)
    order = np.lexsort((pairs.heavy, pairs.light))
    return pairs.take(order[pairs.q_value[order] <= settings.pair_fdr]), possible, aligned


def _windows(light: Floats, heavy: Floats, min_shift: float, max_shift: float) -> Windows:
    first = np.searchsorted(heavy, light + min_shift, "right")
    return first, np.maximum(np.searchsorted(heavy, light + max_shift, "right"), first)


def _block_pairs(first: Ints, last: Ints) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    for start, stop in batches(len(first), BLOCK):
        for other in range(first[start], last[stop - 1], BLOCK):
            yield (start, stop), (other, min(other + BLOCK, last[stop - 1]))


def _sample(
    spectra: PrmSpectra, first: Ints, last: Ints, tolerance: float, alphabet: Alphabet, seed: int
) -> Pairs:
    """Score a random sample of the pairs within the window."""
    ends = np.cumsum(last - first)
    drawn = np.random.default_rng(seed).choice(ends[-1], min(ends[-1], NULL_SAMPLE), replace=False)
    light = np.searchsorted(ends, drawn, "right")
    return score_pairs(spectra, spectra, light, last[light] - (ends[light] - drawn), tolerance, alphabet)


def _displaced_scores(spectra: PrmSpectra, sample: Pairs, tolerance: float, alphabet: Alphabet) -> Floats:
    """Score some pairs with the heavier spectrum's peaks moved, so that they match by chance alone."""
    light, heavy = (spectra.take(rows[:DISPLACED_SAMPLE]) for rows in (sample.light, sample.heavy))
    moved, rows = (replace(heavy, mass=heavy.mass + step) for step in DISPLACEMENTS), np.arange(len(light))
    return np.concatenate([score_pairs(light, one, rows, rows, tolerance, alphabet).score for one in moved])


def pair_batch(message: Message) -> Message:
    """Handle a ``network_pairs`` task: find the likely pairs between two blocks of spectra."""
    light, heavy = spectra_in(message, "light"), spectra_in(message, "heavy")
    tolerance = number_in(message, "tolerance", 1e-4, MAX_DA)
    min_ratio, min_sum = number_in(message, "min_ratio", 1e-3, 1), number_in(message, "min_sum", 0, 2)
    min_score = number_in(message, "min_score", -100, 100)
    windows = _windows(light.parent, heavy.parent, 3 * tolerance, number_in(message, "max_shift", 0, 1000))
    a, b = correlated(light, heavy, windows, tolerance, min_ratio, min_sum)
    pairs = score_pairs(light, heavy, a, b, tolerance, alphabet_in(message))
    passed = (np.minimum(pairs.light_ratio, pairs.heavy_ratio) >= min_ratio) & (pairs.score >= min_score)
    return {"pairs": pairs.take(np.flatnonzero(passed)).arrays(), "aligned": len(pairs)}


class _Postings(NamedTuple):
    """The heavier spectra's peaks in the index, and the range of them that each lighter peak meets."""

    owners: Ints
    shares: Floats32
    starts: Ints
    stops: Ints


def correlated(
    light: PrmSpectra, heavy: PrmSpectra, windows: Windows, tolerance: float, min_ratio: float, min_sum: float
) -> tuple[Ints, Ints]:
    """Return the pairs whose ratios may each reach ``min_ratio`` and together ``min_sum``.

    The index lists the heavier spectra's peaks by their distance from the start, for the blue diagonal,
    and from the end, for the red one. A peak on both counts twice, so no pair that passes is lost.
    """
    light_shares, owners = _shares(light), heavy.owners()
    sums = np.zeros((len(light), len(heavy), 2), np.float32)
    for from_end in (0, 1):
        keys = heavy.mass - from_end * heavy.parent[owners]
        wanted = light.mass - from_end * light.parent[light.owners()]
        order, asking = np.argsort(keys, kind="stable"), np.argsort(wanted)
        starts, stops = np.empty((2, len(wanted)), np.int64)
        starts[asking] = np.searchsorted(keys[order], wanted[asking] - tolerance - 1e-6)
        stops[asking] = np.searchsorted(keys[order], wanted[asking] + tolerance + 1e-6)
        postings = _Postings(owners[order], _shares(heavy)[order], starts, stops)
        _add_postings(light.offsets, light_shares, postings, sums)
    passed = np.empty(sums.shape[:2], np.bool_)
    _mark(sums, *windows, min_ratio - 1e-5, min_sum - 1e-5, passed)
    return np.divmod(np.flatnonzero(passed), max(len(heavy), 1))


def _shares(spectra: PrmSpectra) -> Floats32:
    return (spectra.score / spectra.totals(spectra.score)[spectra.owners()]).astype(np.float32)


@lean
def _add_postings(offsets: Ints, shares: Floats32, postings: _Postings, sums: Array) -> None:
    owners, theirs, starts, stops = postings
    for row in range(len(offsets) - 1):
        for peak in range(offsets[row], offsets[row + 1]):
            share = shares[peak]
            for posting in range(np.uint64(starts[peak]), np.uint64(stops[peak])):
                other = np.uint64(owners[posting])
                sums[row, other, _OURS] += share
                sums[row, other, _THEIRS] += theirs[posting]


@lean
def _mark(sums: Array, first: Ints, last: Ints, min_ratio: float, min_sum: float, passed: Bools) -> None:
    for row in range(passed.shape[0]):
        for other in range(passed.shape[1]):
            ours, theirs = sums[row, other, _OURS], sums[row, other, _THEIRS]
            in_window = (first[row] <= other) & (other < last[row])
            passed[row, other] = in_window & (min(ours, theirs) >= min_ratio) & (ours + theirs >= min_sum)


def score_pairs(
    light: PrmSpectra, heavy: PrmSpectra, a: Ints, b: Ints, tolerance: float, alphabet: Alphabet
) -> Pairs:
    """Align the pairs ``(a, b)``, and return their ratios and scores.

    The score adds the two ratios to the aligned points, each counted by its weaker peak. The points are
    divided by the fourth root of the expected number of residues, which makes chance alike at every mass.
    """
    ours, theirs, aligned = _correlate(light.flat(), heavy.flat(), a, b, tolerance, alphabet.steps(tolerance))
    ours /= np.maximum(light.totals(light.score)[a], 1e-9)
    theirs /= np.maximum(heavy.totals(heavy.score)[b], 1e-9)
    length = np.sqrt((light.parent[a] + WATER) * (heavy.parent[b] + WATER)) / MEAN_RESIDUE
    score = aligned / length**0.25 + ours + theirs
    return Pairs.of(light=a, heavy=b, light_ratio=ours, heavy_ratio=theirs, score=score)


@kernel
def _correlate(light: Flat, heavy: Flat, a: Ints, b: Ints, tolerance: float, steps: Floats32) -> Floats:
    """Return three rows: each pair's two correlation scores, and its aligned points' weaker peak."""
    sums = np.empty((3, len(a)))
    our_pair, their_pair = np.zeros(len(light.mass), np.int64), np.zeros(len(heavy.mass), np.int64)
    for pair in range(len(a)):
        i, j = light.offsets[a[pair]], heavy.offsets[b[pair]]
        ours, theirs = slice(i, light.offsets[a[pair] + 1]), slice(j, heavy.offsets[b[pair] + 1])
        x_scores, y_scores = light.score[ours], heavy.score[theirs]
        parent = light.parent[a[pair]]
        shift = heavy.parent[b[pair]] - parent
        points = diagonal_points(light.mass[ours], x_scores, heavy.mass[theirs], y_scores, shift, tolerance)
        our_sum = their_sum = aligned = 0.0
        for point in range(len(points.x)):
            x, y = points.light[point], points.heavy[point]
            our_sum += x_scores[x] * (our_pair[i + x] <= pair)
            their_sum += y_scores[y] * (their_pair[j + y] <= pair)
            our_pair[i + x] = their_pair[j + y] = pair + 1
        for point in align(points, parent, shift, tolerance, steps):
            aligned += min(x_scores[points.light[point]], y_scores[points.heavy[point]])
        sums[0, pair], sums[1, pair], sums[2, pair] = our_sum, their_sum, aligned
    return sums
