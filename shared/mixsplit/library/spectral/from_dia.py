"""A peptide's spectrum from a DIA run, where each scan is a mixture: its b and y ions that elute together."""

from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Sequence

import numpy as np

from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.runtime.arrays import Floats, Ints, offsets_of
from mixsplit.spectra.analysers import sharpness
from mixsplit.spectra.spectrum import Peaks, Spectrum

NEIGHBOURS = 2
"""Scans of the same window, on each side of an apex."""
FEWEST_IONS = 3
_FOLLOWS = 0.8
_SHARP_REACH, _BLUNT_REACH = 25e-6, 0.4
_LEADING_IONS = 6


def around(
    spectra: Iterable[Spectrum], window: Ints, apexes: Container[int | None]
) -> Iterator[tuple[int, Spectrum, list[Spectrum]]]:
    """Yield each apex's place in a run, its scan, and the scans around it. ``window`` numbers all scans."""
    recent: dict[int, deque[tuple[int, Spectrum]]] = defaultdict(lambda: deque(maxlen=2 * NEIGHBOURS + 1))

    def centred(
        scans: deque[tuple[int, Spectrum]], back: int
    ) -> Iterator[tuple[int, Spectrum, list[Spectrum]]]:
        if back < len(scans) and scans[-1 - back][0] in apexes:
            yield *scans[-1 - back], [scan for _, scan in scans][-1 - back - NEIGHBOURS :]

    for position, spectrum in enumerate(spectra):
        (scans := recent[window[position]]).append((position, spectrum))
        yield from centred(scans, NEIGHBOURS)
    for scans in recent.values():
        for back in reversed(range(NEIGHBOURS)):
            yield from centred(scans, back)


def coeluting(
    ions: Sequence[tuple[Peptide, int]], apex: Spectrum, scans: Sequence[Spectrum]
) -> Iterator[Peaks | None]:
    """Yield the spectrum of each peptide ion that has this apex, or None if too little of it is left.

    The profile is the median of the strongest ions' traces, and an ion's intensity its least-squares
    amplitude. An ion that does not follow the profile holds something else too, and counts only as far as
    most points near the apex allow.
    """
    mz, intensity = (
        np.concatenate(values, dtype=np.float32)
        for values in zip(*(scan.peaks for scan in scans), strict=True)
    )
    is_sharp = sharpness(offsets_of([len(scan.peaks.mz) for scan in scans]), mz, intensity).sum() > 0
    for peptide, charge in ions:
        fragments = _fragments(peptide, charge)
        reach = fragments * _SHARP_REACH if is_sharp else np.full(len(fragments), _BLUNT_REACH)
        traces = np.array([_heights(scan.peaks, fragments, reach) for scan in scans]).T
        rows = np.flatnonzero(_heights(apex.peaks, fragments, reach) > 0)
        if len(rows) < FEWEST_IONS:
            yield None
            continue
        traces, sums = traces[rows], traces[rows].sum(axis=1)
        profile = np.median((traces / sums[:, None])[np.argsort(-sums)[:_LEADING_IONS]], axis=0) + 1e-9
        amplitude = traces @ profile / (profile @ profile)
        cosine = amplitude * np.linalg.norm(profile) / np.linalg.norm(traces, axis=1)
        near = profile >= profile.max() / 3
        amplitude = np.where(
            cosine >= _FOLLOWS, amplitude, np.quantile(traces[:, near] / profile[near], 0.25, axis=1)
        )
        kept = amplitude > 0
        yield (
            Peaks(fragments[rows[kept]], amplitude[kept] * profile.max())
            if kept.sum() >= FEWEST_IONS
            else None
        )


def _fragments(peptide: Peptide, charge: int) -> Floats:
    """Return the m/z of the ions of three residues or more. Shorter ones are common to many peptides."""
    prefixes = np.cumsum(peptide.residue_masses())[:-1]
    masses = np.r_[prefixes[2:], peptide.mass - prefixes[:-2]]
    doubly = masses[masses > 500] / 2 if charge > 1 else []
    return np.unique(np.r_[masses, doubly].round(5) + PROTON)


def _heights(peaks: Peaks, mz: Floats, reach: Floats) -> Floats:
    summed = np.r_[0, np.cumsum(peaks.intensity)]
    return np.asarray(
        summed[np.searchsorted(peaks.mz, mz + reach)] - summed[np.searchsorted(peaks.mz, mz - reach)]
    )
