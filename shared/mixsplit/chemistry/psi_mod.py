"""The mass shifts of PSI-MOD's terms, from the vocabularies that come with pyopenms."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from mixsplit.chemistry.openms_data import chemistry_folder

# pyopenms has PSI-MOD as of 2008. These reagents came later: first and last accession, and mass.
_LATER_REAGENTS = (
    (1485, 1512, 144.102063),  # iTRAQ 4-plex, by channel and site
    (1518, 1518, 144.102063),
    (1526, 1526, 304.20536),  # iTRAQ 8-plex
    (1528, 1583, 304.20536),
    (1715, 1767, 229.162932),  # TMT 6-plex
    (1864, 1867, 140.094963),  # mTRAQ light
    (1894, 1894, 56.026215),  # propionyl
)


class Term(NamedTuple):
    """A mass shift in Da, with the Unimod record that the vocabulary cites for it, or 0."""

    mass: float
    unimod: int = 0


def term_named(name: str) -> Term | None:
    """Return the term of a name, or of an accession such as ``MOD:00425``, if it has a mass."""
    accession = re.fullmatch(r"(?i)(?:psi-?)?mod[:_]([0-9]{1,5})", name)
    return _terms().get(int(accession[1]) if accession else name.casefold())


@cache
def _terms() -> dict[int | str, Term]:
    folder = chemistry_folder()
    terms: dict[int | str, Term] = {}
    for record in _records(folder / "UniProt_ptmlist.txt", "\n//"):
        accession, mass = re.search(r"PSI-MOD; MOD:([0-9]+)", record), re.search(r"\nMM +(\S+)", record)
        if accession and mass:
            terms[int(accession[1])] = Term(float(mass[1]))
    for record in _records(folder / "PSI-MOD.obo", "[Term]"):
        title = re.search(r"\nid: MOD:([0-9]+)\nname: (.+)", record)
        mass, cited = re.search(r'DiffMono: "(-?[0-9.]+)"', record), re.search(r"UniMod:([0-9]+)", record)
        if title and mass:
            term = Term(float(mass[1]), int(cited[1]) if cited else 0)
            terms[int(title[1])] = terms[title[2].casefold()] = term
    for first, last, shift in _LATER_REAGENTS:
        terms.update(dict.fromkeys(range(first, last + 1), Term(shift)))
    return terms


def _records(path: Path, separator: str) -> Iterator[str]:
    if path.exists():  # Older versions lack UniProt's list.
        yield from path.read_text("latin-1").split(separator)
