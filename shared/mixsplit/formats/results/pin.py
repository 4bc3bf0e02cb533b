"""Percolator's input table.

Percolator and mokapot keep only the best row of each ``ScanNr``. The components of one scan are no rivals,
so each row has a ``ScanNr`` of its own, and ``SpecId`` says which spectrum it comes from.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path
from urllib.parse import quote

import numpy as np

from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.idxml_writer import Rows, Search, protein_references
from mixsplit.runtime.paths import StrPath

_UNSAFE = re.compile(r"""^[=+\-@]|[\s"%\x00-\x1f\x7f\ud800-\udfff]""")


def write_pin(path: StrPath, parts: Iterable[Rows], search: Search) -> None:
    """Write every row with `Search.features`, where an unknown value is 0. A part holds whole spectra.

    ``SpecId`` is ``run:spectrum:n``, with n counting the rows of that spectrum. The format has no quotes,
    so blanks, control characters and ``%`` in names are percent-encoded.
    """
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *search.features, "Peptide", "Proteins"]
    numbers = count(1)
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as out:
        out.write("\t".join(header) + "\n")
        for rows in parts:
            out.writelines(_lines(rows, search, numbers))


def _lines(rows: Rows, search: Search, numbers: Iterator[int]) -> Iterator[str]:
    names = [_word(Path(run).name) for run in search.runs]
    names = [name if names.index(name) == run else f"{name}#{run + 1}" for run, name in enumerate(names)]
    features = np.zeros((len(rows.peptide), len(search.features)))
    for column, name in enumerate(search.features):
        features[:, column] = np.nan_to_num(np.asarray(rows.meta[name], float), posinf=1e30, neginf=-1e30)
    spell = ("%.6g\t" * len(search.features)).__mod__
    seen: Counter[str] = Counter()
    for row, peptide in enumerate(rows.peptide):
        spectrum = f"{names[rows.run[row]]}:{_word(rows.spectrum_reference[row])}"
        seen[spectrum] += 1
        is_decoy, mass = bool(rows.is_decoy[row]), peptide.mass + PROTON
        proteins = "\t".join(map(_word, protein_references(peptide, rows.proteins[row], is_decoy)))
        yield (
            f"{spectrum}:{seen[spectrum]}\t{-1 if is_decoy else 1}\t{next(numbers)}\t{mass:.5f}\t{mass:.5f}\t"
            f"{spell(tuple(features[row].tolist()))}-.{_sequence(peptide)}.-\t{proteins}\n"
        )


def _word(text: str) -> str:
    return _UNSAFE.sub(lambda found: quote(found[0], errors="surrogatepass").replace("-", "%2D"), text)


def _sequence(peptide: Peptide) -> str:
    """Spell a peptide with mass shifts, as in ``n[42.0106]AM[15.9949]K``."""
    shifts: dict[int, float] = {}
    for site, modification in peptide.modifications:
        shifts[site] = shifts.get(site, 0) + modification.mass
    parts = ["", *peptide.sequence, ""]
    for site, shift in shifts.items():
        terminus = "n" if site < 0 else "c" if site == len(peptide.sequence) else ""
        parts[site + 1] += f"{terminus}[{shift:.4f}]"
    return "".join(parts)
