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
from mixsplit.runtime.lanes import DOUBLES, add_scaled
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
    # Rows are added in whole stretches, whose ends land past the budget, where they do no harm.
    width = 2 * budget + DOUBLES + 1
    rows, least = np.zeros(ring * width), np.empty(mass + steps[-1] + 1, np.int32)
    targets, factors = np.empty(len(steps), np.int64), np.empty(len(steps))
    for position in range(len(least)):
        least[position] = budget + 1
    rows[0], least[0] = 1.0, 0
    # Unsigned places need no test for counting from the end.
    for position in range(np.uint64(mass)):
        first = least[position]
        if first > budget:
            continue
        left, count = first + to_go[position], np.uint64(0)
        for residue in range(np.uint64(len(steps))):
            after = position + np.uint64(steps[residue])
            loss = left - gain[residue, position] - to_go[after]
            least[after] = min(least[after], loss)
            targets[count], factors[count] = (np.int64(after) & ring - 1) * width + loss, shares[residue]
            count += np.uint64(loss <= budget)
        here = (np.int64(position) & ring - 1) * width + first
        for done in range(0, budget + 1 - first, DOUBLES):
            for step in range(count):
                add_scaled(rows, targets[step] + done, here + done, factors[step])
            add_scaled(rows, here + done, here + done, -1.0)
    total = 0.0
    for probability in rows[(mass & ring - 1) * width :][: budget + 1]:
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
