"""PRM spectra as a table, and the checks on the messages that carry them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from mixsplit.errors import ExecutionError
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tables import Table, column, offsets

MEAN_RESIDUE = 110.0
"""Da; a parent mass over this is the expected number of residues."""
LIGHTEST, HEAVIEST = 300.0, 6000.0
"""The peptide masses, in Da, that a network takes."""
SCORE_WEIGHT = 0.6
"""A PRM score adds its ions as if they were independent. Times this, it serves as a log-odds."""
MOST_PEAKS = 500
T = TypeVar("T", bound=Table)


class Flat(NamedTuple):
    """The columns of `PrmSpectra`, as kernels take them."""

    parent: Floats
    offsets: Ints
    mass: Floats32
    score: Floats32


@dataclass(frozen=True, eq=False)
class PrmSpectra(Table):
    """Scored prefix residue masses, rising within each spectrum. ``parent`` is the sum of all residues.

    Every cleavage tends to appear twice: at its prefix mass x, and mirrored at ``parent + WATER - x``.
    """

    parent: Floats = column("<f8")
    offsets: Ints = offsets()
    mass: Floats32 = column("<f4", "offsets")
    score: Floats32 = column("<f4", "offsets")

    @classmethod
    def of_rows(cls, parent: Array | Sequence[float], rows: Sequence[tuple[Array, Array]]) -> Self:
        """Make a table from each spectrum's masses and scores."""
        mass, score = (np.concatenate([[], *(row[side] for row in rows)]) for side in (0, 1))
        return cls.of(
            parent=parent, offsets=offsets_of([len(row[0]) for row in rows]), mass=mass, score=score
        )

    def peaks(self, row: int) -> tuple[Floats32, Floats32]:
        """Return one spectrum's masses and scores."""
        part = slice(self.offsets[row], self.offsets[row + 1])
        return self.mass[part], self.score[part]

    def flat(self) -> Flat:
        """Return the columns as kernels take them."""
        return Flat(self.parent, self.offsets, self.mass, self.score)

    def owners(self) -> Ints:
        """Return the row of each peak."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))

    def ranks(self) -> Ints:
        """Return each peak's rank within its spectrum, 0 for the best."""
        owners = self.owners()
        ranks = np.empty(len(owners), np.int64)
        ranks[np.lexsort((-self.score, owners))] = np.arange(len(owners)) - self.offsets[owners]
        return ranks

    def totals(self, values: Array) -> Floats:
        """Sum one value per peak over each spectrum."""
        return np.bincount(self.owners(), values, len(self)).astype(np.float64)

    def keeping(self, kept: Array, score: Array) -> Self:
        """Return only the marked peaks, with new scores."""
        cuts = offsets_of(self.totals(kept).astype(np.int64))
        return self.of(parent=self.parent, offsets=cuts, mass=self.mass[kept], score=score[kept])


def batches(count: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each batch of ``count`` rows."""
    return ((start, min(start + size, count)) for start in range(0, count, size))


def require(condition: object, fault: str) -> None:
    """Refuse a message unless ``condition`` holds."""
    if not condition:
        raise ExecutionError(f"a network task is malformed: {fault}")


def number_in(message: Message, key: str, low: float, high: float) -> float:
    """Return a number of a message, if it lies in its range."""
    value: Any = message.get(key)
    require(isinstance(value, Real) and low <= float(value) <= high, f"{key} is not in {low:g}..{high:g}")
    return float(value)


def table_in(message: Message, key: str, kind: type[T]) -> T:
    """Return a table of a message, if its columns fit together and hold only finite numbers."""
    require(isinstance(message.get(key), dict), f"{key} is not a table")
    try:
        table = kind.checked(message[key])
    except ValueError as error:
        raise ExecutionError(f"a network task is malformed: {error}") from None
    require(all(np.isfinite(values).all() for values in table.arrays().values()), f"{key} is not finite")
    return table


def spectra_in(message: Message, key: str) -> PrmSpectra:
    """Return PRM spectra of a message, if kernels can take them."""
    spectra = table_in(message, key, PrmSpectra)
    owners = spectra.owners()
    require(((spectra.parent > 0) & (spectra.parent < 2 * HEAVIEST)).all(), f"{key} has no peptide's mass")
    require((np.diff(spectra.offsets) <= MOST_PEAKS).all(), f"{key} has too many peaks")
    require(((spectra.mass > 0) & (spectra.mass < spectra.parent[owners])).all(), f"{key} has stray masses")
    require(((np.diff(spectra.mass) >= 0) | (np.diff(owners) > 0)).all(), f"{key} is not in rising mass")
    require((spectra.score > 0).all(), f"{key} has scores that are not above 0")
    return spectra
