"""Runs, read as a stream into one memory-mapped table that is ready to be searched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.arrays import Floats, Ints, offsets_of
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tables import Spool
from mixsplit.settings import DEFAULT_HALF_WINDOW, SearchSettings, parse_window
from mixsplit.spectra.analysers import Analyser, sharpness, tell_analysers
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.spectra.table import MAX_QUERY_PEAKS, Spectra
from mixsplit.spectra.window_filter import window_filter

_READ_AT_ONCE = 1000
_NO_PRECURSOR = "no precursor m/z, which only --window open can do without"
_NO_PEAKS = Peaks(np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Runs:
    """The spectra of all runs, with their labels. NaN stands for a time or m/z that a file lacks.

    ``run`` is each spectrum's place in ``paths``, and ``index`` its place in its file. ``analyser`` is its
    place in ``analysers``.
    """

    paths: list[Path]
    spectra: Spectra
    run: Ints
    index: Ints
    native_ids: list[str]
    retention_time: Floats
    precursor_mz: Floats
    isolation_width: Floats
    analysers: list[Analyser]
    analyser: Ints
    skips: Skips

    @property
    def names(self) -> list[str]:
        """Each run's file name or, where two share one, its path."""
        names = [path.name for path in self.paths]
        return [
            name if names.count(name) == 1 else str(path)
            for name, path in zip(names, self.paths, strict=True)
        ]


def load_runs(paths: list[Path], settings: SearchSettings, progress: Progress) -> Runs:
    """Read the runs, apply the window filter, and set each spectrum's precursor window."""
    half_width, skips, spool = parse_window(settings.window), Skips(), Spool(Spectra)
    native_ids: list[str] = []
    analyser_names: list[str] = []
    facts, odds = [], []
    for run, path in enumerate(paths):
        stream = read_run(path, skips, "" if half_width == math.inf else _NO_PRECURSOR)
        if half_width == math.inf:  # One open search finds all the ions that a scan selected.
            stream = (spectrum for spectrum in stream if spectrum.mz_share[0] == -math.inf)
        while chunk := list(islice(stream, _READ_AT_ONCE)):
            spool.append(table := spectra_table(chunk, half_width, settings.peaks_per_window))
            odds.append(sharpness(table.peak_offsets, table.mz, table.intensity))
            facts.append(np.array([(run, *_facts(spectrum)) for spectrum in chunk], np.float64))
            native_ids += [spectrum.native_id for spectrum in chunk]
            analyser_names += [spectrum.analyser for spectrum in chunk]
            progress("Reading spectra", len(native_ids), None)
    numbers, index, time, precursor_mz, low, high = np.concatenate(facts).T
    run_numbers = numbers.astype(np.int64)
    analysers, analyser = tell_analysers(run_numbers, np.array(analyser_names), np.concatenate(odds))
    return Runs(
        paths=paths,
        spectra=spool.finish(),
        run=run_numbers,
        index=index.astype(np.int64),
        native_ids=native_ids,
        retention_time=time,
        precursor_mz=precursor_mz,
        isolation_width=high - low,
        analysers=analysers,
        analyser=analyser,
        skips=skips,
    )


def _facts(spectrum: Spectrum) -> tuple[float | None, ...]:
    low, high = spectrum.isolation or (None, None)
    return spectrum.index, spectrum.retention_time, spectrum.precursor_mz, low, high


def precursor_window(spectrum: Spectrum, half_width: float | None) -> tuple[float, float]:
    """Return the range of monoisotopic m/z to search; a ``half_width`` of None asks for the isolation window.

    That window is stretched down by one Da's worth of isotopes, since a peptide just below it still sends
    its heavier isotopes through, and always takes in the selected ion.
    """
    selected = spectrum.precursor_mz
    if half_width == math.inf or selected is None:
        return -math.inf, math.inf
    if half_width is None and spectrum.isolation:
        low, high = spectrum.isolation
        low, high = min(low - ISOTOPE_STEP, selected - 0.05), max(high, selected + 0.05)
    else:
        reach = half_width or DEFAULT_HALF_WINDOW
        low, high = selected - reach, selected + reach
    return max(low, spectrum.mz_share[0]), min(high, spectrum.mz_share[1])


def spectra_table(spectra: Sequence[Spectrum], half_width: float | None, peaks_per_window: int) -> Spectra:
    """Return spectra as the engine takes them. An open search is given nothing about precursors."""
    is_open = half_width == math.inf
    windows = np.array([precursor_window(spectrum, half_width) for spectrum in spectra])
    surveys = [_NO_PEAKS if is_open else spectrum.survey or _NO_PEAKS for spectrum in spectra]
    offsets = offsets_of([len(spectrum.peaks.mz) for spectrum in spectra])
    mz = np.concatenate([spectrum.peaks.mz for spectrum in spectra], dtype=np.float32).clip(1e-3)
    heights = np.concatenate([spectrum.peaks.intensity for spectrum in spectra])
    intensity = heights.clip(1e-30, 1e30, out=heights).astype(np.float32)
    kept = window_filter(offsets, mz, intensity, peaks_per_window)
    for row in np.flatnonzero(np.diff(offsets) > MAX_QUERY_PEAKS):
        ours = slice(*offsets[row : row + 2])
        kept[ours][np.argsort(-intensity[ours] * kept[ours], kind="stable")[MAX_QUERY_PEAKS:]] = False
    return Spectra.of(
        precursor_mz=[np.nan if is_open else spectrum.precursor_mz for spectrum in spectra],
        charges=[0 if is_open else sum({1 << min(z, 62) for z in s.charges if z > 0}) for s in spectra],
        window_low=windows[:, 0],
        window_high=windows[:, 1],
        peak_offsets=offsets - np.searchsorted(np.flatnonzero(~kept), offsets),
        mz=mz[kept],
        intensity=intensity[kept],
        survey_offsets=offsets_of([len(survey.mz) for survey in surveys]),
        survey_mz=np.concatenate([survey.mz for survey in surveys]),
        survey_intensity=np.concatenate([survey.intensity for survey in surveys]).clip(max=1e30),
    )
