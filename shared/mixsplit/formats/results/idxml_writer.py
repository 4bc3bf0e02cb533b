"""Write columns of identifications as idXML 1.5.

Each row is a PeptideIdentification of its own, since OpenMS's tools treat the hits of one
identification as rivals and keep only the best. Each run is an IdentificationRun of its own.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.idxml_elements import (
    engine_params,
    identification_lines,
    protein_hit,
    typed,
    user_param,
    user_params,
)
from mixsplit.formats.results.idxml_reader import Element, Identification, IdentificationRun
from mixsplit.formats.results.openms_peptides import openms_spellings
from mixsplit.formats.results.spelling import SIX_DIGITS, Field, spell_rows, text_field
from mixsplit.formats.results.xml_text import escape
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

Column = Array | Sequence[Any]
_Proteins = dict[str, tuple[bool, Element | None]]
"""By accession: whether it is a decoy, and its element if it was read from a file."""
DECOY_PREFIX = "DECOY_"
NO_PROTEIN_PREFIX = "UNMAPPED_"
_ROWS_AT_ONCE = 2000
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<IdXML version="1.5" '
    'xsi:noNamespaceSchemaLocation="https://www.openms.de/xml-schema/IdXML_1_5.xsd" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n'
)


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Equally long columns, one row per identified peptide.

    Attributes
    ----------
    run
        The index of each row's run in `Search.runs`.
    retention_time, mz
        In seconds, and the m/z of this peptide's ion. NaN or None if unknown.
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
        names = (
            "run",
            "spectrum_reference",
            "retention_time",
            "mz",
            "peptide",
            "charge",
            "proteins",
            "is_decoy",
            "score",
        )
        rows = chosen.tolist()
        columns: dict[str, Any] = {name: _pick(getattr(self, name), rows) for name in names}
        return replace(
            self, **columns, meta={name: _pick(values, rows) for name, values in self.meta.items()}
        )


@dataclass(frozen=True, kw_only=True)
class Search:
    """What was searched, and how.

    ``enzyme`` is a name that OpenMS knows. ``settings`` are recorded as ``MixSplit:name``.
    ``features`` name the columns of `Rows.meta` that a rescorer may learn from.

    OpenMS refuses to merge runs whose tolerances or modifications differ, so neither should depend on
    what was found. ``modified`` has peptides or residues that bear all the modifications searched; without
    it, those of the rows are listed.
    """

    runs: Sequence[StrPath]
    database: str = ""
    library_hash: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    fragment_tolerance: Tolerance | None = None
    precursor_tolerance: Tolerance | None = None
    enzyme: str = "Trypsin"
    missed_cleavages: int = 2
    modified: Sequence[Peptide] = ()
    features: Sequence[str] = ()
    engine: str = "MixSplit"


class Kept(NamedTuple):
    """An identification that was read, to be written into one of `Search.runs`. Each hit has a protein."""

    run: int
    identification: Identification
    source: IdentificationRun


def write_idxml(path: StrPath, rows: Rows, search: Search, kept: Sequence[Kept] = ()) -> None:
    """Write run by run: first the identifications that are ``kept``, then the rows, in the order given."""
    run_of_row = np.asarray(rows.run, dtype=np.int64)
    runs = (
        (rows.take(np.flatnonzero(run_of_row == run)), [one for one in kept if one.run == run])
        for run in range(len(search.runs))
    )
    described = search if search.modified else replace(search, modified=rows.peptide)
    write_idxml_runs(path, runs, described, [one.source for one in kept])


def write_idxml_runs(
    path: StrPath,
    runs: Iterable[tuple[Rows, Sequence[Kept]]],
    search: Search,
    sources: Iterable[IdentificationRun],
) -> None:
    """Write the rows and kept identifications of each of `Search.runs`, holding one run at a time."""
    started, numbers = _now(), count()
    with atomic(path) as temporary, temporary.open("wb", buffering=2**18) as out:
        out.write((_HEAD + _search_parameters(search, sources)).encode())
        for run, ((rows, kept), origin) in enumerate(zip(runs, _origins(search.runs), strict=True)):
            is_decoy = np.asarray(rows.is_decoy, dtype=bool).tolist()
            proteins = list(map(protein_references, rows.peptide, rows.proteins, is_decoy))
            labels = {
                name: (flag, None) for names, flag in zip(proteins, is_decoy, strict=True) for name in names
            }
            listed = labels | _kept_proteins(kept)
            ids = {accession: f"PH_{next(numbers)}" for accession in listed}
            # Some versions of OpenMS tell runs apart by engine and date alone.
            head = _run_head(search, run, started + timedelta(seconds=run), ids, listed, origin)
            out.write("".join(head).encode())
            for _, identification, _ in kept:
                out.write("".join(identification_lines(identification, ids, origin)).encode())
            references = [" ".join([ids[accession] for accession in names]) for names in proteins]
            out.writelines(_identifications(rows, references, search, origin))
            out.write(b"\t</IdentificationRun>\n")
        out.write(b"</IdXML>\n")


def _identifications(rows: Rows, references: list[str], search: Search, origin: str) -> Iterator[memoryview]:
    columns = {name: _as_array(values) for name, values in rows.meta.items()}
    sequences, ending = (
        openms_spellings(rows.peptide)[0],
        f"\t\t\t</PeptideHit>\n{origin}\t\t</PeptideIdentification>\n",
    )
    for start in range(0, len(references), _ROWS_AT_ONCE):
        some = list(range(start, min(start + _ROWS_AT_ONCE, len(references))))
        hits = _hit_fields(rows, some, _pick(sequences, some), _pick(references, some))
        params = [_param(name, values[some], search.features) for name, values in columns.items()]
        yield spell_rows([*hits, *params, Field(np.full(len(some), np.nan), missing=ending)])


def protein_references(peptide: Peptide, proteins: Iterable[str], is_decoy: bool) -> list[str]:
    """Return at least one accession, since OpenMS silently drops a hit with none. A decoy's are marked.

    >>> protein_references(Peptide("PEPTIDEK"), [], True)
    ['DECOY_UNMAPPED_PEPTIDEK']
    """
    accessions = list(filter(None, proteins)) or [NO_PROTEIN_PREFIX + peptide.sequence]
    if is_decoy:
        accessions = [a if is_decoy_accession(a) else DECOY_PREFIX + a for a in accessions]
    return list(dict.fromkeys(accessions)) if len(accessions) > 1 else accessions


def _kept_proteins(kept: Sequence[Kept]) -> _Proteins:
    proteins: _Proteins = {}
    for _, identification, source in kept:
        for hit in identification.hits:
            for accession in hit.evidences:
                known = source.proteins.get(accession)
                label = known.param("target_decoy") if known else ""
                is_decoy = label == "decoy" if label else hit.is_decoy or is_decoy_accession(accession)
                proteins[accession] = is_decoy, known
    return proteins


def _now() -> datetime:
    """Return the time, or the one that ``SOURCE_DATE_EPOCH`` fixes for byte-identical outputs."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    return (
        datetime.fromtimestamp(int(fixed), UTC) if fixed.isdecimal() and len(fixed) < 12 else datetime.now()
    )


def _origins(runs: Sequence[StrPath]) -> list[str]:
    """Return, for each of several runs, the line that names the file into which IDRipper puts it."""
    if len(runs) == 1:
        return [""]
    stems = [Path(Path(run).name.removesuffix(".gz")).stem for run in runs]
    is_clear = len(set(stems)) == len(stems)
    names = [f"{stem}.idXML" if is_clear else f"{stem}_{n}.idXML" for n, stem in enumerate(stems, 1)]
    return [user_param("file_origin", name, 3) for name in names]


def _search_parameters(search: Search, sources: Iterable[IdentificationRun]) -> str:
    def tolerance(name: str, value: Tolerance | None) -> str:
        value = value or Tolerance()
        return f'{name}="{value.ppm or value.da:g}" {name}_ppm="{str(bool(value.ppm)).lower()}"'

    record = {"version": __version__, "library_hash": search.library_hash, **search.settings}
    params: dict[str, tuple[str, str]] = {}
    names = set(openms_spellings(search.modified)[1])
    for source in {id(source): source for source in sources}.values():
        params |= engine_params(source)
        names.update(*source.modifications.values())
    params |= {f"MixSplit:{name}": typed(value) for name, value in record.items()}
    params |= {"extra_features": typed(",".join(search.features))} if search.features else {}
    return "".join(
        [
            f'\t<SearchParameters id="SP_0" db="{escape(search.database)}" '
            f'db_version="{escape(search.library_hash)}" taxonomy="" mass_type="monoisotopic" '
            f'charges="0:0" enzyme="{escape(search.enzyme.lower())}" '
            f'missed_cleavages="{search.missed_cleavages}" '
            f"{tolerance('precursor_peak_tolerance', search.precursor_tolerance)} "
            f"{tolerance('peak_mass_tolerance', search.fragment_tolerance)}>\n",
            *(f'\t\t<VariableModification name="{escape(name)}"/>\n' for name in sorted(names)),
            user_params(params, 2),
            "\t</SearchParameters>\n",
        ]
    )


def _run_head(
    search: Search, run: int, date: datetime, ids: Mapping[str, str], proteins: _Proteins, origin: str
) -> Iterator[str]:
    yield (
        f'\t<IdentificationRun date="{date:%Y-%m-%dT%H:%M:%S}" search_engine="{escape(search.engine)}" '
        f'search_engine_version="{__version__}" search_parameters_ref="SP_0">\n'
        '\t\t<ProteinIdentification score_type="" higher_score_better="true" significance_threshold="0">\n'
    )
    yield from (protein_hit(name, accession, *proteins[accession]) for accession, name in ids.items())
    yield user_param("spectra_data", [os.fspath(search.runs[run])], 3)
    yield origin + "\t\t</ProteinIdentification>\n"


def _hit_fields(rows: Rows, chosen: list[int], sequences: list[str], references: list[str]) -> list[Field]:
    """Return the chosen rows up to their meta values. ``references`` has each one's protein IDs."""
    opening = (
        f'\t\t<PeptideIdentification score_type="{escape(rows.score_type)}" '
        f'higher_score_better="{str(rows.higher_score_better).lower()}" significance_threshold="0"'
    )
    labels = [user_param("target_decoy", label, 4) for label in ("target", "decoy")]
    sharing = [user_param("protein_references", label, 4) for label in ("unique", "non-unique")]
    mz, time, charge = (
        np.array(_pick(c, chosen), float) for c in (rows.mz, rows.retention_time, rows.charge)
    )
    return [
        Field(mz, opening + ' MZ="', '"', decimals=6, missing=opening),
        Field(time, ' RT="', '"', decimals=6),
        text_field(_pick(rows.spectrum_reference, chosen), escape, ' spectrum_reference="', '">\n'),
        text_field(_pick(rows.score, chosen), _score, '\t\t\t<PeptideHit score="', '"'),
        text_field(sequences, escape, ' sequence="', '"'),
        Field(charge, ' charge="', '"', decimals=0),
        text_field(references, str, ' protein_refs="', '">\n'),
        text_field(_pick(rows.is_decoy, chosen), lambda is_decoy: labels[bool(is_decoy)]),
        text_field([" " in ids for ids in references], sharing.__getitem__),
    ]


def _pick(values: Column, rows: list[int]) -> list[Any]:
    return list(values[rows].tolist()) if isinstance(values, np.ndarray) else [values[row] for row in rows]


def _score(value: float) -> str:
    value = float(value)
    return repr(value) if math.isfinite(value) else repr(value).upper().replace("NAN", "NaN")


def _as_array(values: Column) -> Array:
    """Return a column as numbers, with NaN for None, or else as objects."""
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return values
    if any(isinstance(value, str) for value in values):
        return np.array(values, dtype=object)
    return np.array([np.nan if value is None else value for value in values])


def _param(name: str, values: Array, features: Sequence[str]) -> Field:
    """Return one meta value of the hits, as a UserParam line."""
    kind = {"f": "float", "i": "int", "u": "int", "b": "int"}.get(values.dtype.kind, "string")
    before, after = user_params({name: (kind, "")}, 4).removesuffix('"/>\n'), '"/>\n'
    if kind == "string":
        return text_field(values.tolist(), lambda text: before + escape(str(text)) + after if text else "")
    if kind == "int":
        return Field(values, before, after, decimals=0)
    values = np.nan_to_num(values, nan=0 if name in features else np.nan, posinf=1e30, neginf=-1e30)
    return Field(values, before, after, 6 if name.endswith(("mz", "mass", "time")) else SIX_DIGITS)
