"""A run, read as a stream into one memory-mapped table that is ready to be searched."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.formats.runs.registry import read_run
from mixsplit.runtime.arrays import Array, Floats, Ints, offsets_of
from mixsplit.runtime.progress import Progress, silent
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tables import Spool, Table, column, offsets
from mixsplit.settings import DEFAULT_HALF_WINDOW, SearchSettings, parse_window
from mixsplit.spectra.analysers import Analyser, sharpness, tell_analysers
from mixsplit.spectra.cycles import Cycles
from mixsplit.spectra.reporters import reporter_shares
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.spectra.table import MAX_QUERY_PEAKS, Spectra
from mixsplit.spectra.window_filter import window_filter

_READ_AT_ONCE = 1000
_NO_PRECURSOR = "no precursor m/z, which only --window open can do without"
_NO_PEAKS = Peaks(np.empty(0), np.empty(0))


@dataclass(frozen=True, eq=False)
class Labels(Table):
    """All about some spectra but their peaks. NaN stands for what a file does not state.

    ``index`` is a spectrum's place in its file, and ``analyser`` its analyser's among those of the run.
    ``charges`` and the window are as in `Spectra`, and ``current`` is the sum of the peaks searched.
    """

    index: Ints = column("<i8")
    scan: Floats = column("<f8")
    analyser: Array = column("<u2")
    retention_time: Floats = column("<f8")
    precursor_mz: Floats = column("<f8")
    isolation_low: Floats = column("<f8")
    isolation_high: Floats = column("<f8")
    ion_mobility: Array = column("<f4")
    mobility_low: Array = column("<f4")
    mobility_high: Array = column("<f4")
    faims_voltage: Array = column("<f4")
    charges: Ints = column("<i8")
    window_low: Floats = column("<f8")
    window_high: Floats = column("<f8")
    current: Floats = column("<f8")
    id_offsets: Ints = offsets()
    id_text: Array = column("u1", "id_offsets")

    def cycles(self) -> Cycles:
        """Return how the spectra's isolation windows repeat."""
        isolation = self.precursor_mz, self.isolation_low, self.isolation_high
        mobility = self.faims_voltage, self.mobility_low, self.mobility_high
        return Cycles.of(self.retention_time, np.column_stack([*isolation, *mobility]))

    def are_dia(self, settings: SearchSettings) -> bool:
        """Tell whether the spectra are of data-independent acquisition, or are said to be."""
        if settings.acquisition == "auto":
            return parse_window(settings.window) != math.inf and self.cycles().are_regular
        return settings.acquisition == "dia"

    def native_ids(self, rows: Array) -> list[str]:
        """Return the IDs, or titles, of some spectra."""
        text, bounds = self.id_text.tobytes(), (self.id_offsets[rows + side].tolist() for side in (0, 1))
        return [text[start:stop].decode(errors="surrogatepass") for start, stop in zip(*bounds, strict=True)]


@dataclass(frozen=True, eq=False)
class Contents:
    """What reading a run has shown. ``reporters`` has the share of its spectra that show each label."""

    labels: Labels
    analysers: list[Analyser]
    reporters: dict[str, float]
    skips: Skips


@dataclass(frozen=True, eq=False)
class Run:
    """A run's spectra, in the order of its file."""

    contents: Contents
    spectra: Spectra


def load_run(path: Path, settings: SearchSettings, progress: Progress = silent) -> Run:
    """Read a run, apply the window filter, and set each spectrum's precursor window.

    The many peptides of a DIA scan need all of its peaks, so it is filtered only if the settings ask for
    that.
    """
    half_width, skips, spool = parse_window(settings.window), Skips(), Spool(Spectra)
    names: list[str] = []
    parts: list[Labels] = []
    odds, most = [], settings.peaks_per_window
    stream = read_run(path, skips, "" if half_width == math.inf else _NO_PRECURSOR)
    if half_width == math.inf:  # One open search finds all the ions that a scan selected.
        stream = (spectrum for spectrum in stream if spectrum.mz_share[0] == -math.inf)
    while chunk := list(islice(stream, _READ_AT_ONCE)):
        table = spectra_table(chunk, half_width, most)
        if (
            not parts
            and "peaks_per_window" not in settings.changes()
            and _labels(chunk, table).are_dia(settings)
        ):
            table = spectra_table(chunk, half_width, most := MAX_QUERY_PEAKS)
        spool.append(table)
        parts.append(_labels(chunk, table))
        odds.append(sharpness(table.peak_offsets, table.mz, table.intensity))
        names += [spectrum.analyser for spectrum in chunk]
        progress("Reading spectra", len(names), None)
    analysers, analyser = tell_analysers(
        np.zeros(len(names), np.int64), np.array(names), np.concatenate(odds)
    )
    labels, spectra = replace(Labels.concatenate(parts), analyser=analyser.astype(np.uint16)), spool.finish()
    return Run(Contents(labels, analysers, reporter_shares(spectra), skips), spectra)


def _labels(spectra: Sequence[Spectrum], table: Spectra) -> Labels:
    stated = ("index", "scan", "retention_time", "precursor_mz", "ion_mobility", "faims_voltage")
    isolation, mobility = (
        np.array([getattr(spectrum, name) or (None, None) for spectrum in spectra], np.float64).T
        for name in ("isolation", "mobility_range")
    )
    ids = [spectrum.native_id.encode(errors="surrogatepass") for spectrum in spectra]
    return Labels.of(
        **{name: np.array([getattr(spectrum, name) for spectrum in spectra], np.float64) for name in stated},
        isolation_low=isolation[0],
        isolation_high=isolation[1],
        mobility_low=mobility[0],
        mobility_high=mobility[1],
        charges=table.charges,
        window_low=table.window_low,
        window_high=table.window_high,
        current=table.currents(),
        id_offsets=offsets_of(list(map(len, ids))),
        id_text=np.frombuffer(b"".join(ids), np.uint8),
    )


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
