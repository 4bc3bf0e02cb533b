"""What an existing file holds, as far as that decides whether an output may replace it."""

import re
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import EmptyInputError, InputError, UnreadableInputError
from mixsplit.formats.signatures import OUR_PARQUET, RUN_SIGNATURES, is_assay_table
from mixsplit.formats.text import read_head, read_head_text


@dataclass(frozen=True)
class Source:
    """A kind of file that jobs read. ``is_ours`` if MixSplit wrote it, and so may write it again."""

    name: str
    is_ours: bool = False


_RUN, _FASTA, _LIBRARY = Source("a run"), Source("a FASTA file"), Source("a spectral library")
_PACKED = Source("packed data")
_SHARD = Source("part of a built library", is_ours=True)
_LONGEST_FOOTER = 2**24
_BINARY = {
    rb"PK\x03\x04.{26}shard-0000/": Source("a built library", is_ours=True),
    rb'\{\s*"format": "mixsplit-library"': Source("a built library's manifest", is_ours=True),
    rb"PK\x03\x04.{26}bin/PK.{28}binaries\.ini": Source("a KNIME plugin's launchers", is_ours=True),
    rb"SQLite format 3\0|PAR1": _LIBRARY,
    rb"\x01\xa1F\0i\0n\0n\0|\x89HDF|\xd0\xcf\x11\xe0": _RUN,  # Thermo; mz5 and mzMLb; SCIEX and Shimadzu
    rb"PK\x03\x04|BZh\d|\xfd7zXZ|\(\xb5/\xfd|7z\xbc|.{257}ustar": _PACKED,
}
_UNMARKED_BINARY = {
    **dict.fromkeys([".raw", ".scan", ".wiff2", ".tdf_bin", ".baf", ".yep", ".cms2", ".bms2"], _RUN),
    **dict.fromkeys([".splib", ".speclib", ".kit"], _LIBRARY),
}
_OURS = {
    r"# MixSplit .*\n# MixSplit \S+ residuals;": Source("residual spectra", is_ours=True),
    r"# MixSplit ": Source("a run", is_ours=True),
    r'Name: .*\nMW: .*\nComment: .* Origin="MixSplit ': Source("an exported library", is_ours=True),
    r"<mzSpecLib>\n.*\n.*\|library name=MixSplit export\n": Source("an exported library", is_ours=True),
    r'<\?xml(?s:.*)name="Simulated by mixsplit example"': Source("the example's run", is_ours=True),
    r"Name: .*\nComment: Spec=Simulated .*=SIMULATED_": Source("the example's library", is_ours=True),
    r">SIMULATED_1 Simulated protein, not a real": Source("the example's proteins", is_ours=True),
}
_RESULT = re.compile(
    r"(?:<\?xml[^>]*>\s*)*<(?:!DOCTYPE\s+)?(?:IdXML|MzIdentML|graphml|svg|html)\b"
    r"|.*[\t,]version[\t,].*\bsettings\n|MTD\tmzTab-version\t",
    re.I,
)
_OTHERS = {
    r"<(?:\w+:)?mzData\b|\A\s*\d+\.\d+[ \t]+\d[ \t]*\n(?:\d+\.\d+[ \t]+[\d.]+[ \t]*\n){2}": _RUN,  # or dta
    r"^[ \t]*(?:<mzSpecLib|num[ _]?peaks[ \t]*[:=])|<TraML\b": _LIBRARY,
    r'\A\s*\{(?s:.*)"(?:MS:\d{7}|spectra)"': _LIBRARY,
    r"\A(?:\s*[;#].*\n)*+\s*>|^[ \t]*>.*\n\s*[a-z*]{10}": _FASTA,
}


def source_in(path: Path) -> Source | None:
    """Return the kind of run, FASTA file or library that a file is, gzipped or not, or else None."""
    try:
        head = read_head(path)
    except EmptyInputError:
        return None
    except UnreadableInputError as error:
        if error.__cause__ and not isinstance(error.__cause__, PermissionError):
            raise
        return Source("data that cannot be read")
    except InputError:
        return _PACKED
    if head.startswith(b"\x93NUMPY") and path.parent.name.startswith("shard-"):
        return _SHARD
    if head.startswith(b"PAR1") and _is_our_parquet(path):
        return None
    for magic, source in _BINARY.items():
        if re.match(magic, head, re.S):
            return source
    try:
        return _source_in_text(read_head_text(path))
    except InputError:
        return _UNMARKED_BINARY.get(path.suffix.lower()) or _source_in_text(_legible(head))


def _is_our_parquet(path: Path) -> bool:
    """Look in the footer, whose length stands before the last four bytes."""
    with path.open("rb") as file:
        end = file.seek(max(path.stat().st_size - 8, 0))
        size = min(int.from_bytes(file.read(4), "little"), end, _LONGEST_FOOTER)
        file.seek(end - size)
        return OUR_PARQUET in file.read(size)


def _legible(head: bytes) -> str:
    """Return what can be read of text that is damaged. A figure has none."""
    is_figure = head.startswith((b"%PDF", b"\x89PNG"))
    return "" if is_figure else head.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")


def _source_in_text(head: str) -> Source | None:
    if _RESULT.match(head):
        return None
    for mark, source in _OURS.items():
        if re.match(mark, head):
            return source
    if any(signature.search(head) for signature in RUN_SIGNATURES):
        return _RUN
    for signature, source in _OTHERS.items():
        if re.search(signature, head, re.I | re.M):
            return source
    return _LIBRARY if is_assay_table(head) else None
