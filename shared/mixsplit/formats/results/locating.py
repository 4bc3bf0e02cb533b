"""Find the spectra that an engine's identifications belong to.

Native IDs repeat from run to run, and replicates share most of their ions. So a set of results goes with
a run only if most of its spectra are found there with the same retention time and precursor m/z.
"""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import NamedTuple, Protocol

from mixsplit.chemistry.peptide import ISOTOPE_STEP
from mixsplit.errors import IncompatibleInputError
from mixsplit.formats.results.idxml_reader import Hit, Identification, IdentificationRun, read_idxml
from mixsplit.formats.results.xml_text import legal
from mixsplit.formats.text import parse_number
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips

SAME_TIME = 0.51
"""In seconds. Some formats round retention times to whole seconds."""
SAME_INSTANT = 0.051
"""In seconds: so close that the time alone singles out a scan."""
SAME_MZ = 0.02
MAX_ISOTOPE_ERROR = 3
MIN_CONFIRMED_SHARE = 0.6
_SCAN = re.compile(r"(?:\bscan(?:Id)?=|^)([0-9]{1,12})\b")
_INDEX = re.compile(r"index=([0-9]{1,12})")


class Located(Protocol):
    """What matching needs of a spectrum. `Spectrum` and `Location` both have it."""

    @property
    def native_id(self) -> str: ...
    @property
    def index(self) -> int: ...
    @property
    def retention_time(self) -> float | None: ...
    @property
    def precursor_mz(self) -> float | None: ...
    @property
    def isolation(self) -> tuple[float, float] | None: ...


@dataclass(frozen=True, slots=True)
class Location:
    """A spectrum without its peaks."""

    native_id: str
    index: int
    retention_time: float | None
    precursor_mz: float | None
    isolation: tuple[float, float] | None

    @classmethod
    def of(cls, spectrum: Located) -> "Location":
        """Return where a spectrum lies."""
        return cls(*(getattr(spectrum, name) for name in cls.__slots__))


class Match(NamedTuple):
    """An identification, its spectrum's position in the sequence given (None if absent), and its source."""

    position: int | None
    identification: Identification
    source: IdentificationRun


def match_identifications(
    results: Sequence[StrPath], runs: Sequence[tuple[StrPath, Sequence[Located]]], skips: Skips
) -> list[list[Match]]:
    """Read idXML files and return, for each run, the identifications that belong to it.

    Parameters
    ----------
    results
        In any order. A merged file may also hold other runs; their identifications are counted in ``skips``.
    runs
        Each run's path and spectra.

    Raises
    ------
    IncompatibleInputError
        If a file has identifications, and they belong to none of the runs.
    """
    indexes = [_RunIndex(Path(path), spectra) for path, spectra in runs]
    matches: list[list[Match]] = [[] for _ in runs]
    for path in results:
        groups = [group for source in read_idxml(path, skips) for group in _groups(source)]
        fits = [
            max((index.fit(group, n) for n, index in enumerate(indexes)), key=_Fit.rank) for group in groups
        ]
        if fits and not any(fit.is_good for fit in fits):
            raise _another_run(path, max(fits, key=_Fit.rank), indexes)
        for group, fit in zip(groups, fits, strict=True):
            for position, identification in zip(fit.positions, group.identifications, strict=True):
                if fit.is_good:
                    matches[fit.run].append(Match(position, identification, group.source))
                if not fit.is_good or position is None:
                    reason = "identification " + ("without its spectrum" if fit.is_good else "of another run")
                    skips.add(reason, path, f"line {identification.line}")
    return matches


def confident_hits(matches: Sequence[Match], max_q_value: float) -> Iterator[tuple[int, Hit]]:
    """Yield the position and best hit of each match that is a readable target within ``max_q_value``.

    Hits without a q-value pass: their file is taken to be filtered already.
    """
    for position, identification, _ in matches:
        hit = identification.best
        if (
            position is not None
            and hit
            and hit.peptide
            and not hit.is_decoy
            and (hit.q_value or 0) <= max_q_value
        ):
            yield position, hit


class _Group(NamedTuple):
    """Identifications that come from one run, which their file may name."""

    source: IdentificationRun
    name: str
    identifications: list[Identification]


class _Fit(NamedTuple):
    run: int
    positions: list[int | None]
    confirmed: int
    spectra: int
    is_named: bool

    @property
    def is_good(self) -> bool:
        return self.confirmed >= MIN_CONFIRMED_SHARE * self.spectra

    def rank(self) -> tuple[float, bool]:
        return self.confirmed / self.spectra, self.is_named


def _groups(source: IdentificationRun) -> Iterator[_Group]:
    """Undo IDMerger, which marks each identification with its run's number or its former file."""
    parts: dict[tuple[str, str], list[Identification]] = {}
    for identification in source.identifications:
        param = identification.element.param
        key = (param("id_merge_index") or param("map_index") or "0", param("file_origin"))
        parts.setdefault(key, []).append(identification)
    names = {str(number): name for number, name in enumerate(source.spectra_data)}
    for (number, _), identifications in parts.items():
        yield _Group(source, names.get(number, ""), identifications)


def _another_run(path: StrPath, fit: _Fit, indexes: Sequence["_RunIndex"]) -> IncompatibleInputError:
    return IncompatibleInputError(
        path,
        f"holds the results of another run: only {fit.confirmed:,} of its {fit.spectra:,} spectra are in "
        f"{indexes[fit.run].path.name} with the same retention time and precursor m/z",
    )


class _RunIndex:
    """A run's spectra by every name that an engine may give them, and by retention time."""

    def __init__(self, path: Path, spectra: Sequence[Located]) -> None:
        self.path, self.spectra = path, spectra
        self.named: dict[str, list[int]] = {}
        self.numbered: dict[str, list[int]] = {}
        for position, spectrum in enumerate(spectra):
            self.named.setdefault(legal(spectrum.native_id), []).append(position)
            self.numbered.setdefault(f"index={spectrum.index}", []).append(position)
            if scan := _SCAN.search(spectrum.native_id):
                self.numbered.setdefault(f"scan={scan[1]}", []).append(position)
        timed = sorted((s.retention_time, p) for p, s in enumerate(spectra) if s.retention_time is not None)
        self.times, self.by_time = [time for time, _ in timed], [position for _, position in timed]

    def fit(self, group: _Group, run: int) -> _Fit:
        """Locate each identification. A spectrum is confirmed if any of its identifications is."""
        positions: list[int | None] = []
        confirmed: dict[object, bool] = {}
        for identification in group.identifications:
            position, is_confirmed = self.locate(identification)
            positions.append(position)
            key = identification.spectrum_reference or identification.retention_time or identification.line
            confirmed[key] = confirmed.get(key, False) or is_confirmed
        is_named = PureWindowsPath(group.name).name.split(".")[0] == self.path.name.split(".")[0]
        return _Fit(run, positions, sum(confirmed.values()), len(confirmed), is_named)

    def locate(self, identification: Identification) -> tuple[int | None, bool]:
        """Return a spectrum's position, and whether all that is known of it agrees."""
        reference = identification.spectrum_reference
        # Map alignment moves RT, and keeps the measured one.
        time = parse_number(identification.element.param("original_RT")) or identification.retention_time
        named = self.named.get(reference, [])
        for candidates in (named, self.by_number(reference), self.around(time)):
            graded = [(_disagreement(identification, time, self.spectra[p]), p) for p in candidates]
            if agreeing := [(gap, position) for gap, position in graded if gap is not None]:
                return min(agreeing)[1], True
        # A peptide's own m/z may lie far from the precursor's, but its time cannot be another.
        timely = [position for position in named if _lag(time, self.spectra[position]) <= SAME_TIME]
        return (timely[0] if len(timely) == 1 else None), False

    def by_number(self, reference: str) -> list[int]:
        if scan := _SCAN.search(reference):
            return self.numbered.get(f"scan={scan[1]}", [])
        return self.numbered.get(reference, []) if _INDEX.fullmatch(reference) else []

    def around(self, time: float | None) -> list[int]:
        if time is None:
            return []
        return self.by_time[
            bisect_left(self.times, time - SAME_TIME) : bisect_right(self.times, time + SAME_TIME)
        ]


def _lag(time: float | None, spectrum: Located) -> float:
    return 0.0 if time is None or spectrum.retention_time is None else abs(time - spectrum.retention_time)


def _disagreement(
    identification: Identification, time: float | None, spectrum: Located
) -> tuple[int, float] | None:
    """Grade a spectrum, the lowest best, or return None if its time or its precursor rules it out."""
    if (lag := _lag(time, spectrum)) > SAME_TIME:
        return None
    hit, mz = identification.best, identification.mz
    charge = abs(hit.charge) if hit else 0
    if mz is None and hit and hit.peptide and charge:
        mz = hit.peptide.mz(charge)
    if mz is None or spectrum.precursor_mz is None:
        return 2, lag
    step = ISOTOPE_STEP / (charge or 1)
    isotopes = round((spectrum.precursor_mz - mz) / step)
    if abs(isotopes) <= MAX_ISOTOPE_ERROR and abs(spectrum.precursor_mz - mz - isotopes * step) <= SAME_MZ:
        return int(isotopes != 0), lag
    low, high = spectrum.isolation or (spectrum.precursor_mz - 1, spectrum.precursor_mz + 1)
    is_timed = time is not None and spectrum.retention_time is not None
    return (2, lag) if is_timed and lag <= SAME_INSTANT and low - 1 <= mz <= high + 1 else None
