"""Run formats that MixSplit does not read, and what converts them."""

import os
import re
from pathlib import Path

from mixsplit.errors import InputError, UnreadableInputError
from mixsplit.formats.signatures import root_pattern
from mixsplit.formats.text import read_head
from mixsplit.runtime.paths import StrPath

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
}
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")

_FILE_CONVERTER = "convert it to mzML with OpenMS's FileConverter"
_NUMBER = r"\d++(?:\.\d*+)?(?:e[+-]?\d++)?"
_PEAK_LINES = rf"[ \t]*+\n\s*+{_NUMBER}[ \t]++{_NUMBER}[ \t]*+(?:\n|\Z)"
_OLD_FORMATS = (  # how the name ends, how the content begins, and the advice
    (r"\.mzdata(?:\.xml)?", root_pattern("mzData"), f"an mzData file; {_FILE_CONVERTER}"),
    (
        r"[._]dta(?:2d|\.txt)?",
        re.compile(rf"\A\s*+(?:=++ .*\.dta\b|{_NUMBER}[ \t]++\d{_PEAK_LINES})", re.I),
        f"a SEQUEST dta file; {_FILE_CONVERTER}",
    ),
    (
        r"\.pkl(?:\.txt)?",
        re.compile(rf"\A\s*+{_NUMBER}[ \t]++{_NUMBER}[ \t]++\d{_PEAK_LINES}", re.I),
        f"a Micromass pkl file; convert the raw data to mzML with {_MSCONVERT}",
    ),
)


def refuse_old_format(path: StrPath, head: str) -> None:
    """Raise an `InputError` that names a converter, if the file's start or else its name calls for one."""
    name = Path(path).name.lower().removesuffix(".gz")
    by_content = [advice for _, start, advice in _OLD_FORMATS if start.search(head)]
    by_name = [advice for ending, _, advice in _OLD_FORMATS if re.search(f"{ending}$", name)]
    if found := by_content or by_name:
        raise InputError(path, f"is {found[0]}")


def refuse_vendor_file(path: StrPath, extension: str) -> None:
    """Raise an `InputError` that names a converter, if this is an instrument's own file or folder."""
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
