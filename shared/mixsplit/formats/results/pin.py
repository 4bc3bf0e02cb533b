"""Percolator's input table.

Percolator and mokapot keep only the best row of each ``ScanNr``. The components of one scan are no rivals,
so each row has a ``ScanNr`` of its own, and ``SpecId`` says which spectrum it comes from.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import count
from pathlib import Path
from urllib.parse import quote

import numpy as np

from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.identifications import Rows, Search
from mixsplit.formats.results.proteins import TERMINUS
from mixsplit.runtime.paths import StrPath

_UNSAFE = re.compile(r"""^[=+\-@]|[\s"%\x00-\x1f\x7f\ud800-\udfff]""")


def write_pin(path: StrPath, parts: Iterable[Rows], search: Search) -> None:
    """Write every row with `Search.features`, where an unknown value is 0. A part holds whole spectra.

    ``SpecId`` is ``run:spectrum:n``, with n counting the rows of that spectrum. The format has no quotes,
    so blanks, control characters and ``%`` in names are percent-encoded. Masses are MH+, and the
    flanking residues are those in the first protein.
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
    place, measured_mz = cache(search.proteins.place), np.array(rows.mz, float).tolist()
    for row, (peptide, accessions) in enumerate(zip(rows.peptide, rows.accessions(), strict=True)):
        spectrum = f"{names[rows.run[row]]}:{_word(rows.spectrum_reference[row])}"
        seen[spectrum] += 1
        label, calculated = -1 if rows.is_decoy[row] else 1, peptide.mass + PROTON
        measured = (measured_mz[row] - PROTON) * int(rows.charge[row]) + PROTON
        masses = f"{measured if measured > 0 else calculated:.5f}\t{calculated:.5f}"
        found = place(peptide.sequence, accessions[0])
        before, after = (found.before, found.after) if found else (TERMINUS, TERMINUS)
        proteins = "\t".join(map(_word, accessions))
        yield (
            f"{spectrum}:{seen[spectrum]}\t{label}\t{next(numbers)}\t{masses}\t"
            f"{spell(tuple(features[row].tolist()))}{before}.{_sequence(peptide)}.{after}\t{proteins}\n"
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
