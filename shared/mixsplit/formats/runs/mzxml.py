"""mzXML 2 and 3, with scans side by side or nested in their parents."""

import math
from collections.abc import Iterator

import numpy as np

from mixsplit.formats.peaklist import clean_peaks
from mixsplit.formats.runs import binary
from mixsplit.formats.runs.acquisition import analyser_named, filter_voltage, scan_activation, scan_analyser
from mixsplit.formats.runs.markup import Element, local_name, read_records
from mixsplit.formats.runs.scan import Place, Scan
from mixsplit.formats.runs.selection import Ion
from mixsplit.formats.text import quote
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks, Spectrum

_NUMBER_TYPES = {"32": ">f4", "64": ">f8"}
_IS_PROFILE = {"0": True, "false": True, "1": False, "true": False}


def read_mzxml(path: StrPath) -> Iterator[Scan]:
    """Yield every scan, of any MS level, named ``scan=N``."""
    is_profile, index = None, 0
    analysers: dict[str | None, str] = {}
    tags = {"scan", "dataProcessing", "msInstrument"}
    for place, element in read_records(path, tags):
        declared = _IS_PROFILE.get(element.get("centroided", ""))
        if local_name(element) == "scan":
            configured = analysers.get(element.get("msInstrumentID"), "")
            yield _scan(element, index, is_profile if declared is None else declared, configured, place)
            index += 1
        elif local_name(element) == "msInstrument":
            label = analyser_named(
                " ".join(part.get("value", "") for part in element.iter("{*}msMassAnalyzer"))
            )
            analysers[None] = "" if analysers else label  # a scan that names none has the only one
            analysers[element.get("msInstrumentID") or element.get("id")] = label
        elif declared is not None and is_profile is not False:
            is_profile = declared


def _scan(element: Element, index: int, is_profile: bool | None, configured: str, place: Place) -> Scan:
    precursors, scan_filter = element.findall("{*}precursorMz"), element.get("filterLine", "")
    ion, *further = [_ion(precursor, place) for precursor in precursors] or [Ion()]
    voltage = place.number(element.get("compensationVoltage"), "compensation voltage")
    spectrum = Spectrum(
        f"scan={element.get('num')}" if element.get("num") else f"index={index}",
        index,
        _peaks(element, place),
        precursor_mz=ion.mz,
        charges=ion.charges,
        retention_time=place.seconds(element.get("retentionTime"), "retention time"),
        isolation=ion.isolation,
        analyser=scan_analyser(scan_filter, configured),
        faims_voltage=filter_voltage(scan_filter) if voltage is None else voltage,
    )
    low, high = (place.number(element.get(name), name) for name in ("startMz", "endMz"))
    activations = " ".join(part.get("activationMethod", "") for part in [element, *precursors])
    return Scan(
        spectrum,
        place.line,
        place.integer(element.get("msLevel"), "MS level") or (2 if precursors else 1),
        is_profile,
        is_negative=element.get("polarity") == "-",
        mz_range=(low or 0.0, high or math.inf),
        activation=scan_activation(activations, scan_filter),
        is_calibration=element.get("scanType", "").lower() == "calibration",
        further_ions=tuple(further),
    )


def _ion(precursor: Element, place: Place) -> Ion:
    mz = place.mz(precursor.text)
    charges = place.charges([precursor.get("precursorCharge")])
    charges = charges or place.charges(precursor.get("possibleCharges", "").split(","))
    width = place.number(precursor.get("windowWideness"), "window width") or 0
    return Ion(mz, charges, place.window(mz - width / 2, mz + width / 2) if mz and width > 0 else None)


def _peaks(scan: Element, place: Place) -> Peaks:
    mz = intensity = np.empty(0)
    for element in scan.findall("{*}peaks"):
        content = element.get("contentType") or element.get("pairOrder") or "m/z-int"
        if content == "m/z-int":
            pairs = _array(element, place)
            mz, intensity = pairs[0::2], pairs[1::2]
        elif content == "m/z":
            mz = _array(element, place)
        elif content == "intensity":
            intensity = _array(element, place)
        elif content == "m/z ruler":
            raise place.error("the peaks are stored on an m/z ruler; convert the run to mzML")
    declared = place.integer(scan.get("peaksCount"), "peak count")
    if declared is not None and len(mz) < declared:
        raise place.error(f"the peak list holds {len(mz):,} of its {declared:,} peaks")
    return clean_peaks(mz, intensity, place.path, f"line {place.line}")


def _array(element: Element, place: Place) -> Array:
    precision, compression = element.get("precision", "32"), element.get("compressionType", "none")
    if precision not in _NUMBER_TYPES:
        raise place.error(f"the precision {quote(precision)} is neither 32 nor 64")
    if compression not in ("none", "zlib"):
        raise place.error(f"the compression {quote(compression)} is unknown")
    try:
        data = binary.unpack(element.text or "", "zlib" if compression == "zlib" else "none")
        return binary.plain(data, _NUMBER_TYPES[precision])
    except ValueError as error:
        raise place.error(f"the peak list {error}") from error
