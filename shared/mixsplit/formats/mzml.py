"""mzML, indexed or not. The index is not used: the file is read once, from start to end."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from mixsplit.arrays import Array
from mixsplit.formats import binary
from mixsplit.formats.acquisition import analyser_named, scan_analyser
from mixsplit.formats.markup import read_records
from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.scan import Place, Scan
from mixsplit.formats.text import parse_number, quote
from mixsplit.outputs import StrPath
from mixsplit.spectrum import Peaks, Spectrum

Params = dict[str | None, Element]
"""cvParam elements by accession."""
Groups = dict[str | None, Params]
"""Referenceable parameter groups by ID."""

MS_LEVEL, MS1_SPECTRUM, MSN_SPECTRUM = "MS:1000511", "MS:1000579", "MS:1000580"
CENTROID, PROFILE, NEGATIVE_SCAN = "MS:1000127", "MS:1000128", "MS:1000129"
SCAN_START_TIME, FAIMS_VOLTAGE = "MS:1000016", "MS:1001581"
FILTER_STRING = "MS:1000512"
SCAN_LOWER_LIMIT, SCAN_UPPER_LIMIT = "MS:1000501", "MS:1000500"
ISOLATION_TARGET, LOWER_OFFSET, UPPER_OFFSET = "MS:1000827", "MS:1000828", "MS:1000829"
SELECTED_MZ, PLAIN_MZ, CHARGE, POSSIBLE_CHARGE = "MS:1000744", "MS:1000040", "MS:1000041", "MS:1000633"
MZ_ARRAY, INTENSITY_ARRAY = "MS:1000514", "MS:1000515"
NO_COMPRESSION, ZLIB = "MS:1000576", "MS:1000574"

_SECONDS_IN = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "millisecond": 0.001}
_TIME_UNITS = {
    "UO:0000010": "second",
    "UO:0000031": "minute",
    "UO:0000032": "hour",
    "UO:0000028": "millisecond",
}
_NUMBER_TYPES = {
    "MS:1000523": "<f8",
    "MS:1000521": "<f4",
    "MS:1000522": "<i8",
    "MS:1000519": "<i4",
    "MS:1000520": "<f2",
}
_NUMPRESS = {  # the decoder, and whether zlib was applied on top
    "MS:1002312": (binary.numpress_linear, False),
    "MS:1002313": (binary.numpress_pic, False),
    "MS:1002314": (binary.numpress_slof, False),
    "MS:1002746": (binary.numpress_linear, True),
    "MS:1002747": (binary.numpress_pic, True),
    "MS:1002748": (binary.numpress_slof, True),
}


class _Precursor(NamedTuple):
    mz: float | None = None
    charges: tuple[int, ...] = ()
    isolation: tuple[float, float] | None = None


def read_mzml(path: StrPath) -> Iterator[Scan]:
    """Yield every spectrum, of any MS level."""
    groups: Groups = {}
    analysers: dict[str | None, str] = {}
    index, tags = 0, {"spectrum", "referenceableParamGroup", "instrumentConfiguration"}
    for place, element in read_records(path, tags, {"binary"}, {"run"}):
        if element.tag == "spectrum":
            yield _SpectrumElement(element, groups, place).scan(index, analysers)
            index += 1
        elif element.tag == "instrumentConfiguration":
            analysers[element.get("id")] = _last_analyser(element, groups)
        elif element.tag == "run":
            analysers[None] = analysers.get(element.get("defaultInstrumentConfigurationRef"), "")
        else:
            groups[element.get("id")] = {param.get("accession"): param for param in element.iter("cvParam")}


def _last_analyser(configuration: Element, groups: Groups) -> str:
    """Return the label of the analyser that the ions reach last."""
    labels = []
    for part in sorted(configuration.iter("analyzer"), key=lambda a: parse_number(a.get("order", "")) or 0):
        shared = [groups.get(group.get("ref"), {}) for group in part.iter("referenceableParamGroupRef")]
        terms = [*part.iter("cvParam"), *(term for group in shared for term in group.values())]
        labels.append(analyser_named(" ".join(f"{t.get('accession')} {t.get('name')}" for t in terms)))
    return labels[-1] if labels else ""


class _SpectrumElement:
    """A ``<spectrum>``, with the groups that it may refer to and its place for errors."""

    def __init__(self, element: Element, groups: Groups, place: Place) -> None:
        self.element, self.groups, self.place = element, groups, place

    def scan(self, index: int, analysers: dict[str | None, str]) -> Scan:
        # Writers disagree on whether a term belongs to the spectrum or to its scan.
        first = next(self.element.iter("scan"), Element("scan"))
        params = self.params(first) | self.params(self.element)
        configured = analysers.get(first.get("instrumentConfigurationRef"), "")
        analyser = scan_analyser(_value(params, FILTER_STRING) or "", configured)
        precursors = list(self.element.iter("precursor"))
        mz, charges, isolation = self.precursor(precursors)
        native_id = self.element.get("id") or f"index={index}"
        spectrum = Spectrum(
            native_id, index, self.peaks(), mz, charges, self.seconds(params), isolation, analyser=analyser
        )
        level = self.place.integer(_value(params, MS_LEVEL), "MS level")
        if level is None:
            level = 2 if precursors or MSN_SPECTRUM in params else 1 if MS1_SPECTRUM in params else 0
        is_profile = False if CENTROID in params else True if PROFILE in params else None
        voltage = self.place.number(_value(params, FAIMS_VOLTAGE), "FAIMS voltage")
        scan = Scan(
            spectrum, self.place.line, level, is_profile, NEGATIVE_SCAN in params, faims_voltage=voltage
        )
        return scan._replace(mz_range=self.mz_range()) if level == 1 else scan

    def params(self, element: Element | None) -> Params:
        if element is None:
            return {}
        params = {param.get("accession"): param for param in element.findall("cvParam")}
        for reference in element.findall("referenceableParamGroupRef"):
            name = reference.get("ref", "")
            if name not in self.groups:
                raise self.place.error(f"the parameter group {quote(name)} is not defined")
            params = self.groups[name] | params
        return params

    def seconds(self, params: Params) -> float | None:
        time = self.place.number(_value(params, SCAN_START_TIME), "scan start time")
        if time is None:
            return None
        param = params[SCAN_START_TIME]
        unit = _TIME_UNITS.get(param.get("unitAccession", "")) or param.get("unitName") or "second"
        factor = _SECONDS_IN.get(unit.lower().removesuffix("s"))
        if factor is None:
            raise self.place.error(f"the unit of time {quote(unit)} is unknown")
        return time * factor

    def mz_range(self) -> tuple[float, float]:
        windows = [self.params(window) for window in self.element.iter("scanWindow")]
        lows = [self.place.number(_value(window, SCAN_LOWER_LIMIT), "scan limit") or 0 for window in windows]
        highs = [self.place.number(_value(w, SCAN_UPPER_LIMIT), "scan limit") or math.inf for w in windows]
        return min(lows, default=0.0), max(highs, default=math.inf)

    def precursor(self, precursors: list[Element]) -> _Precursor:
        """Return the first precursor's m/z and charges, and a window that spans those of all."""
        if not precursors:
            return _Precursor()
        ions = [self.selected_ion(precursor) for precursor in precursors]
        windows = [ion.isolation for ion in ions if ion.isolation]
        span = (min(low for low, _ in windows), max(high for _, high in windows)) if windows else None
        return _Precursor(ions[0].mz, ions[0].charges, span)

    def selected_ion(self, precursor: Element) -> _Precursor:
        element = next(precursor.iter("selectedIon"), None)
        ion, window = self.params(element), self.params(precursor.find("isolationWindow"))
        mz = self.place.mz(_value(ion, SELECTED_MZ) or _value(ion, PLAIN_MZ))
        charges = self.place.charges([_value(ion, CHARGE)])
        if not charges and element is not None:
            charges = self.place.charges(
                p.get("value") for p in element if p.get("accession") == POSSIBLE_CHARGE
            )
        target = self.place.mz(_value(window, ISOLATION_TARGET), "isolation target") or mz
        below = abs(self.place.number(_value(window, LOWER_OFFSET), "isolation offset") or 0)
        above = abs(self.place.number(_value(window, UPPER_OFFSET), "isolation offset") or 0)
        if target is None or below + above == 0:
            return _Precursor(mz or target, charges)
        low, high = self.place.window(target - below, target + above)
        return _Precursor(mz or (low + high) / 2, charges, (low, high))

    def peaks(self) -> Peaks:
        arrays = {}
        for element in self.element.iter("binaryDataArray"):
            params = self.params(element)
            for kind, name in (MZ_ARRAY, "m/z"), (INTENSITY_ARRAY, "intensity"):
                if kind in params:
                    arrays[kind] = self.array(element, params, name)
        mz = arrays.get(MZ_ARRAY, np.empty(0))
        intensity = arrays.get(INTENSITY_ARRAY, mz[:0]) if MZ_ARRAY in arrays else mz
        return clean_peaks(mz, intensity, self.place.path, f"line {self.place.line}")

    def array(self, element: Element, params: Params, name: str) -> Array:
        try:
            values = _decode(element.findtext("binary", ""), params)
        except ValueError as error:
            raise self.place.error(f"the {name} array {error}") from error
        length = element.get("arrayLength") or self.element.get("defaultArrayLength")
        declared = self.place.integer(length, "array length")
        if declared is not None and len(values) < declared:
            raise self.place.error(f"the {name} array holds {len(values):,} of its {declared:,} values")
        return values


def _value(params: Params, accession: str) -> str | None:
    return params[accession].get("value") if accession in params else None


def _decode(text: str, params: Params) -> Array:
    dtype = None
    for accession, param in params.items():
        if accession in _NUMPRESS:
            decode, is_zlib = _NUMPRESS[accession]
            return decode(binary.unpack(text, is_zlib or ZLIB in params))
        if accession in _NUMBER_TYPES:
            dtype = _NUMBER_TYPES[accession]
        elif accession not in (NO_COMPRESSION, ZLIB) and "compression" in (name := param.get("name", "")):
            raise ValueError(f"uses {quote(name)}; convert the run again with zlib or Numpress")
    if dtype is None and text:
        raise ValueError("does not say whether its numbers have 32 or 64 bits")
    return binary.plain(binary.unpack(text, ZLIB in params), dtype or "<f8")
