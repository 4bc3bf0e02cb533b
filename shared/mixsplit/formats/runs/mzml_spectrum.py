"""What one ``<spectrum>`` of an mzML file says."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Self

import numpy as np

from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.runs.acquisition import filter_voltage, scan_activation, scan_analyser
from mixsplit.formats.runs.markup import Element
from mixsplit.formats.runs.mzml_arrays import (
    INTENSITY_ARRAY,
    MOBILITY_ARRAYS,
    MZ_ARRAY,
    NON_STANDARD_ARRAY,
    Params,
    decode,
)
from mixsplit.formats.runs.repeats import Gaps, Repeat
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import Ion, window_of_offsets
from mixsplit.formats.text import quote
from mixsplit.runtime.arrays import Array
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

_MOBILITY_TERMS = {INVERSE_MOBILITY, DRIFT_TIME, LOWEST_MOBILITY, HIGHEST_MOBILITY}
_MOBILITY_TERMS |= {NON_STANDARD_ARRAY, *MOBILITY_ARRAYS}
_PARTS = (
    *("scan", "scanWindow", "precursor", "isolationWindow", "selectedIon", "activation"),
    *("binaryDataArray", "binary", "userParam", "referenceableParamGroupRef"),
)
_NO_VALUES = np.empty(0)
_SECONDS_IN = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "millisecond": 0.001}
_TIME_UNITS = {
    "UO:0000010": "second",
    "UO:0000031": "minute",
    "MS:1000038": "minute",
    "UO:0000032": "hour",
    "UO:0000028": "millisecond",
}


@lru_cache(8)
def _qualified(namespace: str) -> tuple[str, dict[str, str]]:
    """Return the full tag of a term, and the short name for the full tag of each part that is read."""
    return f"{namespace}cvParam", {namespace + name: name for name in _PARTS}


class SpectrumElement:
    """A ``<spectrum>``, walked once for its ``parts`` by name and the ``terms`` of each element in it."""

    def __init__(
        self, element: Element, groups: Groups, analysers: dict[str | None, str], place: Place
    ) -> None:
        self.element, self.analysers, self.place = element, analysers, place
        self.parts: dict[str, list[Element]] = defaultdict(list)
        self.terms: dict[Element, Params] = defaultdict(dict)
        (term, names), parts, terms = _qualified(element.tag.removesuffix("spectrum")), self.parts, self.terms
        for inner in element.iter():
            if (tag := inner.tag) == term:
                terms[inner.getparent()][inner.get(b"accession")] = inner
            elif tag in names:
                parts[names[tag]].append(inner)
        for reference in parts["referenceableParamGroupRef"]:
            if (name := reference.get("ref", "")) not in groups:
                raise place.error(f"the parameter group {quote(name)} is not defined")
            terms[reference.getparent()] = groups[name] | terms[reference.getparent()]
        self.user_params = {param.get("name", "").lower(): param for param in parts["userParam"]}
        self.windows = {window.getparent(): terms[window] for window in reversed(parts["isolationWindow"])}
        self.gaps: Gaps = {}
        self.values: list[str] = []
        self.binaries = [binary.text or "" for binary in parts["binary"]]
        self.binary_of = {binary.getparent(): at for at, binary in reversed(list(enumerate(parts["binary"])))}
        self.arrays = [(array, terms[array]) for array in parts["binaryDataArray"]]
        # Writers disagree on whether a term belongs to the spectrum or to its scan.
        self.first, precursors = (parts["scan"] or [element])[0], parts["precursor"]
        self.params = terms[self.first] | terms[element]
        self.of_ion = self.params | self._precursor_params(precursors[0]) if precursors else self.params
        self.has_mobility = not all(map(_MOBILITY_TERMS.isdisjoint, terms.values())) or any(
            "mobility" in name for name in self.user_params
        )
        self.activation = " ".join([term or "" for part in parts["activation"] for term in terms[part]])

    def repeated(self, place: Place, repeat: Repeat) -> Self:
        """Stand for the next spectrum that has this element as its layout."""
        self.place, (self.gaps, self.values, self.binaries) = place, repeat
        return self

    def scan(self, index: int) -> Scan:
        """Return what the spectrum says; ``index`` is its place in the file."""
        params, of_ion, precursors = self.params, self.of_ion, self.parts["precursor"]
        notes: list[str] = []
        scan_filter = (
            self._value(params, FILTER_STRING) or self._value(self.user_params, "filter string") or ""
        )
        level = self.place.integer(self._value(params, MS_LEVEL), "MS level")
        if level is None:
            level = 2 if precursors or MSN_SPECTRUM in params else 1 if MS1_SPECTRUM in params else 0
        ion, *further = [ion for precursor in precursors for ion in self._ions(precursor, notes)] or [Ion()]
        voltage = self.place.number(self._value(of_ion, FAIMS_VOLTAGE), "FAIMS voltage")
        configured = self.analysers.get(self.first.get("instrumentConfigurationRef"), "")
        has_mobility, mobilities, spans_mobility = self.has_mobility, None, False
        if has_mobility:
            mobilities, later = self.mobility_array(), self.parts["scan"][1:]
            spans_mobility = bool(mobilities) or any(self._mobility(self.terms[scan]) for scan in later)
        spectrum = Spectrum(
            self._attribute(self.element, "id") or f"index={index}",
            index,
            self._peaks(),
            precursor_mz=ion.mz,
            charges=ion.charges,
            retention_time=self._seconds(params),
            isolation=ion.isolation,
            analyser=scan_analyser(scan_filter, configured),
            ion_mobility=self._mobility(of_ion) if has_mobility else None,
            mobility_range=self._mobility_range(params, mobilities) if has_mobility and level == 2 else None,
            faims_voltage=filter_voltage(scan_filter) if voltage is None else voltage,
        )
        return Scan(
            spectrum,
            self.place.line,
            level,
            is_profile=False if CENTROID in params else True if PROFILE in params else None,
            is_negative=NEGATIVE_SCAN in params,
            mz_range=self._mz_range() if level == 1 else (0.0, math.inf),
            activation=scan_activation(self.activation, scan_filter),
            is_calibration=CALIBRATION_SPECTRUM in params,
            further_ions=tuple(further),
            spans_mobility=spans_mobility,
            mobility_step=self._mobility(params) if has_mobility and not spans_mobility else None,
            notes=tuple(notes),
        )

    def _within(self, precursor: Element, name: str) -> list[Element]:
        """Return one precursor's parts of some name."""
        return list(precursor.iter(f"{{*}}{name}")) if len(self.parts["precursor"]) > 1 else self.parts[name]

    def _seconds(self, params: Params) -> float | None:
        if not (time := self._value(params, SCAN_START_TIME)):
            return None
        param = params[SCAN_START_TIME]
        unit = _TIME_UNITS.get(param.get("unitAccession", "")) or param.get("unitName") or "second"
        factor = _SECONDS_IN.get(unit.lower().removesuffix("s"))
        if factor is None:
            raise self.place.error(f"the unit of time {quote(unit)} is unknown")
        return self.place.seconds(time, "scan start time", factor)

    def _mz_range(self) -> tuple[float, float]:
        windows = [self.terms[window] for window in self.parts["scanWindow"]]
        lows = [
            self.place.number(self._value(window, SCAN_LOWER_LIMIT), "scan limit") or 0 for window in windows
        ]
        highs = [
            self.place.number(self._value(w, SCAN_UPPER_LIMIT), "scan limit") or math.inf for w in windows
        ]
        return min(lows, default=0.0), max(highs, default=math.inf)

    def _precursor_params(self, precursor: Element) -> Params:
        """Return the terms of a precursor, wherever in it they stand."""
        params: Params = {}
        for name in "activation", "isolationWindow", "selectedIon":
            for part in self._within(precursor, name)[:1]:
                params |= self.terms[part]
        return params

    def _ions(self, precursor: Element, notes: list[str]) -> Iterator[Ion]:
        """Yield a precursor's selected ions or, if it lists none, the centre of its window."""
        window, isolation = self.windows.get(precursor, {}), None
        target = self.place.mz(self._value(window, ISOLATION_TARGET), "isolation target")
        for element in self._within(precursor, "selectedIon") or [()]:
            ion = self.terms[element]
            mz = self.place.mz(self._value(ion, SELECTED_MZ) or self._value(ion, PLAIN_MZ))
            charges = self.place.charges([self._value(ion, CHARGE)]) or self.place.charges(
                self._attribute(p, "value") for p in element if p.get("accession") == POSSIBLE_CHARGE
            )
            isolation = isolation or self._isolation(window, target or mz, notes)
            yield Ion(mz or (sum(isolation) / 2 if isolation else target), charges, isolation)

    def _isolation(
        self, window: Params, target: float | None, notes: list[str]
    ) -> tuple[float, float] | None:
        below, above, low, high = [
            (term in window and self.place.number(self._value(window, term), "isolation offset")) or 0.0
            for term in (LOWER_OFFSET, UPPER_OFFSET, LOWER_LIMIT, UPPER_LIMIT)
        ]
        bounds = (low, high) if 0 < low < high else window_of_offsets(target, below, above, notes)
        return self.place.window(*bounds) if bounds else None

    def _mobility(self, params: Params) -> float | None:
        return self.place.number(
            self._value(params, INVERSE_MOBILITY) or self._value(params, DRIFT_TIME), "ion mobility"
        )

    def mobility_array(self) -> tuple[Element, Params] | None:
        """Return the array of the points' ion mobilities, with its terms."""
        for element, params in self.arrays:
            name = (self._value(params, NON_STANDARD_ARRAY) or "").lower()
            if not MOBILITY_ARRAYS.isdisjoint(params) or "mobility" in name or "drift" in name:
                return element, params
        return None

    def _mobility_range(
        self, params: Params, points: tuple[Element, Params] | None
    ) -> tuple[float, float] | None:
        """Return the limits that the file states, or else those of the points."""
        low = self._value(self.user_params, "ion mobility lower limit") or self._value(
            params, LOWEST_MOBILITY
        )
        high = self._value(self.user_params, "ion mobility upper limit") or self._value(
            params, HIGHEST_MOBILITY
        )
        lowest, highest = self.place.number(low, "ion mobility"), self.place.number(high, "ion mobility")
        if lowest is not None and highest is not None:
            return min(lowest, highest), max(lowest, highest)
        if not points:
            return None
        values = self.array(*points, "ion mobility")
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if len(values) else None

    def _peaks(self) -> Peaks:
        arrays = {
            kind: self.array(element, params, name)
            for element, params in self.arrays
            for kind, name in ((MZ_ARRAY, "m/z"), (INTENSITY_ARRAY, "intensity"))
            if kind in params
        }
        mz = arrays.get(MZ_ARRAY, _NO_VALUES)
        intensity = arrays.get(INTENSITY_ARRAY, _NO_VALUES) if MZ_ARRAY in arrays else mz
        return clean_peaks(mz, intensity, self.place.path, f"line {self.place.line}")

    def array(self, element: Element, params: Params, name: str) -> Array:
        """Return the values of one of the ``arrays``; ``name`` is for errors."""
        try:
            values = decode(
                self.binaries[self.binary_of[element]] if element in self.binary_of else "", params
            )
        except ValueError as error:
            raise self.place.error(f"the {name} array {error}") from error
        length = self._attribute(element, "arrayLength") or self._attribute(
            self.element, "defaultArrayLength"
        )
        declared = self.place.integer(length, "array length")
        if declared is not None and len(values) < declared:
            raise self.place.error(f"the {name} array holds {len(values):,} of its {declared:,} values")
        return values

    def _value(self, params: Params, accession: str) -> str | None:
        return self._attribute(params[accession], "value") if accession in params else None

    def _attribute(self, element: Element, name: str) -> str | None:
        """Return an attribute that may be a gap in a layout."""
        gap = self.gaps.get((element, name))
        text: str | None = element.get(name) if gap is None else self.values[gap]
        return text
