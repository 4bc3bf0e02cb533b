"""De novo sequencing of stars: gapped sequences, and the tags that they expand to (section 4)."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.chemistry.tolerance import MAX_DA
from mixsplit.network.pairs.alignment import align, diagonal_points
from mixsplit.network.pairs.job import Job
from mixsplit.network.pairs.residues import Alphabet, alphabet_in
from mixsplit.network.pairs.spectra import SCORE_WEIGHT, PrmSpectra, batches, number_in, require, spectra_in
from mixsplit.network.sequencing.graph import (
    TAG_REACH,
    Graph,
    Wanted,
    Words,
    best_tags,
    connect,
    pack,
    rank_paths,
    unpack,
)
from mixsplit.network.sequencing.words import CUT_COST, scored_words
from mixsplit.network.settings import MAX_TAGS
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints, offsets_of
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tables import Table, column, offsets

STAR_BONUS, MIRROR_SCORE = 2.0, -1.0
"""What a peak of the star gains in the spectrum graph, and what its mirror image scores."""
SUBOPTIMAL = 0.85
"""Paths are reported down to this share of the best one's peak score."""
MOST_PATHS = 10
BATCH = 300


@dataclass(frozen=True, eq=False)
class Readings(Table):
    """What was read from each spectrum, the best first.

    ``mirrored`` tells that its star held suffixes. A tag is one letter in each `RESIDUE_BITS` bits,
    and spans the prefix masses from ``tag_start`` to ``tag_end``.
    """

    mirrored: Bools = column("?")
    tag_offsets: Ints = offsets()
    tag: Ints = column("<i8", "tag_offsets")
    tag_score: Array = column("<f4", "tag_offsets")
    tag_start: Array = column("<f4", "tag_offsets")
    tag_end: Array = column("<f4", "tag_offsets")


GappedSequence = tuple[float, str]
"""A path's score and its spelling."""


def spell_tags(tags: Ints, length: int) -> Array:
    """Return tags as text."""
    distinct, places = np.unique(tags, return_inverse=True)
    letters = (unpack(distinct, length) + ord("A")).astype(np.uint8)
    texts = np.array(letters.view(f"S{length}").ravel().astype(str).tolist(), object)
    return np.asarray(texts[places])


def sequence_spectra(
    spectra: PrmSpectra, stars: PrmSpectra, job: Job
) -> tuple[Readings, list[list[GappedSequence]]]:
    """Return each spectrum's tags and, if it has a star, its gapped sequences with their scores."""
    common = {"tag_length": job.settings.tag_length, "max_tags": job.settings.max_tags}
    tasks = (
        job.task(
            "network_sequence",
            f"stars {a + 1}-{b}",
            spectra=spectra.slice(a, b).arrays(),
            stars=stars.slice(a, b).arrays(),
            **common,
        )
        for a, b in batches(len(spectra), max(min(BATCH, BATCH * 100 // job.settings.max_tags), 1))
    )
    parts, paths = [], []
    for result in job.executor.map(tasks):
        parts.append(Readings.checked(result["readings"]))
        paths += [[(score, text) for score, text in found] for found in result["paths"]]
        job.progress("Sequencing", len(paths), len(spectra))
    return Readings.concatenate(parts), paths


@dataclass(frozen=True)
class _Reader:
    alphabet: Alphabet
    words: Words
    tolerance: float
    tag_length: int
    max_tags: int


@dataclass(frozen=True)
class _Ranked:
    """A spectrum graph with each node's best paths."""

    graph: Graph
    scores: Floats
    links: Ints

    @property
    def best(self) -> float:
        return float(self.scores[-1, 0])


def sequence_batch(message: Message) -> Message:
    """Handle a ``network_sequence`` task."""
    spectra, stars = spectra_in(message, "spectra"), spectra_in(message, "stars")
    require(np.array_equal(spectra.parent, stars.parent), "the stars are not those of the spectra")
    tolerance, alphabet = number_in(message, "tolerance", 1e-4, MAX_DA), alphabet_in(message)
    length = int(number_in(message, "tag_length", 1, 10))
    most = int(number_in(message, "max_tags", 1, MAX_TAGS))
    reader = _Reader(alphabet, scored_words(alphabet, tolerance), tolerance, length, most)
    steps = alphabet.steps(tolerance)
    mirrored, tags, paths = [], [], []
    for row, parent in enumerate(spectra.parent):
        (mass, score), ladder = spectra.peaks(row), stars.peaks(row)[0].astype(np.float64)
        is_star = len(ladder) > 0
        if not is_star:
            # A spectrum's alignment with itself is its best anti-symmetric path; no mass is red.
            points = diagonal_points(mass, score, mass, score, 2 * parent, tolerance)
            ladder = points.x[align(points, parent, 0.0, tolerance, steps)]
        ways = [
            _ranked(*_nodes(mass, score, way, parent, tolerance), reader, MOST_PATHS if is_star else 1)
            for way in (ladder, parent + WATER - ladder)
        ]
        mirrored.append(ways[1].best > ways[0].best)
        tags.append(_tags(ways[::-1] if mirrored[-1] else ways, reader))
        paths.append(_paths(ways[mirrored[-1]], reader) if is_star else [])
    tag, score, start, end = (np.concatenate([row[n] for row in tags] or [np.zeros(0)]) for n in range(4))
    cuts = offsets_of([len(row[0]) for row in tags])
    readings = Readings.of(
        mirrored=mirrored, tag_offsets=cuts, tag=tag, tag_score=score, tag_start=start, tag_end=end
    )
    return {"readings": readings.arrays(), "paths": paths}


def _nodes(
    mass: Array, score: Array, ladder: Floats, parent: float, tolerance: float
) -> tuple[Floats, Floats]:
    """Return a spectrum's peaks as nodes: the ladder's gain, and their mirror images lose."""
    in_ladder = (np.abs(mass[:, None] - ladder) <= tolerance).any(axis=1)
    in_mirror = (np.abs(mass[:, None] + ladder - parent - WATER) <= tolerance).any(axis=1)
    own = SCORE_WEIGHT * score
    weighed = np.where(in_ladder, own + STAR_BONUS, np.where(in_mirror, MIRROR_SCORE, own))
    return np.concatenate([[0.0], mass, [parent]]), np.concatenate([[0.0], weighed, [CUT_COST]])


def _ranked(mass: Floats, score: Floats, reader: _Reader, paths: int) -> _Ranked:
    count = len(mass)
    graph = Graph(mass, score, np.empty((count, count)), *np.empty((3, count, count), np.int64))
    connect(graph, reader.words, reader.tolerance)
    ranked = _Ranked(graph, np.empty((count, paths)), np.empty((count, paths), np.int64))
    rank_paths(graph, ranked.scores, ranked.links)
    return ranked


def _tags(ways: list[_Ranked], reader: _Reader) -> tuple[Array, ...]:
    """Return the best distinct tags of both orientations, the better of which comes first."""
    wanted, found = Wanted(reader.tag_length, ways[0].best - TAG_REACH, 3 * reader.max_tags // 2), []
    for way in ways:
        before = np.ascontiguousarray(way.scores[:, 0])
        scores, tags = best_tags(way.graph, reader.words, reader.tolerance, before, wanted)
        residues, first, last = tags.T
        found.append((residues, scores, way.graph.mass[first], way.graph.mass[last]))
    residues, score, start, end = map(np.concatenate, zip(*found, strict=True))
    tag = pack(reader.alphabet.letters[unpack(residues, reader.tag_length)] - ord("A"))
    order = np.lexsort((start, -score.round(6)))
    best = order[np.sort(np.unique(tag[order], return_index=True)[1])[: reader.max_tags]]
    return tag[best], score[best], start[best], end[best]


def _paths(way: _Ranked, reader: _Reader) -> list[list[float | str]]:
    """Spell the optimal and the suboptimal paths, with each gap as its mass in brackets."""
    graph, letters = way.graph, reader.alphabet.letters.tobytes().decode()
    digits = 1 if reader.tolerance > 0.1 else 3
    found: dict[str, float] = {}
    optimal = None
    for rank in np.flatnonzero(way.scores[-1] > -np.inf).tolist():
        total, node, parts, explained = way.scores[-1, rank], len(graph.mass) - 1, [], 0.0
        while node:
            before, rank = divmod(way.links.item(node, rank), way.links.shape[1])
            word = graph.word.item(before, node)
            is_residue = word >= 0 and reader.words.size[word] == 1
            span = graph.mass.item(node) - graph.mass.item(before)
            parts.append(letters[reader.words.residues[word]] if is_residue else f"[{span:.{digits}f}]")
            explained, node = explained + graph.node_score.item(before), before
        optimal = explained if optimal is None else optimal
        if explained >= SUBOPTIMAL * optimal or not found:
            found.setdefault("".join(reversed(parts)), float(total))
    return [[score, text] for text, score in found.items()]
