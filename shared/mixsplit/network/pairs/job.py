"""What the stages of a network share."""

from dataclasses import dataclass

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.network.pairs.residues import Alphabet
from mixsplit.network.settings import NetworkSettings
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.tasks import Task

TYPICAL_MASS = 1000.0
"""Prefix masses are compared within one width in Da: a tolerance in ppm counts at this mass."""


@dataclass(frozen=True)
class Tolerances:
    """The tolerances of a network."""

    fragment: Tolerance
    precursor: Tolerance

    @property
    def width(self) -> float:
        """How far two prefix masses may differ, in Da."""
        return self.fragment.at(TYPICAL_MASS)

    @property
    def parent_width(self) -> float:
        """How far two parent masses of one peptide may differ, in Da, once they are corrected."""
        return min(self.precursor.at(2 * TYPICAL_MASS), self.fragment.at(2 * TYPICAL_MASS))


@dataclass(frozen=True)
class Job:
    """How a network's spectra are read, and where the work is done."""

    settings: NetworkSettings
    tolerances: Tolerances
    alphabet: Alphabet
    executor: Executor
    progress: Progress

    def task(self, kind: str, label: str, **message: object) -> Task:
        """Return a task whose message holds the tolerance and the alphabet too."""
        common = {"tolerance": self.tolerances.width, "alphabet": self.alphabet.arrays()}
        return Task(kind, message | common, label=label)
