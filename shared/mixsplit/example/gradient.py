"""A simulated gradient, and the scans that an instrument takes of it in either kind of acquisition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixsplit.example.ions import Mixture, SimulatedIon, envelopes, simulate_peaks
from mixsplit.example.mixtures import HALF_ISOLATION
from mixsplit.spectra.spectrum import Peaks, Spectrum

SIGMA = 2.0
"""The standard deviation of an elution peak, in seconds. A cycle of scans takes one second."""
Window = tuple[float, float]
_FAINTEST, _WORTH_SELECTING = 0.003, 0.15
_RESOLVED = 15e-6
_MOST_SELECTED, _EXCLUDED_SECONDS = 14, 4


@dataclass(frozen=True)
class Eluting:
    """An ion whose peak has this ``height`` at ``apex`` seconds; 1 is a strong one."""

    ion: SimulatedIon
    apex: float
    height: float


class Gradient:
    """Some eluting ions, and the ``scans`` that have been taken of them so far."""

    def __init__(self, rng: np.random.Generator, sample: Sequence[Eluting], sigma: float = SIGMA) -> None:
        self._rng, self._sample, self._sigma = rng, sample, sigma
        self._mz, self._apex, self._height = np.array(
            [(one.ion.mz, one.apex, one.height) for one in sample]
        ).T
        self.scans: list[Spectrum] = []

    def at(self, time: float, window: Window = (0, np.inf)) -> Mixture:
        """Return the ions in a window of m/z, from the strongest down."""
        heights = self._height * np.exp(-0.5 * ((time - self._apex) / self._sigma) ** 2)
        rows = np.flatnonzero((heights > _FAINTEST) & (self._mz >= window[0]) & (self._mz < window[1]))
        return [(self._sample[row].ion, float(heights[row])) for row in rows[np.argsort(-heights[rows])]]

    def survey(self, time: float) -> None:
        """Take an MS1 scan."""
        mz, height = envelopes([self.at(time)])
        mz = np.r_[mz * self._rng.normal(1, 1e-6, len(mz)), self._rng.uniform(400, 1200, 50)]
        height = np.r_[height * self._rng.lognormal(0, 0.05, len(height)), self._rng.lognormal(7, 0.5, 50)]
        self._add(time, Peaks(np.sort(mz), height[np.argsort(mz)]))

    def fragment(self, time: float, window: Window, **precursor: Any) -> Mixture:
        """Take an MS2 scan, and return what it holds."""
        mixture = self.at(time, window)
        self._add(
            time,
            _resolved(simulate_peaks(self._rng, mixture)),
            precursor_mz=sum(window) / 2,
            isolation=window,
            **precursor,
        )
        return mixture

    def _add(self, time: float, peaks: Peaks, **precursor: Any) -> None:
        index = len(self.scans)
        self.scans.append(Spectrum(f"scan={index + 1}", index, peaks, retention_time=time, **precursor))


def _resolved(peaks: Peaks) -> Peaks:
    """Merge the peaks that an instrument could not tell apart."""
    group = np.cumsum(np.diff(peaks.mz, prepend=0) > _RESOLVED * peaks.mz) - 1
    intensity = np.bincount(group, peaks.intensity)
    return Peaks(np.bincount(group, peaks.mz * peaks.intensity) / intensity, intensity.astype(np.float64))


def acquire_dia(
    gradient: Gradient, cycles: Sequence[Sequence[Window]], has_survey: bool = True
) -> list[Spectrum]:
    """Scan the windows of one cycle each second."""
    for second, windows in enumerate(cycles):
        if has_survey:
            gradient.survey(second)
        for place, window in enumerate(windows, 1):
            gradient.fragment(second + place / (len(windows) + 1), window)
    return gradient.scans


def acquire_dda(gradient: Gradient, seconds: int) -> tuple[list[Spectrum], list[Mixture]]:
    """Select the strongest ions each second, but none again at once. Return each MS2 scan's mixture too."""
    excluded: dict[float, int] = {}
    mixtures = []
    for second in range(seconds):
        gradient.survey(second)
        ions = [
            ion
            for ion, height in gradient.at(second)
            if height > _WORTH_SELECTING and excluded.get(ion.mz, 0) <= second
        ]
        for place, ion in enumerate(ions[:_MOST_SELECTED], 1):
            excluded[ion.mz], mz = second + _EXCLUDED_SECONDS, ion.mz * (1 + 1e-6)
            window = mz - HALF_ISOLATION, mz + HALF_ISOLATION
            mixtures.append(
                gradient.fragment(second + place / (_MOST_SELECTED + 1), window, charges=(ion.charge,))
            )
    return gradient.scans, mixtures
