"""From a PRM spectrum to whole-number scores for every step that a peptide can take.

A step earns the score of the mass that it reaches, less the cost of a cleavage site without ions. At high
resolution it also earns a bonus if the accurate masses at its two ends differ by its residue, and a
penalty if they do not. That keeps the graph at one node per Da and still uses the accuracy.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.engine.mixgf.generating import path_totals
from mixsplit.engine.mixgf.prm import CLUSTER_WIDTH, NOMINAL_SCALE, Prm, nominal
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import lean

MOST_RESIDUES = 30
HEAVIEST_RESIDUE = 700
HEAVIEST_PEPTIDE = 20_000
_SETTLED_MASS = 3000


class RandomPeptides(NamedTuple):
    """The residues of a random peptide in rising mass, and the probability of reaching each mass."""

    steps: Ints
    defects: Floats32
    shares: Floats
    totals: Floats


class StepScores(NamedTuple):
    """What a step earns beside its node, as its accurate masses agree within ``reach``, or one is unknown.

    The scores are as narrow as the gains, which keeps `fill_graph` from widening its vectors.
    """

    unknown: np.int16
    agreeing: np.int16
    disagreeing: np.int16
    reach: float


def random_peptides(residue_masses: Floats, residue_shares: Floats) -> RandomPeptides:
    """Return the commonest residues, modified or not, with those of one mass counted together."""
    return _random_peptides(residue_masses.tobytes(), residue_shares.tobytes())


@lru_cache(8)
def _random_peptides(masses_bytes: bytes, shares_bytes: bytes) -> RandomPeptides:
    masses, kind = np.unique(np.frombuffer(masses_bytes).round(4), return_inverse=True)
    shares: Array = np.bincount(kind, np.frombuffer(shares_bytes))
    shares[(masses < 1) | (masses > HEAVIEST_RESIDUE)] = 0
    kept = np.sort(np.argsort(-shares, kind="stable")[: max(min(np.count_nonzero(shares), MOST_RESIDUES), 1)])
    masses, shares = masses[kept].clip(1, HEAVIEST_RESIDUE), shares[kept] + 1e-12
    steps, shares = (masses * NOMINAL_SCALE + 0.5).astype(np.int64), shares / shares.sum()
    return RandomPeptides(
        steps, (masses - steps).astype(np.float32), shares, path_totals(steps, shares, _SETTLED_MASS)
    )


@lean
def step_scores(empty_site: float, tolerance: float) -> StepScores:
    """Return the scores of steps, given the log-odds of a site with no ions and the tolerance in Da."""
    by_chance, site = 0.1 + 2 * tolerance / CLUSTER_WIDTH, np.rint(empty_site)
    if by_chance > 0.6:
        return StepScores(np.int16(site), np.int16(site), np.int16(site), tolerance)
    agreeing, disagreeing = np.rint(np.log(0.9 / by_chance)), np.rint(np.log(0.1 / (1 - by_chance)))
    return StepScores(np.int16(site), np.int16(site + agreeing), np.int16(site + disagreeing), tolerance)


@lean
def nominal_mass(prefixes: Floats) -> int:
    """Return the sum of a peptide's nominal residue masses, given its `fill_prefixes`."""
    mass = 0
    for site in range(1, len(prefixes)):
        mass += max(nominal(prefixes[site] - prefixes[site - 1] - WATER * (site == len(prefixes) - 1)), 1)
    return mass


@lean
def _edge(before: float, after: float, defect: np.float32, scores: StepScores) -> np.int16:
    """Return a step's score beside its node; an end without evidence is NaN, and compares as neither."""
    error, reach = abs(after - before - defect), np.float32(scores.reach)
    unless_apart = scores.agreeing if error <= reach else scores.unknown
    return scores.disagreeing if error > reach else unless_apart


@lean
def fill_graph(
    prm: Prm, prefixes: Floats, residues: RandomPeptides, scores: StepScores, node: Array, gain: Array
) -> int:
    """Set the nodes and gains for peptides of this one's mass, and return its own score."""
    mass = nominal_mass(prefixes)
    prm.defect[0], prm.defect[mass], prm.score[mass] = 0.0, prefixes[-1] - WATER - mass, 0.0
    for position in range(mass + 1):
        node[position] = np.int16(prm.score[position] + np.float32(0.5))
    for residue, step in enumerate(residues.steps):
        before, after, reached, earned = prm.defect, prm.defect[step:], node[step:], gain[residue]
        defect = residues.defects[residue]
        for position in range(mass + 1 - step):
            earned[position] = reached[position] + _edge(before[position], after[position], defect, scores)
    position = total = 0
    for site in range(1, len(prefixes)):
        accurate = prefixes[site] - prefixes[site - 1] - WATER * (site == len(prefixes) - 1)
        step = max(nominal(accurate), 1)
        own = _edge(prm.defect[position], prm.defect[position + step], np.float32(accurate - step), scores)
        position, total = position + step, total + node[position + step] + own
    return total
