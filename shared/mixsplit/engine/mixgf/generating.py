"""Generating functions: the exact probability that a random peptide reaches a score.

A peptide is a path from mass 0 to its own mass, one residue at a time. Residue ``a`` has the nominal mass
``steps[a]`` and the probability ``shares[a]``, and taking it at mass ``m`` earns ``gain[a, m]``.

Only the tail is computed. With ``to_go[m]`` the best score still to be had from ``m``, each step has a
loss of 0 or more against the best path, and a path reaches the threshold if its losses stay within a
budget. Rows are indexed by loss so far. For a good match the budget is small and few masses are ever
reached. Probabilities are doubles, which hold any path of up to 150 residues without underflow.
"""

import numpy as np

from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import kernel
from mixsplit.runtime.vectors import LANES, best_sums

UNREACHABLE = -(2**28)


@kernel
def best_to_go(gain: Array, steps: Ints, mass: int) -> Array:
    """Return the best score from each mass to ``mass``; it is near `UNREACHABLE` where no path leads there.

    Masses closer than the lightest residue do not depend on each other, and are done together. ``gain``
    is int16, and at least `LANES` wide.
    """
    to_go = np.empty(max(mass, LANES) + steps[-1], np.int32)
    for position in range(len(to_go)):
        to_go[position] = UNREACHABLE
    to_go[mass] = 0
    for top in range(mass, 0, -min(steps[0], LANES)):
        best_sums(to_go, max(top - LANES, 0), gain, steps)
    return to_go


@kernel
def tail_probability(
    gain: Array, steps: Ints, shares: Floats, mass: int, threshold: int, most_budget: int
) -> float:
    """Return the total probability of the paths to ``mass`` that score at least ``threshold``.

    ``steps`` is in rising order. On a full PRM spectrum this is MixGF's single probability; on that of the
    peaks which earlier peptides leave, its conditional probability. The cost grows with the budget, and
    past ``most_budget`` the answer is NaN.
    """
    to_go = best_to_go(gain, steps, mass)
    budget = to_go[0] - threshold
    if to_go[0] < UNREACHABLE // 2:
        return 0.0
    if not 0 <= budget <= most_budget:
        return 0.0 if budget < 0 else np.nan
    ring = 1
    while ring <= steps[-1]:
        ring *= 2
    rows, least = np.zeros((ring, budget + 1)), np.empty(mass + 1, np.int32)
    for position in range(mass + 1):
        least[position] = budget + 1
    rows[0, 0], least[0] = 1.0, 0
    # Unsigned places need no test for counting from the end.
    width, wrap = np.uint64(budget + 1), np.uint64(ring - 1)
    for position in range(np.uint64(mass)):
        first = least[position]
        if first > budget:
            continue
        here, left = position & wrap, first + to_go[position]
        for residue in range(np.uint64(len(steps))):
            after = position + np.uint64(steps[residue])
            loss = left - gain[residue, position] - to_go[after]
            if loss <= budget:
                least[after] = min(least[after], loss)
                share, there, shift = shares[residue], after & wrap, np.uint64(loss - first)
                for place in range(np.uint64(first), width - shift):
                    rows[there, place + shift] += share * rows[here, place]
        for place in range(np.uint64(first), width):
            rows[here, place] = 0.0
    total = 0.0
    for probability in rows[mass & ring - 1]:
        total += probability
    return total


def path_totals(steps: Ints, shares: Floats, largest: int) -> Floats:
    """Return the total probability of all paths to each mass, which makes a tail a p-value."""
    totals = np.zeros(steps[-1] + largest + steps[0] + 1)
    totals[steps[-1]] = 1.0
    for start in range(steps[-1] + 1, steps[-1] + largest + 1, steps[0]):
        masses = np.arange(start, start + steps[0])
        totals[masses] = (totals[masses[:, None] - steps] * shares).sum(axis=1)
    return totals[steps[-1] :][: largest + 1]
