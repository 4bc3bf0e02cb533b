"""What the tasks of a DIA search are given, and what they return."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from mixsplit.engine.coelution.model import MODEL, check_model
from mixsplit.engine.coelution.peaks import PEAK
from mixsplit.engine.coelution.scans import Scans, prepare_scans
from mixsplit.engine.coelution.traces import Pool, pool_of
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries
from mixsplit.run.dia.timing import Timing
from mixsplit.runtime.arrays import Array, Floats, offsets_of
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import checking
from mixsplit.runtime.values import from_bytes, to_bytes
from mixsplit.spectra.table import Spectra


@dataclass(frozen=True, eq=False)
class Tracing:
    """What has been learned of a run's traces. ``letters`` are those of the library's alphabet.

    A peak whose log-odds are ``hopeless`` or lower is dropped.
    """

    model: Annotated[Array, MODEL]
    timing: Timing
    letters: Array
    hopeless: float

    @property
    def sigma(self) -> float:
        """The typical standard deviation of an elution peak, in seconds."""
        return float(self.model["sigma"][0])


@dataclass(frozen=True, eq=False)
class Nominees:
    """Elution peaks, each of a row of ``entries``."""

    peaks: Annotated[Array, PEAK]
    entries: Entries

    def __len__(self) -> int:
        return len(self.peaks)

    @property
    def mz(self) -> Floats:
        """Each peak's precursor m/z."""
        return np.asarray(self.entries.precursor_mz[self.peaks["entry"]])

    @property
    def is_decoy(self) -> Array:
        """Whether each peak is a decoy's."""
        return np.asarray(self.entries.is_decoy[self.peaks["entry"]])

    def take(self, rows: Array) -> Self:
        """Return a copy of some peaks, with their entries alone."""
        peaks = self.peaks[rows]
        used, peaks["entry"] = np.unique(peaks["entry"], return_inverse=True)
        return type(self)(peaks, self.entries.take(used))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the peaks of all parts."""
        peaks = np.concatenate([np.empty(0, PEAK), *(part.peaks for part in parts)])
        firsts = offsets_of([len(part.entries) for part in parts])[:-1]
        peaks["entry"] += np.repeat(firsts, [len(part) for part in parts])
        return cls(peaks, Entries.concatenate([part.entries for part in parts]))


@dataclass(frozen=True, eq=False)
class Stretch:
    """Scans in order of ``time``, with the precursors that each lets through as its window, and some peaks.

    ``is_own`` marks the scans, or if there are peaks the peaks, that the task answers for.
    """

    spectra: Spectra
    time: Floats
    nominees: Nominees
    is_own: Array
    tracing: Tracing


@dataclass(frozen=True, eq=False)
class Work:
    """A task's stretch of a run, with the parameters of the engine."""

    stretch: Stretch
    parameters: Parameters

    def to_message(self) -> Message:
        """Return it as a message."""
        return {"stretch": to_bytes(self.stretch), "parameters": self.parameters.to_message()}

    @classmethod
    def from_message(cls, message: Message) -> Self:
        """Undo `to_message`, and check everything that a kernel relies on."""
        with checking("a DIA task"):
            stretch, parameters = (
                from_bytes(Stretch, message["stretch"]),
                Parameters.from_message(message["parameters"]),
            )
            (peaks, entries), kinds = vars(stretch.nominees).values(), len(parameters.residue_masses)
            stretch.spectra.check()
            entries.check(kinds)
            check_model(stretch.tracing.model)
            time, letters, count = stretch.time, stretch.tracing.letters, len(stretch.spectra)
            if time.dtype != np.float64 or time.shape != (count,) or not (np.diff(time) >= 0).all():
                raise ValueError("its scans are not in order of time")
            if letters.dtype != np.uint8 or letters.shape != (kinds,):
                raise ValueError("its letters are not those of its alphabet")
            if stretch.is_own.dtype != np.bool_ or stretch.is_own.shape != (len(peaks) or count,):
                raise ValueError("it does not say what it answers for")
            for name, size in (("spectrum", count), ("entry", len(entries))):
                if peaks.ndim != 1 or ((peaks[name] < 0) | (peaks[name] >= size)).any():
                    raise ValueError(f"a peak has no {name}")
        return cls(stretch, parameters)

    def scans(self) -> Scans:
        """Return its scans, ready for tracing."""
        return prepare_scans(self.stretch.spectra, np.array(self.stretch.time), self.parameters.accuracy)

    def pool(self, entries: Entries) -> Pool:
        """Return entries, ready for tracing."""
        letters = np.array(self.stretch.tracing.letters)
        return pool_of(entries, self.parameters.residue_masses, letters, self.parameters.intensity_model)

    def model(self) -> Array:
        """Return the trace model, as kernels take it."""
        return np.array(self.stretch.tracing.model)
