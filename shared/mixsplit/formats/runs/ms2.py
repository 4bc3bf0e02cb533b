"""The ms2 format (McDonald et al., 2004): an S line, then I, Z and D lines, then peaks."""

import logging
import re
from collections.abc import Iterator

from mixsplit.chemistry.peptide import PROTON
from mixsplit.errors import InputError
from mixsplit.formats.peaklist import parse_peaks
from mixsplit.formats.runs.acquisition import analyser_named, filter_voltage, scan_activation, scan_analyser
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import Ion
from mixsplit.formats.text import Block, parse_number, quote, read_blocks
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Spectrum

log = logging.getLogger(__name__)

_LABELLED_LINES = re.compile(r"(?:\s*+(?:[HSIZD]\b|#).*+){0,10000}", re.I)
_STRAY = re.compile(r"^[ \t]*+(?:\d++[.,]?\d*+|Z)[ \t;]++\d.*", re.I | re.M)
_LAST_DECIMALS = re.compile(r"(?:[.,]\d++)?$")
_MINUTES = {"rtime", "rettime"}
_OTHER_ION = 1.5
"""In m/z. A Z line nearer to the S line gives that ion's monoisotopic mass, or a mixture's in its window."""


def read_ms2(path: StrPath) -> Iterator[Scan]:
    """Yield every scan, named ``scan=N`` after the first number of its S line."""
    blocks = read_blocks(path, "s")
    head = next(blocks)
    if stray := _STRAY.search(head.text):
        raise InputError(path, f"{quote(stray[0])} comes before the first S line", head.place(stray.start()))
    for index, block in enumerate(blocks):
        yield _scan(path, block, index)


def _scan(path: StrPath, block: Block, index: int) -> Scan:
    place = Place(path, block.line)
    header = _LABELLED_LINES.match(block.text)
    assert header, "the pattern matches the empty string"
    if not block.text.rstrip(" \t").endswith("\n"):
        _check_open_end(path, block, header.end())
    rows = [line.lower().replace(";", " ").split() for line in header[0].split("\n")]
    if len(rows[0]) < 4 or rows[0][0] != "s":
        found = quote(block.text.partition("\n")[0])
        raise place.error(f"expected S, two scan numbers and an m/z, but found {found}")
    ions, seconds, facts = [], None, {}
    for offset, row in enumerate(rows):
        here = Place(path, block.line + offset)
        match row:
            case ["z", charge, *rest]:
                ions.append(_z_line(here, charge, rest))
            case ["i", name, value, *_] if name in _MINUTES:
                seconds = here.seconds(value, "retention time", unit=60)
            case ["i", "ion", "mobility", *words]:
                facts["ionmobility"] = " ".join(words)
            case ["i", name, *words]:
                facts[name.replace("_", "")] = " ".join(words)
    mz = place.mz(rows[0][3]) or next((ion.mz for ion in ions if ion.mz), None)
    further = [ion for ion in ions[1:] if mz and ion.mz and abs(ion.mz - mz) > _OTHER_ION]
    scan_filter = _fact(facts, "filter", "scanfilter", "filterline")
    analyser = analyser_named(_fact(facts, "instrumenttype", "analyzer", "massanalyzer"))
    voltage = parse_number(_fact(facts, "compensationvoltage", "faimscv", "cv"))
    spectrum = Spectrum(
        f"scan={place.integer(rows[0][1], 'scan number')}",
        index,
        # Where files were joined, the H lines of the next follow the peaks.
        parse_peaks(path, block, header.end(), _end_of_peaks(block.text, header.end())).peaks,
        precursor_mz=mz,
        charges=tuple(dict.fromkeys(z for ion in ions if ion not in further for z in ion.charges)),
        retention_time=seconds,
        analyser=scan_analyser(scan_filter, analyser),
        ion_mobility=parse_number(_fact(facts, "ionmobility")),
        faims_voltage=filter_voltage(scan_filter) if voltage is None else voltage,
    )
    method = _fact(facts, "activationtype", "activation", "activationmethod")
    activation = scan_activation(method, scan_filter)
    return Scan(spectrum, block.line, activation=activation, further_ions=tuple(further))


def _fact(facts: dict[str, str], *names: str) -> str:
    """Return the value of an I line that writers name in several ways."""
    return next((facts[name] for name in names if name in facts), "")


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


def _z_line(place: Place, charge_word: str, rest: list[str]) -> Ion:
    """Return the ion that a charge and a singly protonated mass stand for."""
    charges, mass = place.charges([charge_word]), place.mz(rest[0], "mass") if rest else None
    mz = (mass - PROTON) / charges[0] + PROTON if mass and charges and charges[0] > 0 else None
    return Ion(mz, charges)
