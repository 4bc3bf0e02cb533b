"""The registry of library formats, and the one way to read and to write a library file."""

import gzip
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from io import TextIOWrapper
from pathlib import Path
from typing import TextIO

from mixsplit.chemistry.modifications import PeptideError
from mixsplit.errors import EmptyInputError, InputError, OutputError
from mixsplit.formats.libraries import assay_tables, msp, mzspeclib
from mixsplit.formats.libraries.annotated_mgf import read_annotated_mgf
from mixsplit.formats.libraries.drafts import Draft, UnusableEntryError, finish
from mixsplit.formats.libraries.readings import DISAGREEMENT
from mixsplit.formats.libraries.sqlite import SQLITE_MAGIC, read_sqlite_library
from mixsplit.formats.outputs import atomic
from mixsplit.formats.signatures import BEGIN_IONS, is_assay_table
from mixsplit.formats.text import quote, read_head, read_head_text
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import LibraryEntry

log = logging.getLogger(__name__)
Writer = Callable[[TextIO, Iterable[LibraryEntry], str], None]


@dataclass(frozen=True)
class LibraryFormat:
    """A text format, which ``recognises`` the start of a file, or else is known by its extension."""

    name: str
    extensions: tuple[str, ...]
    recognises: Callable[[str], object]
    read: Callable[[StrPath], Iterator[Draft]]
    write: Writer | None = None


TEXT_FORMATS = (
    LibraryFormat("mzSpecLib", (".mzspeclib.txt", ".mzlib.txt", ".mzspeclib"), mzspeclib.TEXT_START.search,
                  mzspeclib.read_mzspeclib_text, mzspeclib.write_mzspeclib),
    LibraryFormat("mzSpecLib JSON", (".json",), mzspeclib.JSON_START.match, mzspeclib.read_mzspeclib_json),
    LibraryFormat("MGF", (".mgf",), BEGIN_IONS.search, read_annotated_mgf),
    LibraryFormat("MSP", (".msp",), msp.NAME_LINE.search, msp.read_msp, msp.write_msp),
    LibraryFormat("sptxt", (".sptxt",), msp.NAME_LINE.search, msp.read_msp),
    LibraryFormat("fragment table", (".tsv", ".csv"), is_assay_table, assay_tables.read_assay_table),
)  # fmt: skip
_SQLITE_EXTENSIONS = (".blib", ".dlib", ".elib", ".pqp")
_ADVICE = {
    ".splib": "is SpectraST's binary form; give the .sptxt file beside it",
    ".speclib": "is DIA-NN's binary form; have DIA-NN write the library as .tsv",
    ".parquet": "is a Parquet table; save it as .tsv",
    ".kit": "is Spectronaut's binary form; export the library as .tsv",
    ".traml": "is TraML; convert it to .tsv or .pqp with OpenMS's TargetedFileConverter",
    ".xlsx": "is a workbook; save it as .tsv or .csv",
}


def read_library(path: StrPath, skips: Skips) -> Iterator[LibraryEntry]:
    """Yield the entries of a library file in any format, and count those that cannot be used in ``skips``.

    It also notes each entry whose precursor m/z disagrees with its peptide, or decides how that is read.

    Raises
    ------
    InputError
        If the file is damaged or truncated, or has no usable entry. This may come after other entries.
    """
    found, first_fault, short, first_short = False, "", 0, ""
    astray = 0
    for draft in library_reader(path)(path):
        try:
            entry = finish(draft)
        except (PeptideError, UnusableEntryError) as error:
            reason, place = str(error), draft.place
            if isinstance(error, PeptideError):
                reason, place = error.reason, f"{place}, {quote(error.text)}"
            skips.add(reason, path, place)
            first_fault = first_fault or f" (first at {place}: {reason})"
        else:
            found = True
            for remark in draft.remarks:
                skips.note(remark, path, draft.place)
            astray += DISAGREEMENT in draft.remarks
            if draft.is_short:
                short, first_short = short + 1, first_short or draft.place
            yield entry
    if not found:
        raise EmptyInputError(path, f"holds no usable library entry{first_fault}")
    if astray:
        message = (
            "%s: %d entries state a precursor m/z that is not their peptide's. A search uses the peptide's."
        )
        log.warning(message, path, astray)
    if short:
        message = "%s: entries with fewer peaks than they declare: %d (first at %s). Is the file complete?"
        log.warning(message, path, short, first_short)


def library_reader(path: StrPath) -> Callable[[StrPath], Iterator[Draft]]:
    """Recognise a library. This is quick, so a caller can refuse a wrong file before any long work."""
    name = _plain_name(path)
    if read_head(path).startswith(SQLITE_MAGIC):
        return read_sqlite_library
    if name.endswith(_SQLITE_EXTENSIONS):
        raise InputError(path, "is not an SQLite file, as a blib, dlib, elib or pqp library must be")
    if advice := _ADVICE.get(Path(name).suffix):
        raise InputError(path, advice)
    head = read_head_text(path)
    by_content = (form for form in TEXT_FORMATS if form.recognises(head))
    by_name = (form for form in TEXT_FORMATS if name.endswith(form.extensions))
    if found := next(by_content, None) or next(by_name, None):
        return found.read
    names = ", ".join(form.name for form in TEXT_FORMATS)
    raise InputError(path, f"is not a library in a known format ({names}, blib, dlib, elib, pqp)")


def export_library(path: StrPath, entries: Iterable[LibraryEntry], origin: str) -> None:
    """Write MSP or mzSpecLib text, as the extension says; a further ``.gz`` packs it.

    ``origin`` is a line that the file records, on where its entries come from.
    """
    name = _plain_name(path)
    write = next((form.write for form in TEXT_FORMATS if name.endswith(form.extensions)), None)
    if write is None:
        raise OutputError(path, "must end in .msp or .mzSpecLib.txt, with or without .gz")
    is_packed = Path(path).name.lower().endswith(".gz")
    with atomic(path) as temporary, temporary.open("wb") as file:
        stream = gzip.GzipFile("", "wb", 6, file, mtime=0) if is_packed else file
        with TextIOWrapper(stream, "utf-8", "replace", newline="\n") as out:
            write(out, entries, origin)


def _plain_name(path: StrPath) -> str:
    return Path(path).name.lower().removesuffix(".gz")
