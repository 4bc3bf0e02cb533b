"""Mass patterns: a protein's cumulative residue masses, from either terminus.

Masses are whole microdaltons, so a difference is the same wherever a protein lies in its shard.
Proteins travel as one text with `BREAK` between them. Like any letter of unknown mass, a break weighs
more than any fragment, so no alignment crosses it.
"""

from collections.abc import Iterable

import numpy as np

from mixsplit.chemistry.peptide import RESIDUE_MASSES
from mixsplit.runtime.arrays import Array, Ints, offsets_of

MICRO = 1_000_000
BREAK = b"*"
BREAK_MASS = 20_000 * MICRO
LIGHTEST_RESIDUE = 50 * MICRO
N_TERMINAL, C_TERMINAL = TERMINI = (0, 1)


def residue_table(shifts: Iterable[tuple[str, float]] = ()) -> Ints:
    """Return the mass of each byte of a text, with these shifts in Da added to their residues."""
    masses = dict(RESIDUE_MASSES)
    for letter, shift in shifts:
        masses[letter] += shift
    table = np.full(256, BREAK_MASS, np.int64)
    table[[ord(letter) for letter in masses]] = [round(mass * MICRO) for mass in masses.values()]
    return table


def mass_patterns(text: Array, table: Ints) -> Ints:
    """Return the two rising patterns of a text, in the order of `TERMINI`.

    Point ``k`` is the mass of the first ``k`` letters, or of the last ``k``. The pattern of a higher
    fragment charge is this one divided by the charge; we multiply the peaks instead.

    >>> mass_patterns(np.frombuffer(b"GA", np.uint8), residue_table()) // MICRO
    array([[  0,  57, 128],
           [  0,  71, 128]])
    """
    prefixes = offsets_of(table[text])
    return np.stack([prefixes, prefixes[-1] - prefixes[::-1]])
