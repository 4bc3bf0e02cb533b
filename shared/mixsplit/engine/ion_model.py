"""Ion models: how likely each type of ion is to give a peak of each rank, or none.

An ion scores ``log P(rank | ion) / P(rank | noise)``. There is one table for each role (the high- or a
low-abundance peptide), precursor charge class and length class.
"""

from functools import cache

import numpy as np

from mixsplit.chemistry.peptide import AMMONIA, CARBON_MONOXIDE, ISOTOPE_STEP, PROTON, WATER
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.compiled import lean

HIGH, LOW = 0, 1
ION_NAMES = ("y", "b", "y2+", "b2+", "y3+", "y+i", "b+i", "a", "y-H2O", "b-H2O", "y-NH3", "b-NH3")
IS_SUFFIX = np.array([name.startswith("y") for name in ION_NAMES])
ION_CHARGES = np.array([1, 1, 2, 2, 3, 1, 1, 1, 1, 1, 1, 1])
ION_SHIFTS = np.array([0] * 5 + [ISOTOPE_STEP] * 2 + [-CARBON_MONOXIDE] + [-WATER] * 2 + [-AMMONIA] * 2)
_PER_CHARGE = 1 / ION_CHARGES
ION_COUNT = len(ION_NAMES)
LEADING_IONS = 4
"""The first ions of the list can propose a prefix mass; the others only support one."""

RANK_CLASSES = 8
"""Ranks 1-2, 3-6, 7-14, 15-30 and so on, doubling; one more class stands for no peak."""
MISSING = RANK_CLASSES
CHARGE_CLASSES = 4
LONG_PEPTIDE_MASS = 1700.0
MODEL_SHAPE = (2, CHARGE_CLASSES, 2, ION_COUNT, RANK_CLASSES + 1)
PRIOR_WEIGHT = 60.0
"""The number of cleavage sites that the prior counts for."""


@lean
def rank_class(rank: int) -> int:
    """Return the class of a rank that counts from 0."""
    found = 0
    for bound in range(RANK_CLASSES - 1):
        found += rank + 2 >= 4 << bound
    return found


@lean
def table_for(role: int, charge: int, mass: float) -> tuple[int, int, int]:
    """Return the index of the table that serves a peptide of this charge and neutral mass."""
    return role, min(max(charge, 1), CHARGE_CLASSES) - 1, int(mass > LONG_PEPTIDE_MASS)


@lean
def ion_position(ion: int, prefix: float, parent_mass: float) -> float:
    """Return the m/z of an ion from the cleavage after ``prefix`` Da of residues."""
    mass = parent_mass - prefix if IS_SUFFIX[ion] else prefix
    position: float = (mass + ION_SHIFTS[ion]) * _PER_CHARGE[ion] + PROTON
    return position


@cache
def prior_model() -> Floats:
    """Return ``P(rank class | ion)`` from rules of thumb for collisional fragmentation."""
    #          y     b     y2+   b2+   y3+   y+i   b+i   a     y-H2O b-H2O y-NH3 b-NH3
    present = np.array([
        [0.55, 0.55, 0.01, 0.01, 0.01, 0.20, 0.15, 0.20, 0.20, 0.30, 0.15, 0.20],
        [0.70, 0.45, 0.15, 0.06, 0.01, 0.22, 0.14, 0.12, 0.14, 0.20, 0.12, 0.12],
        [0.50, 0.35, 0.35, 0.20, 0.08, 0.14, 0.10, 0.10, 0.10, 0.12, 0.08, 0.08],
        [0.35, 0.25, 0.35, 0.22, 0.22, 0.10, 0.08, 0.08, 0.07, 0.08, 0.06, 0.06],
    ])  # fmt: skip
    typical_class = np.array([2.0, 3.0, 3.0, 3.8, 3.5, 4.0, 4.5, 4.2, 4.4, 4.0, 4.4, 4.4])
    model = np.empty(MODEL_SHAPE)
    for role, seen, fainter in ((HIGH, 1.0, 0.0), (LOW, 0.75, 0.7)):
        shape = np.exp(-0.5 * ((np.arange(RANK_CLASSES) - (typical_class[:, None] + fainter)) / 1.6) ** 2)
        shape /= shape.sum(axis=1, keepdims=True)
        model[role, ..., :MISSING] = seen * present[:, None, :, None] * shape
    model[..., MISSING] = 1 - model[..., :MISSING].sum(axis=-1)
    return model


def learn_model(counts: Floats) -> Floats:
    """Return the model for counts of `MODEL_SHAPE`, smoothed in two steps.

    A table leans on the counts of its role and charge at any length, and those on the prior.
    """
    pooled = counts.sum(axis=2, keepdims=True) + PRIOR_WEIGHT * prior_model()
    smoothed = counts + PRIOR_WEIGHT * pooled / pooled.sum(axis=-1, keepdims=True)
    return np.asarray(smoothed / smoothed.sum(axis=-1, keepdims=True))
