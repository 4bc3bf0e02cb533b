"""HUPO-PSI's mzSpecLib 1.0, as text and as JSON. Attributes are told by accession, never by name."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise
from typing import Any, TextIO

import numpy as np

from mixsplit.errors import InputError
from mixsplit.formats.libraries.drafts import Draft, accessions, parse_charge, written_mz
from mixsplit.formats.libraries.json_stream import read_members
from mixsplit.formats.libraries.peak_block import NO_PEAKS, peak_lines, read_declared_peaks
from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.text import Block, parse_number, read_blocks
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import LibraryEntry

Attributes = list[tuple[str, str]]
"""Accessions and values."""
AttributeSets = Mapping[tuple[str, str], Attributes]
"""Shared attributes, by the kind of section and the set's name, both in lower case."""

_SET_NAME, _SPECTRUM_NAME, _PEAK_COUNT = "MS:1003212", "MS:1003061", "MS:1003059"
_ION, _PEPTIDOFORM, _STRIPPED_PEPTIDE = "MS:1003270", "MS:1003169", "MS:1000888"
_CHARGE, _PROTEIN, _ORIGIN = "MS:1000041", "MS:1000885", "MS:1003072"
_PRECURSORS = ("MS:1003208", "MS:1000744", "MS:1002234", "MS:1003053")
_TIMES = ("MS:1000896", "MS:1000894", "MS:1000897", "MS:1000895")
_MOBILITIES = ("MS:1002815", "MS:1002476")
_DECOY_ORIGIN = re.compile(r"(?i)MS:100319[2-6]|decoy")

TEXT_START = re.compile(r"(?im)^[ \t]*<mzSpecLib")
JSON_START = re.compile(r"\s*\{")
_SECTION = re.compile(r"(?m)^[ \t]*<([^<>\n]*)>[^\n]*")
_ATTRIBUTE = re.compile(r"(?m)^[ \t]*(?:\[[0-9]+\])?([Mm][Ss]:[0-9]+)\|[^=\n]*=([^\n]*)")


def _describe(draft: Draft, spectrum: Attributes, analytes: list[Attributes], sets: AttributeSets) -> Draft:
    if len(analytes) > 1:
        draft.fault = "a spectrum of several analytes"
    analyte = analytes[0] if analytes else []
    attributes = _with_sets("spectrum", spectrum, sets) + _with_sets("analyte", analyte, sets)
    values = dict(attributes)

    def number(keys: tuple[str, ...]) -> float | None:
        return next((parse_number(values[key]) for key in keys if key in values), None)

    stated = values.get(_ION) or values.get(_PEPTIDOFORM)
    draft.take_name(stated or values.get(_SPECTRUM_NAME, ""))
    if stated:
        draft.is_guess = False
    elif draft.is_guess and _STRIPPED_PEPTIDE in values:
        draft.peptide = values[_STRIPPED_PEPTIDE]
    draft.charge = draft.charge or parse_charge(values.get(_CHARGE, ""))
    draft.precursor_mz = number(_PRECURSORS)
    draft.retention_time, draft.ion_mobility = number(_TIMES), number(_MOBILITIES)
    draft.proteins = accessions(value for key, value in attributes if key == _PROTEIN)
    if any(key == _ORIGIN and _DECOY_ORIGIN.search(value) for key, value in attributes):
        draft.is_decoy = True
    return draft


def _with_sets(kind: str, own: Attributes, sets: AttributeSets) -> Attributes:
    """Put a section's attribute sets before its own attributes, which override them."""
    names = ["all", *(value.lower() for key, value in own if key == _SET_NAME)]
    return [pair for name in dict.fromkeys(names) for pair in sets.get((kind, name), [])] + own


def read_mzspeclib_text(path: StrPath) -> Iterator[Draft]:
    """Yield each spectrum. A file that ends within one is an error."""
    blocks = read_blocks(path, "<spectrum")
    header = next(blocks).text
    sets = {}
    for title, start, end in _sections(header):
        if title.startswith("attributeset"):
            kind, _, name = title.removeprefix("attributeset").partition("=")
            sets[kind.strip(), name.strip()] = _text_attributes(header[start:end])
    all_have_peaks = None
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        draft = _text_draft(path, block, sets, is_last=following is None, expects_peaks=bool(all_have_peaks))
        all_have_peaks = all_have_peaks is not False and len(draft.peaks.mz) > 0
        yield draft


def _sections(text: str) -> Iterator[tuple[str, int, int]]:
    for found, following in pairwise([*_SECTION.finditer(text), None]):
        assert found is not None
        yield found[1].strip().lower(), found.end(), following.start() if following else len(text)


def _text_attributes(text: str) -> Attributes:
    return [(key.upper(), value.strip().strip('"')) for key, value in _ATTRIBUTE.findall(text)]


def _text_draft(
    path: StrPath, block: Block, sets: AttributeSets, is_last: bool, expects_peaks: bool
) -> Draft:
    """The format allows a spectrum without peaks, so only those before it can show that it is cut."""
    spans = defaultdict(list)
    for title, start, end in _sections(block.text):
        spans[title.partition("=")[0].strip()].append((start, end))
    has_peaks = any(block.text[start:end].strip() for start, end in spans["peaks"])
    if not has_peaks or not spans["spectrum"]:
        declared = parse_number(dict(_text_attributes(block.text)).get(_PEAK_COUNT, ""))
        is_cut = declared or (declared is None and not spans["peaks"] and not block.text.endswith("\n"))
        if is_last and expects_peaks and is_cut:
            raise InputError(path, "is truncated: the last spectrum lacks its peaks", block.place())
        return Draft(block.place(), NO_PEAKS, fault="no peaks")
    spectrum, *analytes = (
        _text_attributes(block.text[start:end]) for start, end in spans["spectrum"] + spans["analyte"]
    )
    draft = read_declared_peaks(path, block, dict(spectrum).get(_PEAK_COUNT), *spans["peaks"][0], is_last)
    if draft.is_short and is_last:
        raise InputError(path, "is truncated: the last spectrum lacks some of its peaks", draft.place)
    return _describe(draft, spectrum, analytes, sets)


def read_mzspeclib_json(path: StrPath) -> Iterator[Draft]:
    """Yield each spectrum. The file is read twice, since attribute sets may follow the spectra."""
    sets: dict[tuple[str, str], Attributes] = {}
    place = ""
    try:
        for key, value in read_members(path):
            if key.endswith("_attribute_sets"):
                place = key
                kind = key.removesuffix("_attribute_sets")
                sets |= {(kind, name.lower()): _json_attributes(listed) for name, listed in value.items()}
        spectra = (value for key, value in read_members(path) if key == "spectra")
        for number, spectrum in enumerate(spectra, 1):
            place = f"spectrum {number}"
            mz, intensity = (np.array(spectrum.get(key, []), float).ravel() for key in ("mzs", "intensities"))
            draft = Draft(place, clean_peaks(mz, intensity, path, place))
            analytes = spectrum.get("analytes", {})
            listed = analytes.values() if isinstance(analytes, dict) else analytes
            analytes = [_json_attributes(analyte["attributes"]) for analyte in listed]
            yield _describe(draft, _json_attributes(spectrum["attributes"]), analytes, sets)
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise InputError(path, "is JSON, but not laid out as mzSpecLib", place) from error


def _json_attributes(listed: list[dict[str, Any]]) -> Attributes:
    """Spell values as the text form does. Writers cut ``sp|P02769|ALBU`` at its bar, as if it were a term."""
    parts = ("value_accession", "value")
    return [(one["accession"].upper(), "|".join(str(one[p]) for p in parts if p in one)) for one in listed]


def write_mzspeclib(out: TextIO, entries: Iterable[LibraryEntry], origin: str) -> None:
    """Write the text form, with ``origin`` as the library's description."""
    out.write(
        "<mzSpecLib>\nMS:1003186|library format version=1.0\nMS:1003188|library name=MixSplit export\n"
        f"MS:1003189|library description={' '.join(origin.split())}\n"
    )
    for number, entry in enumerate(entries, 1):
        out.write("\n".join(_entry_lines(number, entry)) + "\n")


def _entry_lines(number: int, entry: LibraryEntry) -> Iterator[str]:
    peptide = entry.peptide
    name = f"{peptide.proforma}/{entry.charge}" if peptide else f"Unidentified_{number}"
    yield f"<Spectrum={number}>"
    yield f"{_SPECTRUM_NAME}|library spectrum name={name}"
    yield f"{_CHARGE}|charge state={entry.charge}"
    yield f"MS:1000744|selected ion m/z={written_mz(entry):.5f}"
    if entry.is_decoy:
        yield f"{_ORIGIN}|spectrum origin type=MS:1003192|decoy spectrum"
    if entry.retention_time is not None:
        yield f"MS:1000894|retention time={entry.retention_time}"
    if entry.ion_mobility is not None:
        yield f"MS:1002815|inverse reduced ion mobility={entry.ion_mobility}"
    yield f"{_PEAK_COUNT}|number of peaks={len(entry.peaks.mz)}"
    if peptide or entry.proteins:
        yield "<Analyte=1>"
    if peptide:
        yield f"{_ION}|proforma peptidoform ion notation={name}"
    for group, protein in enumerate(accessions(entry.proteins), 1):
        yield f"[{group}]{_PROTEIN}|protein accession={protein}"
    yield "<Peaks>"
    yield peak_lines(entry.peaks)
