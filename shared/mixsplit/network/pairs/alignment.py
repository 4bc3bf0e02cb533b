"""The anti-symmetric sparse alignment of two PRM spectra (Bandeira et al., section 3.4 and appendix).

A *point* pairs a mass x of the lighter spectrum with a mass y of the heavier one. It is *blue* if
y = x and *red* if y = x + shift. An alignment is a chain of points from (0, 0) to the two parent
masses, first blue and then red, that holds no two complements of either spectrum, and whose steps are
masses that residues can have. The best one has the highest sum of its peaks' and its steps' scores.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.compiled import inlined, kernel

MAX_POINTS = 62
"""The best points that an alignment chooses from: with the two ends, one bit each of a 64-bit set."""
MAX_STATES = 1 << 15
"""Cells of the table. Spectra need a few hundred; the bound stops contrived input from taking hours."""
TURN_COST = 2.0
"""What it costs to change diagonals between two points: most peptides of a pair differ at an end."""
STEP_BIN = 0.002
"""Width in Da of a cell in a table of steps."""


class Points(NamedTuple):
    """Points of the spectral product, with each one's peak number in the lighter and heavier spectrum."""

    light: Ints
    heavy: Ints
    x: Floats
    y: Floats
    red: Bools
    score: Floats


@kernel
def diagonal_points(
    x: Floats32, x_scores: Floats32, y: Floats32, y_scores: Floats32, shift: float, tolerance: float
) -> Points:
    """Return the points on the two diagonals; each mass of ``x`` takes its best partner on each."""
    size = 2 * len(x)
    light, heavy = np.empty(size, np.int64), np.empty(size, np.int64)
    xs, ys, red, score = np.empty(size), np.empty(size), np.empty(size, np.bool_), np.empty(size)
    count = 0
    for diagonal in range(2):
        first = 0
        for i in range(len(x)):
            wanted = x[i] + diagonal * shift
            while first < len(y) and y[first] < wanted - tolerance:
                first += 1
            best, j = -1, first
            while j < len(y) and y[j] <= wanted + tolerance:
                if best < 0 or y_scores[j] > y_scores[best]:
                    best = j
                j += 1
            if best >= 0:
                light[count], heavy[count], xs[count], ys[count] = i, best, x[i], y[best]
                red[count], score[count] = diagonal == 1, x_scores[i] + y_scores[best]
                count += 1
    return Points(light[:count], heavy[:count], xs[:count], ys[:count], red[:count], score[:count])


@inlined
def _step_score(steps: Floats32, mass: float) -> float:
    score: float = steps[min(max(int(mass / STEP_BIN), 0), len(steps) - 1)]
    return score


@kernel
def _outside_in(points: Points, parent: float) -> Ints:
    """Return the best `MAX_POINTS` points, those nearest to an end of the lighter spectrum first."""
    order, depths = np.empty(MAX_POINTS, np.int64), np.empty(MAX_POINTS)
    count = 0
    for p in range(len(points.x)):
        better = 0
        if len(points.x) > MAX_POINTS:
            for q in range(len(points.x)):
                better += points.score[q] > points.score[p] or (points.score[q] == points.score[p] and q < p)
        if better < MAX_POINTS and count < MAX_POINTS:
            depth, at = min(points.x[p], parent + WATER - points.x[p]), count
            while at and depths[at - 1] > depth:
                order[at], depths[at] = order[at - 1], depths[at - 1]
                at -= 1
            order[at], depths[at] = p, depth
            count += 1
    return order[:count]


@kernel
def _relations(
    points: Points, order: Ints, parent: float, shift: float, tolerance: float, steps: Floats32
) -> tuple[Floats, Ints]:
    """Return the score of the step from each point to each other, and each one's later complements as bits.

    After the points of ``order`` come the start and the end of the chain.
    """
    count = len(order)
    x, y, red = np.empty(count + 2), np.empty(count + 2), np.empty(count + 2, np.bool_)
    for p in range(count):
        x[p], y[p], red[p] = points.x[order[p]], points.y[order[p]], points.red[order[p]]
    x[count], y[count], red[count] = 0.0, 0.0, False
    x[count + 1], y[count + 1], red[count + 1] = parent, parent + shift, True
    links, complements = np.empty((count + 2, count + 2)), np.zeros(count + 2, np.int64)
    for p in range(count + 2):
        for q in range(count + 2):
            across, up = x[q] - x[p], y[q] - y[p]
            links[p, q] = -np.inf
            if red[q] >= red[p] and across >= 57.0 - tolerance:
                # Either peptide may be the one that carries the modification.
                links[p, q] = max(_step_score(steps, across), _step_score(steps, up))
                if red[q] != red[p] and p < count and q < count:
                    links[p, q] -= TURN_COST
            if p < q < count:
                in_light = abs(x[p] + x[q] - parent - WATER) <= tolerance
                in_heavy = abs(y[p] + y[q] - parent - shift - WATER) <= tolerance
                complements[p] |= np.int64(in_light or in_heavy) << q
    return links, complements


@kernel
def align(points: Points, parent: float, shift: float, tolerance: float, steps: Floats32) -> Ints:
    """Return the numbers of the points of the best alignment, by rising mass.

    Two chains grow from the ends towards the middle, as in the appendix. A cell holds their inner
    ends and the set of points still to come whose complement is taken. That set is the third dimension
    of the tables D2 and D3; it stays empty in D1, so one table serves for all three.

    Parameters
    ----------
    parent, shift
        The lighter peptide's residue mass, and what the heavier one has more, in Da.
    steps
        The score of a step of ``cell * STEP_BIN`` Da, or -inf to forbid it. Longer ones score as the last.
    """
    order = _outside_in(points, parent)
    links, complements = _relations(points, order, parent, shift, tolerance, steps)
    count = len(order)
    cells, scores = np.empty((MAX_STATES, 6), np.int64), np.empty(MAX_STATES)
    left, right, barred, added, before, sibling = 0, 1, 2, 3, 4, 5
    cells[0, left], cells[0, right], cells[0, barred], scores[0] = count, count + 1, 0, 0.0
    newest = np.empty(count + 2, np.int64)
    used = 1
    for p in range(count):
        on_left = 2 * points.x[order[p]] <= parent + WATER
        for end in range(count + 2):
            newest[end] = -1
        for old in range(used):
            low, high = cells[old, left], cells[old, right]
            step = links[low, p] if on_left else links[p, high]
            if step == -np.inf or cells[old, barred] >> p & 1:
                continue
            other_end = high if on_left else low
            still_barred = (cells[old, barred] | complements[p]) >> p << p
            score = scores[old] + step + points.score[order[p]]
            cell = newest[other_end]
            while cell >= 0 and cells[cell, barred] != still_barred:
                cell = cells[cell, sibling]
            if cell < 0 and used < MAX_STATES:
                cell, used = used, used + 1
                cells[cell, left], cells[cell, right] = (p, high) if on_left else (low, p)
                cells[cell, barred], cells[cell, added], scores[cell] = still_barred, p, -np.inf
                cells[cell, sibling], newest[other_end] = newest[other_end], cell
            if cell >= 0 and score > scores[cell]:
                scores[cell], cells[cell, before] = score, old

    best, highest = 0, -np.inf
    for cell in range(used):
        score = scores[cell] + links[cells[cell, left], cells[cell, right]]
        if score > highest:
            best, highest = cell, score
    chain, length = np.empty(count, np.int64), 0
    while best:
        point, at = order[cells[best, added]], length
        while at and points.x[chain[at - 1]] > points.x[point]:
            chain[at] = chain[at - 1]
            at -= 1
        chain[at], length, best = point, length + 1, cells[best, before]
    return chain[:length]
