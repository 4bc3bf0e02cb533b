"""The MS1 scans of a run that has been searched, read once more and as cheaply as can be."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mixsplit.formats.runs.mzml import spectrum_elements
from mixsplit.formats.runs.mzml_arrays import INTENSITY_ARRAY, MZ_ARRAY
from mixsplit.formats.runs.mzml_spectrum import MS_LEVEL, SpectrumElement
from mixsplit.formats.runs.registry import centroids_of, run_format, why_unusable
from mixsplit.formats.runs.scan import Scan
from mixsplit.formats.text import read_text
from mixsplit.runtime.arrays import Floats
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks

_START, _END = "<spectrum ", "</spectrum>"
_LONGEST_HELD = 2**22
"""Characters of an unfinished spectrum. A longer one goes to the parser, which has the limits."""
_HIGHER_LEVEL = re.compile(
    rf"<spectrum [^>]*+>\s*+(?:<(?:cvParam|userParam|referenceableParamGroupRef) [^>]*+>\s*+)*?"
    rf'<cvParam (?=[^>]*?accession="{MS_LEVEL}")[^>]*?value="[2-9]"'
)


class Ms1Scan(NamedTuple):
    """One MS1 scan or, with the ``mobility`` of each point, all the scans of one ion mobility frame."""

    time: float
    peaks: Peaks
    mobility: Floats | None
    mz_range: tuple[float, float]
    faims_voltage: float | None


def read_ms1(path: StrPath) -> Iterator[Ms1Scan]:
    """Yield the MS1 scans that have a time, in the file's order. Those without mobilities are centroided."""
    form = run_format(path)
    if not form.has_surveys:
        return
    scans = _mzml_scans(path) if form.name == "mzML" else ((scan, None) for scan in form.read(path))
    usable = (
        _ms1_scan(scan, time, mobility)
        for scan, mobility in scans
        if scan.level == 1 and not why_unusable(scan, "")
        if (time := scan.spectrum.retention_time) is not None
    )
    for _, alike in groupby(usable, lambda scan: (scan.time, scan.faims_voltage, scan.mobility is None)):
        frame = list(alike)
        yield frame[0] if frame[0].mobility is None else _frame(frame)


def _ms1_scan(scan: Scan, time: float, mobility: Floats | None) -> Ms1Scan:
    peaks = scan.spectrum.peaks
    if mobility is None:
        peaks = centroids_of(scan, [])
        mobility = None if scan.mobility_step is None else np.full(len(peaks.mz), scan.mobility_step)
    return Ms1Scan(time, peaks, mobility, scan.mz_range, scan.spectrum.faims_voltage)


def _frame(scans: list[Ms1Scan]) -> Ms1Scan:
    mz, intensity = np.concatenate([scan.peaks for scan in scans], axis=1)
    mobility = np.concatenate([scan.mobility for scan in scans if scan.mobility is not None])
    order = np.argsort(mz, kind="stable")
    return scans[0]._replace(peaks=Peaks(mz[order], intensity[order]), mobility=mobility[order])


def _mzml_scans(path: StrPath) -> Iterator[tuple[Scan, Floats | None]]:
    """Yield spectra, each with its points' mobilities if it has an array of them."""
    return map(_with_mobility, spectrum_elements(path, _without_higher_levels(read_text(path))))


def _with_mobility(element: SpectrumElement) -> tuple[Scan, Floats | None]:
    scan, found = element.scan(0), element.mobility_array()
    if scan.level != 1 or not found or not len(scan.spectrum.peaks.mz):
        return scan, None
    mz, intensity = (
        next(element.array(array, params, name) for array, params in element.arrays if kind in params)
        for kind, name in ((MZ_ARRAY, "m/z"), (INTENSITY_ARRAY, "intensity"))
    )
    mobility = element.array(*found, "ion mobility")
    if len(mobility) != len(mz):
        raise element.place.error(f"has {len(mz):,} m/z values but {len(mobility):,} ion mobilities")
    points = np.array([mz, intensity, mobility], np.float64)
    points = points[:, np.isfinite(points).all(axis=0) & (points[:2] > 0).all(axis=0)]
    return scan._replace(spectrum=replace(scan.spectrum, peaks=Peaks(*points[:2]))), points[2]


def _without_higher_levels(pieces: Iterable[str]) -> Iterator[str]:
    """Yield mzML with only the line ends left of each spectrum that plainly says it is MS2 or higher."""
    held = ""
    for piece in pieces:
        text, kept, done = held + piece, [], 0
        while (start := text.find(_START, done)) >= 0 and (end := text.find(_END, start)) >= 0:
            is_dropped = _HIGHER_LEVEL.match(text, start, end)
            end += len(_END)
            kept += [text[done:start], "\n" * text.count("\n", start, end) if is_dropped else text[start:end]]
            done = end
        cut = start if start >= 0 and len(text) - start < _LONGEST_HELD else len(text)
        held = text[cut:]
        yield "".join([*kept, text[done:cut]])
    yield held
