"""MixGF's exact joint probability: that a random pair of peptides reaches a pair's score.

The state is a pair of prefix masses. The peptide with the lighter prefix always takes the next step, so
the two stay within one residue of each other, and every mass that they share is met as a state. There
the second peptide gives back its node's score, so that the position counts once. As in
`mixsplit.engine.mixgf.generating`, rows are indexed by the loss against the best that is still possible.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.engine.mixgf.generating import best_to_go
from mixsplit.runtime.arrays import Array, Floats, Ints
from mixsplit.runtime.compiled import kernel


class Graph(NamedTuple):
    """One peptide's side: what each step earns, the part of that owed to the mass reached, and its mass."""

    gain: Array
    node: Array
    mass: int


@kernel
def joint_tail_probability(high: Graph, low: Graph, steps: Ints, shares: Floats, threshold: int) -> float:
    """Return the total probability of the pairs of paths that score at least ``threshold`` together."""
    high_to_go, low_to_go = best_to_go(high.gain, steps, high.mass), best_to_go(low.gain, steps, low.mass)
    budget = high_to_go[0] + low_to_go[0] - threshold
    if budget < 0:
        return 0.0
    ring = steps[-1] + 1
    rows, least = np.zeros((ring * ring, budget + 1)), np.empty(ring * ring, np.int32)
    for state in range(len(least)):
        least[state] = budget + 1
    rows[0, 0], least[0] = 1.0, 0
    for mover in range(max(high.mass, low.mass)):
        # At equal masses the first peptide steps first; one that has ended waits for the other.
        for high_moves in (True, False):
            ours, theirs = (high, low) if high_moves else (low, high)
            to_go = high_to_go if high_moves else low_to_go
            start = min(mover + (not high_moves), theirs.mass)
            for waiter in range(start, min(mover + ring, theirs.mass + 1) if mover < ours.mass else start):
                stride, base = (ring, waiter % ring) if high_moves else (1, waiter % ring * ring)
                state = base + mover % ring * stride
                first = least[state]
                if first > budget:
                    continue
                row = rows[state, first:]
                for residue, step in enumerate(steps):
                    after = mover + step
                    if after > ours.mass:
                        break
                    loss = first + to_go[mover] - ours.gain[residue, mover] - to_go[after]
                    loss += low.node[after] if after == waiter else 0
                    if loss <= budget:
                        reached = base + after % ring * stride
                        least[reached] = min(least[reached], loss)
                        target = rows[reached, loss:]
                        for place in range(len(target)):
                            target[place] += shares[residue] * row[place]
                for place in range(len(row)):
                    row[place] = 0.0
                least[state] = budget + 1
    total = 0.0
    for probability in rows[high.mass % ring * ring + low.mass % ring]:
        total += probability
    return total
