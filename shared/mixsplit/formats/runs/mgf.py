"""Mascot generic format: blocks from ``BEGIN IONS`` to ``END IONS``, with ``KEY=value`` lines and peaks."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mixsplit.errors import InputError
from mixsplit.formats.outputs import atomic
from mixsplit.formats.peaklist import parse_peaks, scan_peaks
from mixsplit.formats.runs.acquisition import filter_voltage, scan_activation, scan_analyser
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import OFFSETS_AS_BOUNDS, Ion, window_of_offsets
from mixsplit.formats.signatures import BEGIN_IONS
from mixsplit.formats.text import Block, parse_number, quote, read_blocks
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.version import __version__

_END_IONS = re.compile(r"\n[^\S\n]*+end[ \t_]*+ions[^\w\n]*+$", re.I | re.M)
_FIELD = re.compile(r"^[^\S\n]*+([A-Za-z_][^=\n]*+)=(.*)", re.M)
_FIELD_OR_COMMENT = r"[^\S\n]*+(?:[A-Za-z_][^=\n]*+=|[#!/]|;(?!;)).*"
_MAX_FIELDS = 10_000
_HEADER = re.compile(rf"(?:\s*+{_FIELD_OR_COMMENT}$){{0,{_MAX_FIELDS}}}", re.M)
_NO_PEAK = re.compile(rf"^{_FIELD_OR_COMMENT}", re.M)
_STRAY = re.compile(
    r"^[^\S\n]*+(?:\d++[.,]?\d*+[ \t;]++\d.*|end[ \t_]*+ions.*|b(?:e|eg|egi)?\Z)", re.I | re.M
)
_CHARGE = re.compile(r"([+-]?)(\d{1,9}(?:\.\d+|,0+)?)([+-]*)")
_USUAL_CHARGES: dict[str, tuple[int, ...]] = {"": ()} | {f"{charge}+": (charge,) for charge in range(1, 10)}
_BLANK_BEFORE_SIGN = re.compile(r"(?<=\d) (?=[+-](?!\d))")
_BETWEEN_CHARGES = re.compile(r"[\s;/&]+|,(?!0)|and|or", re.I)
_FIRST_TIME = re.compile(r"(\d++(?:\.\d++|,\d++(?=\s*[-s]))?)\s*+(?:s|sec|[-,;][\d\s.,;-]++)", re.I)
_FIRST_DURATION = re.compile(r"(P[\w.,]*?)\s*+[-,;]\s*+P", re.I)
_ACTIVATION_KEYS = {
    f"{word}{ending}"
    for word in ("ACTIVATION", "FRAGMENTATION", "DISSOCIATION")
    for ending in ("", "METHOD", "_METHOD", "TYPE", "_TYPE", "_MODE")
}
_MASCOT_ACTIVATIONS = {"ETD-TRAP": "ETD", "FTMS-ECD": "ECD", "ETD": "ETD", "ECD": "ECD", "ETHCD": "EThcD"}
_DEFAULT_KEYS = {"CHARGE", "INSTRUMENT", *_ACTIVATION_KEYS}
_WIDEST_OFFSET = 50


class Ions(NamedTuple):
    """One block. Its fields have keys in capitals, and include defaults from the file's head."""

    fields: dict[str, str]
    peaks: Peaks
    line: int


def read_ions(path: StrPath) -> Iterator[Ions]:
    """Yield the blocks of a file with their fields as written, for runs and annotated libraries alike."""
    blocks = read_blocks(path, "begin")
    defaults = _between_blocks(path, next(blocks), 0)
    for block in blocks:
        fields, peaks, end = _parse_block(path, block)
        yield Ions(defaults | fields, peaks, block.line)
        if block.text[end:].strip():
            defaults |= _between_blocks(path, block, end)


def read_mgf(path: StrPath) -> Iterator[Scan]:
    """Yield every block as a scan."""
    for index, (fields, peaks, line) in enumerate(read_ions(path)):
        yield _scan(fields, peaks, index, Place(path, line))


def _scan(fields: dict[str, str], peaks: Peaks, index: int, place: Place) -> Scan:
    precursor_mz, charges = parse_precursor(fields, place)
    notes: list[str] = []
    scan_filter = fields.get("FILTER") or fields.get("SCAN_FILTER") or ""
    voltage = parse_number(fields["FAIMS_CV"]) if "FAIMS_CV" in fields else filter_voltage(scan_filter)
    mobility = fields.get("ION_MOBILITY", "").split()
    spectrum = Spectrum(
        fields.get("TITLE") or f"index={index}",
        index,
        peaks,
        precursor_mz=precursor_mz,
        charges=charges,
        retention_time=parse_retention_time(fields, place),
        isolation=_isolation(fields, precursor_mz, notes),
        analyser=scan_analyser(scan_filter),
        ion_mobility=parse_number(mobility[-1]) if mobility else None,
        faims_voltage=voltage,
        scan=int(scans[0]) if (scans := re.match(r"[0-9]{1,15}\b", fields.get("SCANS", ""))) else None,
    )
    return Scan(
        spectrum,
        place.line,
        place.integer(fields.get("MSLEVEL"), "MSLEVEL") or 2,
        activation=scan_activation(_activation_words(fields), scan_filter),
        further_ions=tuple(_further_ions(fields, place)),
        notes=tuple(notes),
    )


def _activation_words(fields: dict[str, str]) -> str:
    """``INSTRUMENT`` counts if it is a Mascot ion series, not if it is a model such as "Velos ETD"."""
    words = [value for key, value in fields.items() if key in _ACTIVATION_KEYS]
    instrument = fields.get("INSTRUMENT", "")
    return " ".join(words) or _MASCOT_ACTIVATIONS.get(instrument.upper(), "")


def _further_ions(fields: dict[str, str], place: Place) -> Iterator[Ion]:
    """Yield the ion of each repeated PEPMASS, with the CHARGE of the same rank or else the first."""
    rank = 2
    while (pepmass := fields.get(f"PEPMASS#{rank}")) is not None:
        charge = fields.get(f"CHARGE#{rank}") or fields.get("CHARGE", "")
        yield Ion(*parse_precursor({"PEPMASS": pepmass, "CHARGE": charge}, place))
        rank += 1


def parse_precursor(fields: dict[str, str], place: Place) -> tuple[float | None, tuple[int, ...]]:
    """Return the m/z and the charges. A charge in ``PEPMASS=500.25 1200.5 2+`` overrides ``CHARGE``."""
    text = fields.get("PEPMASS") or fields.get("PRECURSOR_MZ") or ""
    words = text.replace(";", " ").replace(", ", " ").split() or [""]
    if len(words) == 1 and text.count(".") > 1:
        words = text.split(",")
    signed = len(words) == 2 and words[1].endswith(("+", "-"))
    charges = parse_charges(" ".join(words[1 if signed else 2 :]), place) if len(words) > 1 else ()
    return place.mz(words[0], "PEPMASS"), charges or parse_charges(fields.get("CHARGE", ""), place)


def parse_charges(text: str, place: Place) -> tuple[int, ...]:
    """Read charges such as ``2``, ``+2``, ``2.0+``, ``2+ and 3+`` or ``1+,2+``."""
    if text in _USUAL_CHARGES:
        return _USUAL_CHARGES[text]
    return place.charges(map(_sign_first, _BETWEEN_CHARGES.split(_BLANK_BEFORE_SIGN.sub("", text))))


def parse_retention_time(fields: dict[str, str], place: Place) -> float | None:
    """Return the retention time in seconds. Of a range or a list, as summed scans have, take the first."""
    for key, seconds in ("RTINSECONDS", 1), ("RTINMINUTES", 60):
        if text := fields.get(key):
            if (time := parse_number(text)) is not None:
                return time * seconds
            first = _FIRST_TIME.fullmatch(text) or _FIRST_DURATION.match(text)
            return place.seconds(first[1] if first else text, key, seconds)
    return None


def write_mgf(path: StrPath, spectra: Iterable[Spectrum], comments: Iterable[str] = ()) -> None:
    """Write spectra, below comment lines that hold the version and each of ``comments``."""
    with (
        atomic(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="\n") as out,
    ):
        out.writelines(f"# {_one_line(text)}\n" for text in [f"MixSplit {__version__}", *comments])
        out.writelines(map(_format_block, spectra))


def _parse_block(path: StrPath, block: Block) -> tuple[dict[str, str], Peaks, int]:
    """Return the fields, the peaks and the offset after END IONS."""
    text = block.text
    if not (begin := BEGIN_IONS.match(text)):
        found = quote(text.partition("\n")[0])
        raise InputError(path, f"expected BEGIN IONS, but found {found}", block.place())
    header = _HEADER.match(text, begin.end())
    assert header, "the pattern matches the empty string"
    lines = scan_peaks(path, block, header.end())
    if not (end := _END_IONS.search(text, lines.end - 1)):
        raise InputError(path, "this BEGIN IONS has no END IONS; the file is truncated", block.place())
    if end.start() < lines.end:
        return _fields(header[0]), lines.peaks, end.end()
    body = text[begin.end() : end.start()]  # fields or comments stand among the peaks
    peak_lines, fields = _NO_PEAK.subn("", body, count=_MAX_FIELDS + 1)
    if fields > _MAX_FIELDS:
        raise InputError(
            path, f"has more than the limit of {_MAX_FIELDS:,} fields and comments", block.place()
        )
    return _fields(body), parse_peaks(path, Block(block.line, peak_lines)).peaks, end.end()


def _fields(text: str) -> dict[str, str]:
    """Of a repeated key the first value counts. The later ones are kept as ``KEY#2``, ``KEY#3`` and so on."""
    fields, seen = {}, dict[str, int]()
    for written, value in _FIELD.findall(text):
        key = written.rstrip().upper()
        rank = seen[key] = seen.get(key, 0) + 1
        fields[key if rank == 1 else f"{key}#{rank}"] = value.strip()
    return fields


def _between_blocks(path: StrPath, block: Block, start: int) -> dict[str, str]:
    """Return the defaults that are set outside any block. Peaks there show that a block lost its start."""
    if stray := _STRAY.search(block.text, start):
        cause = f"{quote(stray[0])} is outside BEGIN IONS and END IONS; the file is truncated or damaged"
        raise InputError(path, cause, block.place(stray.start()))
    return {key: value for key, value in _fields(block.text[start:]).items() if key in _DEFAULT_KEYS}


def _sign_first(word: str) -> str:
    match = _CHARGE.fullmatch(word)
    return ("-" if "-" in word else "") + match[2] if match else word


def _isolation(fields: dict[str, str], mz: float | None, notes: list[str]) -> tuple[float, float] | None:
    if "ISOLATION_WINDOW" not in fields:
        return None
    match [parse_number(word) for word in fields["ISOLATION_WINDOW"].split()]:
        case [float(below), float(above)] if mz and 0 < below + above <= 2 * _WIDEST_OFFSET < mz:
            notes.append(OFFSETS_AS_BOUNDS)
            return window_of_offsets(mz, below, above, notes)
        case [float(low), float(high)] if 0 <= low < high:
            return low, high
    return None


def _format_block(spectrum: Spectrum) -> str:
    lines = ["BEGIN IONS", f"TITLE={_one_line(spectrum.native_id)}"]
    if spectrum.precursor_mz is not None:
        lines.append(f"PEPMASS={spectrum.precursor_mz:.6f}")
    if spectrum.charges:
        lines.append("CHARGE=" + " and ".join(f"{charge}+" for charge in spectrum.charges))
    if spectrum.retention_time is not None:
        lines.append(f"RTINSECONDS={spectrum.retention_time:.4f}")
    if spectrum.isolation is not None:
        lines.append("ISOLATION_WINDOW={:.6f} {:.6f}".format(*spectrum.isolation))
    mz, intensity = spectrum.peaks
    lines += map("%.6f %.7g".__mod__, zip(mz.tolist(), intensity.tolist(), strict=True))
    return "\n".join([*lines, "END IONS", "", ""])


def _one_line(text: str) -> str:
    return " ".join(text.replace("\0", "").splitlines())
