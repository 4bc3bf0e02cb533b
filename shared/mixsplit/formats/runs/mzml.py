"""mzML, indexed or not. The index is not used: the file is read once, from start to end."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.runs.acquisition import analyser_named, filter_voltage, scan_activation, scan_analyser
from mixsplit.formats.runs.markup import read_records
from mixsplit.formats.runs.mzml_arrays import (
    INTENSITY_ARRAY,
    MOBILITY_ARRAYS,
    MZ_ARRAY,
    NON_STANDARD_ARRAY,
    Params,
    decode,
)
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import Ion, window_of_offsets
from mixsplit.formats.text import parse_number, quote
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum

Groups = dict[str | None, Params]
"""Referenceable parameter groups by ID."""

MS_LEVEL, MS1_SPECTRUM, MSN_SPECTRUM = "MS:1000511", "MS:1000579", "MS:1000580"
CENTROID, PROFILE, NEGATIVE_SCAN = "MS:1000127", "MS:1000128", "MS:1000129"
SCAN_START_TIME, FAIMS_VOLTAGE = "MS:1000016", "MS:1001581"
FILTER_STRING = "MS:1000512"
SCAN_LOWER_LIMIT, SCAN_UPPER_LIMIT = "MS:1000501", "MS:1000500"
ISOLATION_TARGET, LOWER_OFFSET, UPPER_OFFSET = "MS:1000827", "MS:1000828", "MS:1000829"
SELECTED_MZ, PLAIN_MZ, CHARGE, POSSIBLE_CHARGE = "MS:1000744", "MS:1000040", "MS:1000041", "MS:1000633"
LOWER_LIMIT, UPPER_LIMIT = "MS:1000794", "MS:1000793"
CALIBRATION_SPECTRUM = "MS:1000928"
INVERSE_MOBILITY, DRIFT_TIME = "MS:1002815", "MS:1002476"
LOWEST_MOBILITY, HIGHEST_MOBILITY = "MS:1003437", "MS:1003438"

_SECONDS_IN = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "millisecond": 0.001}
_TIME_UNITS = {
    "UO:0000010": "second",
    "UO:0000031": "minute",
    "MS:1000038": "minute",
    "UO:0000032": "hour",
    "UO:0000028": "millisecond",
}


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
        # A term with a value is a setting: OpenMS gives any analyser a "TOF Total Path Length".
        types = [f"{term.get('accession')} {term.get('name')}" for term in terms if not term.get("value")]
        labels.append(analyser_named(" ".join(types)))
    return labels[-1] if labels else ""


class _SpectrumElement:
    """A ``<spectrum>``, with the groups that it may refer to and its place for errors."""

    def __init__(self, element: Element, groups: Groups, place: Place) -> None:
        self.element, self.groups, self.place = element, groups, place
        self.notes: list[str] = []
        self.user_params = {p.get("name", "").lower(): p.get("value", "") for p in element.iter("userParam")}
        self.arrays = [(array, self.params(array)) for array in element.iter("binaryDataArray")]

    def scan(self, index: int, analysers: dict[str | None, str]) -> Scan:
        # Writers disagree on whether a term belongs to the spectrum or to its scan.
        first = next(self.element.iter("scan"), Element("scan"))
        params = self.params(first) | self.params(self.element)
        scan_filter = _value(params, FILTER_STRING) or self.user_params.get("filter string", "")
        precursors = list(self.element.iter("precursor"))
        level = self.place.integer(_value(params, MS_LEVEL), "MS level")
        if level is None:
            level = 2 if precursors or MSN_SPECTRUM in params else 1 if MS1_SPECTRUM in params else 0
        ion, *further = [ion for precursor in precursors for ion in self.ions(precursor)] or [Ion()]
        of_ion = params | self.precursor_params(precursors)
        voltage = self.place.number(_value(of_ion, FAIMS_VOLTAGE), "FAIMS voltage")
        spans_mobility = self.spans_mobility()
        spectrum = Spectrum(
            self.element.get("id") or f"index={index}",
            index,
            self.peaks(),
            precursor_mz=ion.mz,
            charges=ion.charges,
            retention_time=self.seconds(params),
            isolation=ion.isolation,
            analyser=scan_analyser(scan_filter, analysers.get(first.get("instrumentConfigurationRef"), "")),
            ion_mobility=self.mobility(of_ion),
            mobility_range=self.mobility_range(params) if level == 2 else None,
            faims_voltage=filter_voltage(scan_filter) if voltage is None else voltage,
        )
        activations = [term or "" for part in self.element.iter("activation") for term in self.params(part)]
        return Scan(
            spectrum,
            self.place.line,
            level,
            is_profile=False if CENTROID in params else True if PROFILE in params else None,
            is_negative=NEGATIVE_SCAN in params,
            mz_range=self.mz_range() if level == 1 else (0.0, math.inf),
            activation=scan_activation(" ".join(activations), scan_filter),
            is_calibration=CALIBRATION_SPECTRUM in params,
            further_ions=tuple(further),
            spans_mobility=spans_mobility,
            mobility_step=None if spans_mobility else self.mobility(params),
            notes=tuple(self.notes),
        )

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
        if not (time := _value(params, SCAN_START_TIME)):
            return None
        param = params[SCAN_START_TIME]
        unit = _TIME_UNITS.get(param.get("unitAccession", "")) or param.get("unitName") or "second"
        factor = _SECONDS_IN.get(unit.lower().removesuffix("s"))
        if factor is None:
            raise self.place.error(f"the unit of time {quote(unit)} is unknown")
        return self.place.seconds(time, "scan start time", factor)

    def mz_range(self) -> tuple[float, float]:
        windows = [self.params(window) for window in self.element.iter("scanWindow")]
        lows = [self.place.number(_value(window, SCAN_LOWER_LIMIT), "scan limit") or 0 for window in windows]
        highs = [self.place.number(_value(w, SCAN_UPPER_LIMIT), "scan limit") or math.inf for w in windows]
        return min(lows, default=0.0), max(highs, default=math.inf)

    def precursor_params(self, precursors: list[Element]) -> Params:
        """Return the terms of the first precursor, wherever in it they stand."""
        params: Params = {}
        if precursors:
            for tag in "activation", "isolationWindow", "selectedIon":
                params |= self.params(next(precursors[0].iter(tag), None))
        return params

    def ions(self, precursor: Element) -> Iterator[Ion]:
        """Yield a precursor's selected ions or, if it lists none, the centre of its window."""
        window = self.params(precursor.find("isolationWindow"))
        target = self.place.mz(_value(window, ISOLATION_TARGET), "isolation target")
        isolation = None
        for element in list(precursor.iter("selectedIon")) or [Element("selectedIon")]:
            ion = self.params(element)
            mz = self.place.mz(_value(ion, SELECTED_MZ) or _value(ion, PLAIN_MZ))
            charges = self.place.charges([_value(ion, CHARGE)]) or self.place.charges(
                p.get("value") for p in element if p.get("accession") == POSSIBLE_CHARGE
            )
            isolation = isolation or self.isolation(window, target or mz)
            yield Ion(mz or (sum(isolation) / 2 if isolation else target), charges, isolation)

    def isolation(self, window: Params, target: float | None) -> tuple[float, float] | None:
        below, above, low, high = (
            self.place.number(_value(window, term), "isolation offset") or 0.0
            for term in (LOWER_OFFSET, UPPER_OFFSET, LOWER_LIMIT, UPPER_LIMIT)
        )
        bounds = (low, high) if 0 < low < high else window_of_offsets(target, below, above, self.notes)
        return self.place.window(*bounds) if bounds else None

    def mobility(self, params: Params) -> float | None:
        return self.place.number(
            _value(params, INVERSE_MOBILITY) or _value(params, DRIFT_TIME), "ion mobility"
        )

    def mobility_array(self) -> tuple[Element, Params] | None:
        for element, params in self.arrays:
            name = (_value(params, NON_STANDARD_ARRAY) or "").lower()
            if not MOBILITY_ARRAYS.isdisjoint(params) or "mobility" in name or "drift" in name:
                return element, params
        return None

    def spans_mobility(self) -> bool:
        later = list(self.element.iter("scan"))[1:]
        return bool(self.mobility_array()) or any(self.mobility(self.params(scan)) for scan in later)

    def mobility_range(self, params: Params) -> tuple[float, float] | None:
        """Return the limits that the file states, or else those of the points."""
        stated = self.user_params
        low, high = (
            self.place.number(stated.get(f"ion mobility {end} limit") or _value(params, term), "ion mobility")
            for end, term in (("lower", LOWEST_MOBILITY), ("upper", HIGHEST_MOBILITY))
        )
        if low is not None and high is not None:
            return min(low, high), max(low, high)
        values = self.array(*found, "ion mobility") if (found := self.mobility_array()) else np.empty(0)
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if len(values) else None

    def peaks(self) -> Peaks:
        arrays = {
            kind: self.array(element, params, name)
            for element, params in self.arrays
            for kind, name in ((MZ_ARRAY, "m/z"), (INTENSITY_ARRAY, "intensity"))
            if kind in params
        }
        mz = arrays.get(MZ_ARRAY, np.empty(0))
        intensity = arrays.get(INTENSITY_ARRAY, mz[:0]) if MZ_ARRAY in arrays else mz
        return clean_peaks(mz, intensity, self.place.path, f"line {self.place.line}")

    def array(self, element: Element, params: Params, name: str) -> Array:
        try:
            values = decode(element.findtext("binary", ""), params)
        except ValueError as error:
            raise self.place.error(f"the {name} array {error}") from error
        length = element.get("arrayLength") or self.element.get("defaultArrayLength")
        declared = self.place.integer(length, "array length")
        if declared is not None and len(values) < declared:
            raise self.place.error(f"the {name} array holds {len(values):,} of its {declared:,} values")
        return values


def _value(params: Params, accession: str) -> str | None:
    return params[accession].get("value") if accession in params else None
