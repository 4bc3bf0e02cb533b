"""How runs and fragment tables are told by their content, for their readers and for `contents` alike."""

import csv
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

# Each meaning's column names, best first, in lower case and without punctuation.
ASSAY_COLUMNS = {
    "fragment": "productmz fragmentmz q3",
    "intensity": "libraryintensity relativeintensity relativefragmentintensity fragmentintensity intensity",
    "precursor": "precursormz q1",
    "peptide": "labeledpeptide labeledsequence modifiedpeptidesequence fullunimodpeptidename modifiedpeptide "
    "modifiedsequence modificationsequence fullpeptidename",
    "sequence": "peptidesequence strippedpeptide strippedsequence sequence peptide",
    "charge": "precursorcharge precz charge",
    "decoy": "decoy isdecoy",
    "group": "transitiongroupid precursorid",
    "proteins": "proteinids proteinid uniprotids proteingroups proteingroup uniprotid proteinname proteins",
    "time": "normalizedretentiontime irt trrecalibrated retentiontime rt rtdetected",
    "mobility": "precursorionmobility ionmobility im",
    "detecting": "detectingtransition",
}
_LINES_ABOVE_HEADER = 20
HEAD_LINES = 100
OUR_PARQUET = b"MixSplit, as a table of results"
"""In a Parquet file's footer, this tells a result from a library."""


def root_pattern(tags: str) -> re.Pattern[str]:
    """Match an XML document whose root has one of these tags."""
    prolog = r"\s*(?:(?:<\?[^>]*>|<!--(?:(?!-->).)*-->)\s*)*"
    return re.compile(rf"\A{prolog}<(?:!DOCTYPE\s+)?(?:\w+:)?(?:{tags})\b", re.S)


MZML, MZXML = root_pattern("mzML|indexedmzML"), root_pattern("mzXML|msRun")
BEGIN_IONS = re.compile(r"^[^\S\n]*+begin[ \t_]*+ions[^\w\n]*+$", re.I | re.M)
SCAN_LINE = re.compile(r"^[ \t]*+S[ \t;]++\d++[ \t;]++\d", re.I | re.M)
RUN_SIGNATURES = (MZML, MZXML, BEGIN_IONS, SCAN_LINE)


class AssayHeader(NamedTuple):
    """The header's first line (from 1) and last, its cells, and each meaning's column."""

    line: int
    last_line: int
    delimiter: str
    names: list[str]
    columns: dict[str, int]


def is_assay_table(head: str) -> bool:
    """Tell whether one of a file's first lines names the columns of a library."""
    return assay_header(head.split("\n", HEAD_LINES)[:HEAD_LINES]) is not None


def assay_header(lines: Sequence[str]) -> AssayHeader | None:
    """Find the header among a table's first lines."""
    for start, delimiter in product(range(min(len(lines), _LINES_ABOVE_HEADER)), "\t;,|"):
        reader = csv.reader((f"{line}\n" for line in lines[start:]), delimiter=delimiter)
        try:
            cells = next(reader)
        except csv.Error:
            continue
        names = [re.sub("[^a-z0-9]", "", name.lower()) for name in cells]
        found = {
            meaning: names.index(known[0])
            for meaning, spellings in ASSAY_COLUMNS.items()
            if (known := [name for name in spellings.split() if name in names])
        }
        if ("fragment" in found and len(found) > 1) or {"precursor", "intensity"} <= found.keys():
            return AssayHeader(start + 1, start + reader.line_num, delimiter, cells, found)
    return None
