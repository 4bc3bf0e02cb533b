"""The ms2 format (McDonald et al., 2004): an S line, then I, Z and D lines, then peaks."""

import logging
import re
from collections.abc import Iterator

from mixsplit.errors import InputError
from mixsplit.formats.acquisition import analyser_named
from mixsplit.formats.peaklist import parse_peaks
from mixsplit.formats.scan import Place, Scan
from mixsplit.formats.text import Block, quote, read_blocks
from mixsplit.outputs import StrPath
from mixsplit.peptide import PROTON
from mixsplit.spectrum import Spectrum

log = logging.getLogger(__name__)

SCAN_LINE = re.compile(r"^[ \t]*+S[ \t;]++\d++[ \t;]++\d", re.I | re.M)
_LABELLED_LINES = re.compile(r"(?:\s*+(?:[HSIZD]\b|#).*+){0,10000}", re.I)
_STRAY = re.compile(r"^[ \t]*+(?:\d++[.,]?\d*+|Z)[ \t;]++\d.*", re.I | re.M)
_LAST_DECIMALS = re.compile(r"(?:[.,]\d++)?$")
_MINUTES = {"rtime", "rettime"}


def read_ms2(path: StrPath) -> Iterator[Scan]:
    """Yield every scan, named ``scan=N`` after the first number of its S line."""
    blocks = read_blocks(path, "s")
    head = next(blocks)
    if stray := _STRAY.search(head.text):
        raise InputError(path, f"{quote(stray[0])} comes before the first S line", head.place(stray.start()))
    for index, block in enumerate(blocks):
        yield Scan(_spectrum(path, block, index), block.line)


def _spectrum(path: StrPath, block: Block, index: int) -> Spectrum:
    place = Place(path, block.line)
    header = _LABELLED_LINES.match(block.text)
    assert header, "the pattern matches the empty string"
    if not block.text.rstrip(" \t").endswith("\n"):
        _check_open_end(path, block, header.end())
    rows = [line.lower().replace(";", " ").split() for line in header[0].split("\n")]
    if len(rows[0]) < 4 or rows[0][0] != "s":
        found = quote(block.text.partition("\n")[0])
        raise place.error(f"expected S, two scan numbers and an m/z, but found {found}")
    precursor_mz = place.mz(rows[0][3])
    charge_words, minutes, analyser = [], None, ""
    for offset, row in enumerate(rows):
        here = Place(path, block.line + offset)
        match row:
            case ["z", charge, *rest]:
                charge_words.append(charge)
                precursor_mz = precursor_mz or _mz_from_mass(here, charge, rest)
            case ["i", name, value, *_] if name in _MINUTES:
                minutes = here.number(value, "retention time")
            case ["i", "instrumenttype" | "analyzer" | "massanalyzer", *words]:
                analyser = analyser_named(" ".join(words))
            case ["i", "filter" | "scanfilter" | "filterline", first, *_]:
                analyser = analyser_named(first) or analyser
    # Where files were joined, the H lines of the next follow the peaks.
    peaks = parse_peaks(path, block, header.end(), _end_of_peaks(block.text, header.end())).peaks
    native_id = f"scan={place.integer(rows[0][1], 'scan number')}"
    seconds = None if minutes is None else 60 * minutes
    return Spectrum(
        native_id, index, peaks, precursor_mz, place.charges(charge_words), seconds, analyser=analyser
    )


def _check_open_end(path: StrPath, block: Block, peaks_start: int) -> None:
    """Judge a last line without a line end, since the format has no end mark to tell a cut from an edit."""
    place = block.place(len(block.text))
    lines = block.text[peaks_start:].strip().rsplit("\n", 20)[-20:]
    *before, last = [len(_LAST_DECIMALS.findall(line.rstrip())[0]) for line in lines]
    if not lines[0] or (len(before) > 2 and len(set(before)) == 1 and last < before[0]):
        raise InputError(path, "the last line is cut short; the file is truncated", place)
    log.warning("%s, %s: the last line has no line end; check that the file is whole.", path, place)


def _end_of_peaks(text: str, start: int) -> int:
    found = text.find("\nH", start)
    is_header = found >= 0 and _LABELLED_LINES.fullmatch(text[found:].rstrip())
    return found if is_header else len(text)


def _mz_from_mass(place: Place, charge_word: str, rest: list[str]) -> float | None:
    """Return the m/z that a Z line's charge and singly protonated mass stand for."""
    charges, mass = place.charges([charge_word]), place.mz(rest[0], "mass") if rest else None
    return (mass - PROTON) / charges[0] + PROTON if mass and charges and charges[0] > 0 else None
