"""The spectrum graph, its optimal and suboptimal paths, and the tags along them (section 4).

Nodes are prefix masses, from 0 to the parent mass. An edge spans one residue, two residues with a
missing peak between them, three at a terminus, or a gap of any mass. A path's score is a log-odds.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import inlined, kernel, lean

TAG_REACH = 15.0
"""A tag lies on a path that is at most this far below the best."""
RESIDUE_BITS = 6
# Each depth of the search for tags keeps its node, the next node and word to try, and the residues so far.
_NODE, _NEXT, _WORD, _RESIDUES, _SIZE = range(5)


class Words(NamedTuple):
    """Strings of residues that can fill an edge, each with `RESIDUE_BITS` bits a residue.

    The first ``inner`` words serve inner edges, and the rest those at a terminus; each part rises in mass.
    ``gaps`` scores a gap of each mass, in cells of ``gap_cell`` Da.
    """

    inner: int
    mass: Floats
    residues: Ints
    size: Ints
    score: Floats
    gaps: Floats
    gap_cell: float


class Graph(NamedTuple):
    """For nodes i < j: the edge's score with node j's own, its words ``low:high``, and the best or -1."""

    mass: Floats
    node_score: Floats
    score: Floats
    low: Ints
    high: Ints
    word: Ints


class Wanted(NamedTuple):
    """The ``most`` tags of a ``length``, on paths that score above ``floor``."""

    length: int
    floor: float
    most: int


def unpack(tags: Ints, length: int) -> Ints:
    """Return the numbers that are packed into each tag, the first residue's first."""
    return tags[:, None] >> _shifts(length) & (1 << RESIDUE_BITS) - 1


def pack(residues: Array) -> Ints:
    """Return the tag of each row of numbers."""
    return np.asarray(residues.astype(np.int64) @ (1 << _shifts(residues.shape[1])))


def _shifts(length: int) -> Ints:
    return RESIDUE_BITS * np.arange(length - 1, -1, -1)


@inlined
def _word_score(words: Words, word: int, span: float, tolerance: float) -> float:
    error: float = (span - words.mass[word]) / tolerance
    score: float = words.score[word]
    return score - 2 * error * error


@inlined
def _first_above(masses: Floats, start: int, stop: int, mass: float) -> int:
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (start, middle) if masses[middle] > mass else (middle + 1, stop)
    return start


@lean
def connect(graph: Graph, words: Words, tolerance: float) -> None:
    """Fill in the edges between the nodes of ``graph``."""
    count = len(graph.mass)
    for i in range(count):
        low = high = 0
        for j in range(i + 1, count):
            span = graph.mass[j] - graph.mass[i]
            if i == 0 or j == count - 1:
                low = _first_above(words.mass, words.inner, len(words.mass), span - tolerance)
                high = _first_above(words.mass, low, len(words.mass), span + tolerance)
            while low < words.inner and words.mass[low] <= span - tolerance:
                low += 1
            while high < words.inner and words.mass[high] <= span + tolerance:
                high += 1
            best, best_word = words.gaps[min(int(span / words.gap_cell + 0.5), len(words.gaps) - 1)], -1
            for word in range(low, high):
                score = _word_score(words, word, span, tolerance)
                if score > best:
                    best, best_word = score, word
            graph.score[i, j], graph.word[i, j] = best + graph.node_score[j], best_word
            graph.low[i, j], graph.high[i, j] = low, high


@lean
def rank_paths(graph: Graph, scores: Floats, links: Ints) -> None:
    """Find each node's best paths from the start: their scores, and the node and rank that each came from."""
    kept = scores.shape[1]
    for j in range(len(graph.mass)):
        for rank in range(kept):
            scores[j, rank] = 0.0 if j == 0 and rank == 0 else -np.inf
        for i in range(j - 1, -1, -1):
            for rank in range(kept):
                score, at = scores[i, rank] + graph.score[i, j], kept - 1
                if not score > scores[j, at]:
                    break
                while at and scores[j, at - 1] < score:
                    scores[j, at], links[j, at] = scores[j, at - 1], links[j, at - 1]
                    at -= 1
                scores[j, at], links[j, at] = score, i * kept + rank


@kernel
def best_tags(
    graph: Graph, words: Words, tolerance: float, before: Floats, wanted: Wanted
) -> tuple[Floats, Ints]:
    """Return the tags on the best paths: their scores, and rows of residues, first node and last node.

    A tag scores as the best path through it, with its gaps filled as it fills them. ``before`` is each
    node's best score from the start. With the best score to the end it bounds a depth-first search, so
    the tags of all suboptimal paths are found without listing the paths.
    """
    (length, floor, most), count = wanted, len(graph.mass)
    after = np.zeros(count)
    for i in range(count - 2, -1, -1):
        after[i] = -np.inf
        for j in range(i + 1, count):
            after[i] = max(after[i], graph.score[i, j] + after[j])
    scores, tags, found, worst = np.empty(most), np.empty((most, 3), np.int64), 0, 0
    stack, reached = np.empty((length + 1, 5), np.int64), np.empty(length + 1)
    for start in range(count - 1):
        depth = 0
        stack[0, _NODE], stack[0, _NEXT], reached[0] = start, start + 1, before[start]
        stack[0, _WORD] = stack[0, _RESIDUES] = stack[0, _SIZE] = 0
        while depth >= 0:
            i, j = stack[depth, _NODE], stack[depth, _NEXT]
            if j == count or graph.low[i, j] == len(words.mass):
                depth -= 1
                continue
            if i > 0 and j < count - 1 and graph.low[i, j] == words.inner:
                stack[depth, _NEXT] = count - 1  # Only a word at the terminus can reach further.
                continue
            word = max(stack[depth, _WORD], graph.low[i, j])
            if word >= graph.high[i, j] or reached[depth] + graph.score[i, j] + after[j] <= floor:
                stack[depth, _NEXT], stack[depth, _WORD] = j + 1, 0
                continue
            stack[depth, _WORD] = word + 1
            score = reached[depth] + graph.node_score[j]
            score += _word_score(words, word, graph.mass[j] - graph.mass[i], tolerance)
            residues = stack[depth, _RESIDUES] << RESIDUE_BITS * words.size[word] | words.residues[word]
            size = stack[depth, _SIZE] + words.size[word]
            if size > length or score + after[j] <= floor:
                continue
            if size < length:
                depth += 1
                stack[depth, _NODE], stack[depth, _NEXT], stack[depth, _WORD] = j, j + 1, 0
                stack[depth, _RESIDUES], stack[depth, _SIZE], reached[depth] = residues, size, score
                continue
            at, found = (found, found + 1) if found < most else (worst, found)
            scores[at], tags[at, 0], tags[at, 1], tags[at, 2] = score + after[j], residues, start, j
            if found == most:
                for other in range(most):
                    worst = other if scores[other] < scores[worst] else worst
                floor = scores[worst]
    return scores[:found], tags[:found]
