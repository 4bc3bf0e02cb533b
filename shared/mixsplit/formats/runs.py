"""The registry of run formats, and the one way to read a run."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mixsplit.errors import EmptyInputError, InputError, UnreadableInputError
from mixsplit.formats import mgf, ms2, mzml, mzxml
from mixsplit.formats.centroid import centroid, needs_centroiding
from mixsplit.formats.scan import Scan
from mixsplit.formats.survey import with_surveys
from mixsplit.formats.text import read_head, read_head_text
from mixsplit.outputs import StrPath
from mixsplit.skips import Skips
from mixsplit.spectrum import Spectrum


@dataclass(frozen=True)
class RunFormat:
    """A format, known by a ``signature`` near the start of a file, or else by its name as an extension."""

    name: str
    signature: re.Pattern[str]
    read: Callable[[StrPath], Iterator[Scan]]
    has_surveys: bool = False


def _root(tags: str) -> re.Pattern[str]:
    """Match an XML document whose root has one of these tags."""
    prolog = r"\s*(?:(?:<\?[^>]*>|<!--(?:(?!-->).)*-->)\s*)*"
    return re.compile(rf"\A{prolog}<(?:!DOCTYPE\s+)?(?:\w+:)?(?:{tags})\b", re.S)


RUN_FORMATS = (
    RunFormat("mzML", _root("mzML|indexedmzML"), mzml.read_mzml, has_surveys=True),
    RunFormat("mzXML", _root("mzXML|msRun"), mzxml.read_mzxml, has_surveys=True),
    RunFormat("MGF", mgf.BEGIN_IONS, mgf.read_mgf),
    RunFormat("ms2", ms2.SCAN_LINE, ms2.read_ms2),
)

_MSCONVERT = "ProteoWizard's msconvert"
_THERMO = ("a Thermo raw file", f"ThermoRawFileParser or {_MSCONVERT}")
_BRUKER = ("a Bruker file", f"tdf2mzml (timsTOF) or {_MSCONVERT}")
_TO_CONVERT = {
    ".raw": _THERMO,
    ".raw/": ("a Waters raw folder", _MSCONVERT),
    ".d/": ("a Bruker or Agilent folder", _BRUKER[1]),
    **dict.fromkeys([".tdf", ".tdf_bin", ".tsf", ".baf", ".yep"], _BRUKER),
    **dict.fromkeys([".wiff", ".wiff2", ".scan", ".t2d"], ("a SCIEX file", _MSCONVERT)),
    ".lcd": ("a Shimadzu file", _MSCONVERT),
    **dict.fromkeys([".mz5", ".mzmlb"], ("an HDF5 file", _MSCONVERT)),
    **dict.fromkeys([".cms2", ".bms2"], ("a binary ms2 file", _MSCONVERT)),
    ".mzdata": ("an mzData file", "OpenMS's FileConverter"),
}
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


def read_run(path: StrPath, skips: Skips, without_precursor: str = "") -> Iterator[Spectrum]:
    """Yield the MS2 spectra of a run as centroids, in the file's order and in bounded memory.

    Spectra that cannot be searched are counted in ``skips``; MS1 scans are not among them. A spectrum
    without a precursor is yielded, since an open search can use it, unless ``without_precursor`` gives
    a reason to skip it.

    Raises
    ------
    InputError
        If the file is damaged, is past a limit, or has no usable spectrum. In a text format this may
        come after other spectra have been yielded.
    """
    form = run_format(path)
    scans = _usable_scans(path, form, skips, without_precursor)
    if form.has_surveys:
        yield from with_surveys(scans)
    else:
        yield from (scan.spectrum for scan in scans if scan.level == 2)


def run_format(path: StrPath) -> RunFormat:
    """Recognise a run. This is quick, so a caller can refuse a wrong file before any long work."""
    extension = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    _refuse_vendor_file(path, extension)
    head = read_head_text(path)
    for form in RUN_FORMATS:
        if form.signature.search(head):
            return form
    if not head.strip():
        raise EmptyInputError(path, "is empty")
    for form in RUN_FORMATS:
        if extension == f".{form.name.lower()}":
            return form
    names = ", ".join(form.name for form in RUN_FORMATS)
    raise InputError(path, f"is not a run in a known format ({names})")


def _refuse_vendor_file(path: StrPath, extension: str) -> None:
    try:
        is_thermo = read_head(path).startswith(_THERMO_MAGIC)
    except UnreadableInputError:
        advice = _TO_CONVERT.get(f"{extension}/")
        if not (advice and os.path.isdir(path)):  # noqa: PTH112 - Path.is_dir raises where access is denied
            raise
    else:
        advice = _THERMO if is_thermo else _TO_CONVERT.get(extension)
    if advice:
        raise InputError(path, "is {}; convert it to mzML with {}".format(*advice))


def _usable_scans(path: StrPath, form: RunFormat, skips: Skips, without_precursor: str) -> Iterator[Scan]:
    """Yield centroided scans of levels 1 and 2."""
    found, unusable = False, {}
    for scan in form.read(path):
        spectrum = scan.spectrum
        if reason := _why_unusable(scan, without_precursor):
            unusable[reason] = True
            if scan.level != 1:
                skips.add(reason, path, f"line {scan.line}")
            continue
        if scan.level == 1:
            unusable["MS1 scans"] = True
        found = found or scan.level == 2
        if needs_centroiding(spectrum.peaks, scan.is_profile):
            scan = scan._replace(spectrum=replace(spectrum, peaks=centroid(spectrum.peaks)))
        yield scan
    if not found:
        only = f" (found only: {'; '.join(unusable)})" if unusable else ""
        raise EmptyInputError(path, f"holds no usable MS2 spectrum{only}")


def _why_unusable(scan: Scan, without_precursor: str) -> str:
    if scan.level < 1:
        return "not a mass spectrum"
    if scan.level > 2:
        return "MS3 or higher"
    if scan.is_negative or min(scan.spectrum.charges, default=0) < 0:
        return "negative ion mode"
    if not len(scan.spectrum.peaks.mz):
        return "no peaks"
    return without_precursor if scan.level == 2 and scan.spectrum.precursor_mz is None else ""
