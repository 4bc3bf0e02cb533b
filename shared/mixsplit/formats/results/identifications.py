"""What the writers of idXML, PIN, mzTab and mzIdentML take: rows of PSMs, and what was searched."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.results.proteins import Proteins, as_decoy
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.paths import StrPath

Column = Array | Sequence[Any]
NO_PROTEIN_PREFIX = "UNMAPPED_"


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Equally long columns, one row per identified peptide.

    Attributes
    ----------
    run
        The index of each row's run in `Search.runs`.
    retention_time, mz
        In seconds, and the measured monoisotopic m/z of this peptide's ion. NaN or None if unknown.
    proteins
        Each row's accessions, perhaps none.
    meta
        Numbers, booleans or text by name. NaN, None and empty text are left out, except in
        `Search.features`, where every hit must have a number and gets 0.
    """

    run: Column
    spectrum_reference: Column
    retention_time: Column
    mz: Column
    peptide: Sequence[Peptide]
    charge: Column
    proteins: Sequence[Sequence[str]]
    is_decoy: Column
    score: Column
    meta: Mapping[str, Column] = field(default_factory=dict)
    score_type: str = "q-value"
    higher_score_better: bool = False

    def take(self, chosen: Ints) -> "Rows":
        """Return some of the rows."""
        rows, names = chosen.tolist(), [one.name for one in fields(self) if one.type not in (str, bool)]
        columns: dict[str, Any] = {name: pick(getattr(self, name), rows) for name in names if name != "meta"}
        return replace(self, **columns, meta={name: pick(values, rows) for name, values in self.meta.items()})

    def accessions(self) -> list[list[str]]:
        """Return the `protein_references` of each row."""
        is_decoy = np.asarray(self.is_decoy, dtype=bool).tolist()
        return list(map(protein_references, self.peptide, self.proteins, is_decoy))


@dataclass(frozen=True, kw_only=True)
class Search:
    """What was searched, and how.

    Attributes
    ----------
    settings
        Recorded as ``MixSplit:name``.
    enzyme, specificity
        A name that OpenMS knows, and how many ends it must have cut: ``full``, ``semi`` or ``none``.
    charges
        The lowest and the highest, or zeros if any was allowed.
    fixed, variable
        The modifications searched. OpenMS refuses to merge runs that differ in them, so they should not
        depend on what was found.
    features
        The columns of `Rows.meta` that a rescorer may learn from.
    fdr
        The q-value up to which a match counts as found.
    """

    runs: Sequence[StrPath]
    database: str = ""
    library_hash: str = ""
    is_spectral: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)
    fragment_tolerance: Tolerance | None = None
    precursor_tolerance: Tolerance | None = None
    enzyme: str = "Trypsin"
    specificity: str = "none"
    missed_cleavages: int = 2
    charges: tuple[int, int] = (0, 0)
    fixed: Sequence[ModificationRule] = ()
    variable: Sequence[ModificationRule] = ()
    proteins: Proteins = field(default_factory=Proteins)
    features: Sequence[str] = ()
    fdr: float = 0.01
    engine: str = "MixSplit"


def protein_references(peptide: Peptide, proteins: Iterable[str], is_decoy: bool) -> list[str]:
    """Return at least one accession, since OpenMS silently drops a hit with none. A decoy's are marked.

    >>> protein_references(Peptide("PEPTIDEK"), [], True)
    ['DECOY_UNMAPPED_PEPTIDEK']
    """
    accessions = list(filter(None, proteins)) or [NO_PROTEIN_PREFIX + peptide.sequence]
    if is_decoy:
        accessions = list(map(as_decoy, accessions))
    return list(dict.fromkeys(accessions)) if len(accessions) > 1 else accessions


def pick(values: Column, rows: list[int]) -> list[Any]:
    """Return some values of a column."""
    return list(values[rows].tolist()) if isinstance(values, np.ndarray) else [values[row] for row in rows]


def now() -> datetime:
    """Return the time, or the one that ``SOURCE_DATE_EPOCH`` fixes for byte-identical outputs."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    is_fixed = fixed.isdecimal() and len(fixed) < 12
    return datetime.fromtimestamp(int(fixed), UTC) if is_fixed else datetime.now()
