"""Which sample each run measured: SDRF-Proteomics, or OpenMS's experimental design in one table or two."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import EmptyInputError, IncompatibleInputError, InputError
from mixsplit.formats.text import parse_number, quote, read_lines
from mixsplit.runtime.paths import StrPath

_SDRF_FILE, _OPENMS_FILE = "comment[data file]", "Spectra_Filepath"
_ENDINGS = re.compile(r"(\.(mzml|mzxml|mgf|ms2|raw|wiff|d|gz|zip|tar))+$", re.IGNORECASE)
_LABEL_FREE = re.compile(r"label.free|MS:1002038", re.IGNORECASE)
_ONLY_LABEL_FREE = "MixSplit's quantities are label-free, with one sample in each run"
_NO_VALUE = ("", "na", "n/a", "not available", "not applicable")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    """What one run measured. Runs with one ``replicate`` are of the same biological material."""

    condition: str
    replicate: str
    fraction: int


@dataclass(frozen=True)
class _Row:
    """A line of a table, with its ``cells`` under titles in lower case."""

    path: StrPath
    line: int
    cells: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(self.path, cause, f"line {self.line}")

    def get(self, title: str) -> str:
        return self.cells.get(title.lower(), "")

    def needed(self, title: str) -> str:
        if title.lower() not in self.cells:
            raise InputError(self.path, f"lacks the column {title}")
        if not (text := self.get(title)):
            raise self.error(f"{title} is empty")
        return text

    def fraction(self, title: str) -> int:
        text = self.get(title)
        number = 1.0 if text.lower() in _NO_VALUE else parse_number(text)
        if number is None or not 1 <= number < 1e6 or not number.is_integer():
            raise self.error(f"the fraction {quote(text)} is not a whole number from 1 up")
        return int(number)


def read_design(path: StrPath, runs: Sequence[Path]) -> dict[Path, Sample]:
    """Return the sample of each run. A run is known by its name, whatever its folder and format."""
    listed: dict[str, tuple[int, Sample]] = {}
    for row, file, sample in _samples(path):
        if (name := _stem(file)) in listed:
            raise row.error(f"the run {quote(name)} is on line {listed[name][0]} too; {_ONLY_LABEL_FREE}")
        listed[name] = row.line, sample
    names = [_stem(run.name) for run in runs]
    for run, name in zip(runs, names, strict=True):
        if names.count(name) > 1:
            raise IncompatibleInputError(path, f"cannot tell apart the runs named {quote(name)}; rename one")
        if name not in listed:
            examples = ", ".join(map(quote, list(listed)[:3])) + ", ..." * (len(listed) > 3)
            raise IncompatibleInputError(path, f"has no row for the run {run.name}; it names {examples}")
    if unused := [name for name in listed if name not in names]:
        log.warning(
            "%s names %d run(s) that are not searched, such as %s.", path, len(unused), quote(unused[0])
        )
    return {run: listed[name][1] for run, name in zip(runs, names, strict=True)}


def _stem(file: str) -> str:
    return _ENDINGS.sub("", re.split(r"[/\\]", file.rstrip("/\\"))[-1])


def _samples(path: StrPath) -> Iterator[tuple[_Row, str, Sample]]:
    """Yield each row that names a run's file, with that name and its sample."""
    runs, samples = _tables(path)
    if not runs:
        raise EmptyInputError(path, "names no run")
    if _SDRF_FILE in runs[0].cells:
        return ((row, row.needed(_SDRF_FILE), _sdrf_sample(row)) for row in runs)
    by_name: dict[str, _Row] = {}
    for row in samples:
        if by_name.setdefault(row.needed("Sample"), row) is not row:
            raise row.error(f"the sample {quote(row.get('Sample'))} is listed twice")
    return ((row, row.needed(_OPENMS_FILE), _openms_sample(row, by_name)) for row in runs)


def _sdrf_sample(row: _Row) -> Sample:
    """The replicate is the source's name: numbers begin anew in each condition, and would pair samples."""
    if (label := row.get("comment[label]")) and not _LABEL_FREE.search(label):
        raise row.error(f"the label is {quote(label)}; {_ONLY_LABEL_FREE}")
    if not (factors := [title for title in row.cells if title.startswith("factor value[")]):
        raise InputError(row.path, "has no factor value[...] column, which gives each run its condition")
    condition = "|".join(map(row.needed, factors))
    return Sample(condition, row.needed("source name"), row.fraction("comment[fraction identifier]"))


def _openms_sample(row: _Row, samples: dict[str, _Row]) -> Sample:
    if parse_number(row.get("Label") or "1") != 1:
        raise row.error(f"the label is {quote(row.get('Label'))}; {_ONLY_LABEL_FREE}")
    sample = row
    if samples:
        if (name := row.get("Sample") or row.needed("Fraction_Group")) not in samples:
            raise row.error(f"the sample {quote(name)} is not in the table of samples")
        sample = samples[name]
    return Sample(
        sample.needed("MSstats_Condition"), sample.needed("MSstats_BioReplicate"), row.fraction("Fraction")
    )


def _tables(path: StrPath) -> tuple[list[_Row], list[_Row]]:
    """Return the table of runs, and that of samples if one follows. Spreadsheets' separators are read too."""
    tables: tuple[list[_Row], list[_Row]] = [], []
    titles: list[str] = []
    rows, separator, is_gap = tables[0], "", False
    for line, text in read_lines(path):
        follows_gap, is_gap = is_gap, not text.strip(' \t,;"')
        if is_gap or text.lstrip().startswith("#"):
            is_gap = is_gap or follows_gap
            continue
        separator = separator or max("\t,;", key=text.count)
        try:
            cells = [cell.strip() for cell in next(csv.reader([text], delimiter=separator))]
        except csv.Error as error:
            raise InputError(path, f"is no table: {error}", f"line {line}") from error
        lowered = [re.sub(r"\s+\[", "[", cell.lower()) for cell in cells]
        if not titles:
            if not {_SDRF_FILE, _OPENMS_FILE.lower()} & set(titles := lowered):
                cause = f"has neither SDRF's column {_SDRF_FILE} nor OpenMS's {_OPENMS_FILE}"
                raise InputError(path, f"is no experimental design: it {cause}", f"line {line}")
        elif follows_gap and _OPENMS_FILE.lower() in titles and "sample" in lowered:
            titles, rows = lowered, tables[1]
        elif any(cells[len(titles) :]):
            raise InputError(path, f"has {len(cells)} cells under {len(titles)} titles", f"line {line}")
        else:
            rows.append(_Row(path, line, dict(zip(titles, cells + [""] * len(titles), strict=False))))
    return tables
