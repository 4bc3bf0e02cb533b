"""Give each MS2 spectrum the peaks of its nearest MS1 scan.

That scan may stand anywhere in the file, as some writers sort by MS level. So a run is first spooled:
in memory while it is small, and beyond that in nameless temporary files. Only a few numbers for each
MS1 scan stay in memory.
"""

import json
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import chain
from operator import attrgetter
from typing import IO, Any, NamedTuple

import numpy as np

from mixsplit.errors import OutputError
from mixsplit.formats.runs.scan import Scan
from mixsplit.spectra.spectrum import Peaks, Spectrum

SURVEY_MARGIN = 4.0
"""In m/z, on each side of the isolation window."""
_FIELDS = [field.name for field in fields(Spectrum)]
_FACTS = [name for name in _FIELDS if name not in ("peaks", "survey")]
_VALUES_OF, _SURVEY_FIELD = attrgetter(*_FIELDS), _FIELDS.index("survey")
_SPOOL_MEMORY, _SPECTRUM_BYTES = 32 * 2**20, 1024
_NEIGHBOURS = 16
"""How many MS1 scans on each side are tried for one that saw the precursor."""


class _Survey(NamedTuple):
    time: float
    offset: int
    points: int
    mz_range: tuple[float, float]
    faims_voltage: float | None


def with_surveys(scans: Iterable[Scan]) -> Iterator[Spectrum]:
    """Yield the MS2 spectra among scans of levels 1 and 2, in their order, each with its ``survey``."""
    try:
        with (
            tempfile.SpooledTemporaryFile(_SPOOL_MEMORY) as ms1,
            tempfile.SpooledTemporaryFile(_SPECTRUM_BYTES) as ms2,
        ):
            surveys, held, room = _Surveys(ms1), [], _SPOOL_MEMORY
            for scan in scans:
                if scan.level == 1:
                    surveys.add(scan)
                elif (room := room - _SPECTRUM_BYTES - 2 * scan.spectrum.peaks.mz.nbytes) > 0:
                    held.append(scan.spectrum)
                else:
                    _spool(scan.spectrum, ms2)
            surveys.sort()
            ms2.seek(0)
            for spectrum in chain(held, _unspool(ms2)):
                yield _with_survey(spectrum, surveys.around(spectrum))
    except OSError as error:
        cause = f"cannot hold a run while it is read ({error.strerror}); set TMPDIR to a folder with room"
        raise OutputError(tempfile.tempdir or "the temporary folder", cause) from error


def _with_survey(spectrum: Spectrum, survey: Peaks | None) -> Spectrum:
    """Like `dataclasses.replace`, in half the time."""
    values = list(_VALUES_OF(spectrum))
    values[_SURVEY_FIELD] = survey
    return Spectrum(*values)


class _Surveys:
    """The MS1 scans of a run. Those without a time serve the spectra without one, by place in the file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.timed: list[_Survey] = []
        self.untimed: list[_Survey] = []
        self.loaded: tuple[_Survey, Peaks] | None = None

    def add(self, scan: Scan) -> None:
        time, peaks = scan.spectrum.retention_time, scan.spectrum.peaks
        among, time = (self.untimed, scan.spectrum.index) if time is None else (self.timed, time)
        among.append(
            _Survey(time, self.file.tell(), len(peaks.mz), scan.mz_range, scan.spectrum.faims_voltage)
        )
        _write_peaks(peaks, self.file)

    def sort(self) -> None:
        self.timed.sort(key=lambda survey: survey.time)

    def around(self, spectrum: Spectrum) -> Peaks | None:
        """Return the peaks near a window, from the nearest scan that covered it at the same FAIMS voltage."""
        if spectrum.precursor_mz is None:
            return None
        low, high = spectrum.isolation or (spectrum.precursor_mz, spectrum.precursor_mz)
        time, voltage = spectrum.retention_time, spectrum.faims_voltage
        among, when = (self.untimed, spectrum.index) if time is None else (self.timed, time)
        later = bisect_left(among, (when,))
        earlier, first, stop = later - 1, max(later - _NEIGHBOURS, 0), min(later + _NEIGHBOURS, len(among))
        while earlier >= first or later < stop:
            if later == stop or (earlier >= first and when - among[earlier].time <= among[later].time - when):
                survey, earlier = among[earlier], earlier - 1
            else:
                survey, later = among[later], later + 1
            is_alike = voltage is None or survey.faims_voltage in (voltage, None)
            if is_alike and survey.mz_range[0] <= high and low <= survey.mz_range[1]:
                break
        else:
            return None
        mz, intensity = self.load(survey)
        near = slice(mz.searchsorted(low - SURVEY_MARGIN), mz.searchsorted(high + SURVEY_MARGIN, "right"))
        return Peaks(mz[near].copy(), intensity[near].copy())

    def load(self, survey: _Survey) -> Peaks:
        if self.loaded is None or self.loaded[0] is not survey:
            self.file.seek(survey.offset)
            self.loaded = survey, _read_peaks(self.file, survey.points)
        return self.loaded[1]


def _spool(spectrum: Spectrum, file: IO[bytes]) -> None:
    facts = [getattr(spectrum, name) for name in _FACTS]
    file.write(json.dumps([len(spectrum.peaks.mz), *facts]).encode() + b"\n")
    _write_peaks(spectrum.peaks, file)


def _unspool(file: IO[bytes]) -> Iterator[Spectrum]:
    while line := file.readline():
        points, *values = json.loads(line.decode())
        facts: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in zip(_FACTS, values, strict=True)
        }
        yield Spectrum(peaks=_read_peaks(file, points), **facts)


def _write_peaks(peaks: Peaks, file: IO[bytes]) -> None:
    file.write(peaks.mz.tobytes() + peaks.intensity.tobytes())


def _read_peaks(file: IO[bytes], points: int) -> Peaks:
    values = np.frombuffer(file.read(16 * points))
    return Peaks(values[:points].copy(), values[points:].copy())
