"""Write columns of identifications as idXML 1.5.

Each row is a PeptideIdentification of its own, since OpenMS's tools treat the hits of one
identification as rivals and keep only the best. Each run is an IdentificationRun of its own.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mixsplit.arrays import Array
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.openms_peptides import openms_spellings
from mixsplit.formats.xml_text import escape
from mixsplit.outputs import StrPath, atomic
from mixsplit.peptide import Peptide
from mixsplit.tolerance import Tolerance
from mixsplit.version import __version__

Column = Array | Sequence[Any]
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


@dataclass(frozen=True, kw_only=True)
class Search:
    """What was searched, and how.

    ``enzyme`` is a name that OpenMS knows. ``settings`` are recorded as ``MixSplit:name``.
    ``features`` name the columns of `Rows.meta` that a rescorer may learn from.
    """

    runs: Sequence[StrPath]
    database: str = ""
    library_hash: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    fragment_tolerance: Tolerance | None = None
    precursor_tolerance: Tolerance | None = None
    enzyme: str = "Trypsin"
    missed_cleavages: int = 2
    features: Sequence[str] = ()
    engine: str = "MixSplit"


def write_idxml(path: StrPath, rows: Rows, search: Search) -> None:
    """Write the rows run by run, each run's in the order given."""
    run_of_row = np.asarray(rows.run, dtype=np.int64)
    is_decoy = np.asarray(rows.is_decoy, dtype=bool).tolist()
    proteins = [protein_references(*row) for row in zip(rows.peptide, rows.proteins, is_decoy, strict=True)]
    columns = {name: _as_array(values) for name, values in rows.meta.items()}
    sequences, modifications = openms_spellings(rows.peptide)
    sequences = list(map(escape, sequences))
    started, numbers = _now(), count()
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as out:
        out.write(_HEAD + _search_parameters(rows, search, modifications))
        for run, origin in enumerate(_origins(search.runs)):
            chosen = np.flatnonzero(run_of_row == run).tolist()
            decoys = {accession: is_decoy[row] for row in chosen for accession in proteins[row]}
            ids = {accession: f"PH_{next(numbers)}" for accession in decoys}
            # Some versions of OpenMS tell runs apart by engine and date alone.
            date = started + timedelta(seconds=run)
            out.write(
                f'\t<IdentificationRun date="{date:%Y-%m-%dT%H:%M:%S}" search_parameters_ref="SP_0" '
                f'search_engine="{escape(search.engine)}" search_engine_version="{__version__}">\n'
            )
            out.writelines(_protein_identification(ids, decoys, search.runs[run], origin))
            for start in range(0, len(chosen), _ROWS_AT_ONCE):
                some = chosen[start : start + _ROWS_AT_ONCE]
                references = [[ids[accession] for accession in proteins[row]] for row in some]
                meta = _hit_params(columns, some, search.features)
                hits = zip([sequences[row] for row in some], references, meta, strict=True)
                out.writelines(_identifications(rows, some, hits, origin))
            out.write("\t</IdentificationRun>\n")
        out.write("</IdXML>\n")


def protein_references(peptide: Peptide, proteins: Iterable[str], is_decoy: bool) -> list[str]:
    """Return at least one accession, since OpenMS silently drops a hit with none. A decoy's are marked.

    >>> protein_references(Peptide("PEPTIDEK"), [], True)
    ['DECOY_UNMAPPED_PEPTIDEK']
    """
    accessions = [accession for accession in proteins if accession] or [NO_PROTEIN_PREFIX + peptide.sequence]
    if is_decoy:
        accessions = [a if is_decoy_accession(a) else DECOY_PREFIX + a for a in accessions]
    return list(dict.fromkeys(accessions))


def user_param(name: str, value: object, depth: int) -> str:
    """Return the line of one named value: a number, text, or a tuple or list of text."""
    if isinstance(value, tuple | list):
        items = (str(item).replace(",", r"\|") for item in value)
        kind, text = "stringList", f"[{','.join(items)}]"
    elif isinstance(value, bool):
        kind, text = "string", str(value).lower()
    elif isinstance(value, int | np.integer):
        kind, text = "int" if abs(int(value)) < 2**31 else "string", str(value)
    else:
        kind, text = "float" if isinstance(value, float | np.floating) else "string", str(value)
    return "\t" * depth + f'<UserParam type="{kind}" name="{escape(name)}" value="{escape(text)}"/>\n'


def _now() -> datetime:
    """Return the time, or the one that ``SOURCE_DATE_EPOCH`` fixes for byte-identical outputs."""
    fixed = os.environ.get("SOURCE_DATE_EPOCH", "")
    return (
        datetime.fromtimestamp(int(fixed), UTC) if fixed.isdecimal() and len(fixed) < 12 else datetime.now()
    )


def _origins(runs: Sequence[StrPath]) -> list[str]:
    """Name the file that IDRipper gives each of several runs."""
    if len(runs) == 1:
        return [""]
    stems = [Path(Path(run).name.removesuffix(".gz")).stem for run in runs]
    is_clear = len(set(stems)) == len(stems)
    return [f"{stem}.idXML" if is_clear else f"{stem}_{n}.idXML" for n, stem in enumerate(stems, 1)]


def _search_parameters(rows: Rows, search: Search, modifications: list[str]) -> str:
    def tolerance(name: str, value: Tolerance | None) -> str:
        value = value or Tolerance()
        return f'{name}="{value.ppm or value.da:g}" {name}_ppm="{str(bool(value.ppm)).lower()}"'

    charges = np.asarray(rows.charge, dtype=np.int64)
    record = {"version": __version__, "library_hash": search.library_hash, **search.settings}
    return "".join(
        [
            f'\t<SearchParameters id="SP_0" db="{escape(search.database)}" '
            f'db_version="{escape(search.library_hash)}" taxonomy="" mass_type="monoisotopic" '
            f'charges="1:{charges.max(initial=4)}" enzyme="{escape(search.enzyme.lower())}" '
            f'missed_cleavages="{search.missed_cleavages}" '
            f"{tolerance('precursor_peak_tolerance', search.precursor_tolerance)} "
            f"{tolerance('peak_mass_tolerance', search.fragment_tolerance)}>\n",
            *(f'\t\t<VariableModification name="{escape(name)}"/>\n' for name in modifications),
            *(user_param(f"MixSplit:{name}", value, 2) for name, value in record.items()),
            user_param("extra_features", ",".join(search.features), 2) if search.features else "",
            "\t</SearchParameters>\n",
        ]
    )


def _protein_identification(
    ids: Mapping[str, str], decoys: Mapping[str, bool], run: StrPath, origin: str
) -> Iterator[str]:
    yield '\t\t<ProteinIdentification score_type="" higher_score_better="true" significance_threshold="0">\n'
    for accession, name in ids.items():
        yield (
            f'\t\t\t<ProteinHit id="{name}" accession="{escape(accession)}" score="0" sequence="">\n'
            + user_param("target_decoy", "decoy" if decoys[accession] else "target", 4)
            + "\t\t\t</ProteinHit>\n"
        )
    yield user_param("spectra_data", [os.fspath(run)], 3)
    yield user_param("file_origin", origin, 3) if origin else ""
    yield "\t\t</ProteinIdentification>\n"


def _identifications(
    rows: Rows, chosen: list[int], hits: Iterable[tuple[str, list[str], str]], origin: str
) -> Iterator[str]:
    """Spell the chosen rows. ``hits`` has each one's sequence, protein IDs and UserParam lines."""
    opening = (
        f'\t\t<PeptideIdentification score_type="{escape(rows.score_type)}" '
        f'higher_score_better="{str(rows.higher_score_better).lower()}" significance_threshold="0"'
    )
    closing = f"\t\t\t</PeptideHit>\n{user_param('file_origin', origin, 3) if origin else ''}"
    labels = [user_param("target_decoy", label, 4) for label in ("target", "decoy")]
    sharing = [user_param("protein_references", label, 4) for label in ("unique", "non-unique")]
    columns = (rows.mz, rows.retention_time, rows.spectrum_reference, rows.score, rows.charge, rows.is_decoy)
    picked = [c[chosen].tolist() if isinstance(c, np.ndarray) else [c[n] for n in chosen] for c in columns]
    for (sequence, ids, params), mz, time, reference, score, charge, is_decoy in zip(
        hits, *picked, strict=True
    ):
        yield (
            f'{opening}{_measure("MZ", mz)}{_measure("RT", time)} spectrum_reference="{escape(reference)}">\n'
            f'\t\t\t<PeptideHit score="{_score(float(score))}" sequence="{sequence}" charge="{int(charge)}" '
            f'protein_refs="{" ".join(ids)}">\n{labels[bool(is_decoy)]}{sharing[len(ids) > 1]}{params}'
            f"{closing}\t\t</PeptideIdentification>\n"
        )


def _score(value: float) -> str:
    return repr(value) if math.isfinite(value) else repr(value).upper().replace("NAN", "NaN")


def _measure(name: str, value: float | None) -> str:
    return "" if value is None or value != value else f' {name}="{value:.6f}"'


def _as_array(values: Column) -> Array:
    """Return a column as numbers, with NaN for None, or else as objects."""
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return values
    if any(isinstance(value, str) for value in values):
        return np.array(values, dtype=object)
    return np.array([np.nan if value is None else value for value in values])


def _hit_params(columns: Mapping[str, Array], chosen: list[int], features: Sequence[str]) -> list[str]:
    """Return the UserParam lines of each chosen row. One format string spells a whole row at once."""
    formats, cells = [], []
    for name, column in columns.items():
        values = column[chosen]
        kind = {"f": "float", "i": "int", "u": "int", "b": "int"}.get(values.dtype.kind, "string")
        start = f'\t\t\t\t<UserParam type="{kind}" name="{escape(name)}" value="'
        number = "%d" if kind == "int" else "%.6f" if name.endswith(("mz", "mass", "time")) else "%.6g"
        line = start.replace("%", "%%") + number + '"/>\n'
        if kind == "float":
            values = np.nan_to_num(values, nan=0 if name in features else np.nan, posinf=1e30, neginf=-1e30)
        if kind == "string":
            formats.append("%s")
            cells.append([f'{start}{escape(str(text))}"/>\n' if text else "" for text in values.tolist()])
        elif kind == "float" and np.isnan(values).any():
            formats.append("%s")
            cells.append([line % value if value == value else "" for value in values.tolist()])
        else:
            formats.append(line)
            cells.append(values.tolist())
    return list(map("".join(formats).__mod__, zip(*cells, strict=True))) if cells else [""] * len(chosen)
