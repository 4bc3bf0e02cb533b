"""Tables with one row per fragment, as DIA-NN, Spectronaut, OpenSWATH, FragPipe and PeakView write them."""

import csv
import logging
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from mixsplit.errors import InputError
from mixsplit.formats.libraries.drafts import Draft, accessions, parse_charge, parse_flag
from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.signatures import HEAD_LINES, AssayHeader, assay_header
from mixsplit.formats.text import parse_number, quote, read_lines
from mixsplit.runtime.arrays import Array, offsets_of
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks

log = logging.getLogger(__name__)

_IDENTITY = ("peptide", "sequence", "charge", "precursor", "decoy", "group")
_LINES_IN_ROW = 1000
_NO_VALUE = frozenset({"", "na", "nan", "n/a", "#n/a", "null"})
_Rows = Iterator[tuple[int, list[str]]]


class _Precursor(NamedTuple):
    """A precursor's first line, and its cells by their meaning in `signatures.ASSAY_COLUMNS`."""

    line: int
    peptide: str
    sequence: str
    charge: str
    precursor: str
    decoy: str
    group: str
    proteins: str
    time: str
    mobility: str


def read_assay_table(path: StrPath) -> Iterator[Draft]:
    """Yield each precursor. Its rows need not stand together, so the peaks are gathered first."""
    precursors, owners, mz, intensity = _gather(path)
    order = np.argsort(owners, kind="stable")
    offsets = offsets_of(np.bincount(owners, minlength=len(precursors))).tolist()
    has_mz = any(_has_value(cells.precursor) for cells in precursors)
    has_peptides = any(_has_value(cells.peptide) or _has_value(cells.sequence) for cells in precursors)
    if precursors and not has_peptides:
        log.warning(
            "%s has no peptides in a column such as ModifiedPeptideSequence; none can be reported.", path
        )
    for cells, (start, stop) in zip(precursors, pairwise(offsets), strict=True):
        place, own = f"line {cells.line}", order[start:stop]
        draft = _draft(path, cells, clean_peaks(mz[own], intensity[own], path, place))
        # Such rows have come apart from their precursor, or are no fragments at all, like a row of totals.
        if has_mz and draft.precursor_mz is None:
            draft.fault = "row without a precursor m/z"
        elif has_peptides and not (_has_value(draft.peptide) or _has_value(cells.group)):
            draft.fault = "row without a peptide"
        yield draft
    measures = ((cells.line, text) for cells in precursors for text in (cells.time, cells.mobility))
    for line, text in measures:
        if _has_value(text) and parse_number(text) is None:
            message = "%s, line %d: times and mobilities that are no numbers, like %.60r, are left out."
            log.warning(message, path, line, text)
            break


def _gather(path: StrPath) -> tuple[list[_Precursor], Array, Array, Array]:
    """Return the precursors, and each fragment's precursor number, m/z and intensity."""
    columns, rows = _rows(path)
    cells = itemgetter(*(columns.get(meaning, -1) for meaning in _Precursor._fields[1:]))
    identity = itemgetter(*(columns.get(meaning, -1) for meaning in _IDENTITY))
    peak = itemgetter(columns["fragment"], columns["intensity"], columns.get("detecting", -1))
    numbers: dict[tuple[str, ...], int] = {}
    precursors: list[_Precursor] = []
    owners, mzs, intensities = array("q"), array("d"), array("d")
    for line, row in rows:
        if (number := numbers.get(key := identity(row))) is None:
            number = numbers.setdefault(tuple(map(str.strip, key)), len(numbers))
        if number == len(precursors):
            precursors.append(_Precursor(line, *map(str.strip, cells(row))))
        mz, intensity, detecting = peak(row)
        if detecting and parse_flag(detecting) is False:
            continue
        try:
            values = float(mz), float(intensity)
        except ValueError:
            values = _careful_peak(path, line, mz, intensity)
        owners.append(number)
        mzs.append(values[0])
        intensities.append(values[1])
    return precursors, np.asarray(owners), np.asarray(mzs), np.asarray(intensities)


def _draft(path: StrPath, cells: _Precursor, peaks: Peaks) -> Draft:
    place, is_decoy = f"line {cells.line}", parse_flag(cells.decoy)
    if is_decoy is None and _has_value(cells.decoy):
        raise InputError(path, f"expected 0 or 1 in the decoy column, but found {quote(cells.decoy)}", place)
    return Draft(
        place,
        peaks,
        cells.peptide if _has_value(cells.peptide) else cells.sequence,
        charge=parse_charge(cells.charge),
        precursor_mz=_number(path, cells.line, cells.precursor),
        proteins=_proteins(cells.proteins),
        is_decoy=is_decoy,
        retention_time=parse_number(cells.time),
        ion_mobility=parse_number(cells.mobility),
    )


def _has_value(cell: str) -> bool:
    return cell.strip().lower() not in _NO_VALUE


def _rows(path: StrPath) -> tuple[dict[str, int], _Rows]:
    lines = read_lines(path)
    head = list(islice(lines, HEAD_LINES))
    if not (header := assay_header([line for _, line in head])):
        raise InputError(path, "has no header that names a library's columns, such as ProductMz")
    for meaning, example in ("fragment", "ProductMz"), ("intensity", "LibraryIntensity"):
        if meaning not in header.columns:
            raise InputError(path, f"has no {meaning} column, such as {example}", f"line {header.line}")
    return header.columns, _cells(path, chain(head[header.last_line :], lines), header)


def _records(path: StrPath, lines: Iterator[tuple[int, str]], header: AssayHeader) -> _Rows:
    """Yield each row's first line and its cells. A quoted cell may hold line breaks."""
    delimiter, width = header.delimiter, len(header.names)
    pairs = pairwise(chain(lines, [(0, "")]))
    for (number, line), (_, following) in pairs:
        if line.startswith(("# ", "##")) or not line.strip(delimiter + ' \t"'):
            continue
        row = line.split(delimiter)
        if '"' in line:
            # Tools write tabs, and quote nothing: between whole rows, a stray quotation mark is text.
            ends_here = not following or following.count("\t") == width - 1
            is_whole = delimiter == "\t" and len(row) == width and ends_here
            further = () if is_whole else islice((text for (_, text), _ in pairs), _LINES_IN_ROW)
            ended = (f"{text}\n" for text in chain([line], further))
            try:
                row = next(csv.reader(ended, delimiter=delimiter, strict=True))
            except csv.Error as error:
                if not is_whole:
                    cause = "has a quotation mark that is not closed; the file may be truncated"
                    raise InputError(path, cause, f"line {number}") from error
        if row != header.names:
            yield number, row


def _cells(path: StrPath, lines: Iterator[tuple[int, str]], header: AssayHeader) -> _Rows:
    """Yield each row with an empty cell at its end, which stands in for any absent column."""
    width, needed = len(header.names), max(header.columns.values()) + 1
    shortest_before = last_width = width
    number = 0
    for number, row in _records(path, lines, header):
        if len(row) > width and any(map(str.strip, row[width:])):
            raise InputError(path, f"has {len(row)} cells, but the header has {width}", f"line {number}")
        shortest_before, last_width = min(shortest_before, last_width), len(row)
        row += [""] * max(needed + 1 - len(row), 1)
        yield number, row
    if last_width < shortest_before:
        cause = f"is truncated: the last row has {last_width} of {width} cells"
        raise InputError(path, cause, f"line {number}")


def _careful_peak(path: StrPath, line: int, mz: str, intensity: str) -> tuple[float, float]:
    if "." in mz + intensity and "," in mz + intensity:
        cause = f"has the numbers {quote(mz)} and {quote(intensity)}"
        raise InputError(path, f"{cause}; use one decimal mark and no thousands separator", f"line {line}")
    return _number(path, line, mz) or 0.0, _number(path, line, intensity) or 0.0


def _number(path: StrPath, line: int, text: str) -> float | None:
    number = parse_number(text)
    if number is None and _has_value(text):
        raise InputError(path, f"expected a number, but found {quote(text)}", f"line {line}")
    return number


def _proteins(text: str) -> tuple[str, ...]:
    """Read ``A;B``, or SpectraST's counted ``2/A/B``."""
    if not _has_value(text):
        return ()
    counted = re.fullmatch(r"((?:DECOY_)?)[0-9]+/(.+)", text.strip())
    return accessions((counted[1] + name for name in counted[2].split("/")) if counted else text.split(";"))
