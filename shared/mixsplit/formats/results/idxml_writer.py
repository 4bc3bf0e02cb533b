"""Write columns of identifications as idXML 1.5.

Each row is a PeptideIdentification of its own, since OpenMS's tools treat the hits of one
identification as rivals and keep only the best. Each run is an IdentificationRun of its own.
"""

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np

from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.identifications import Column, Rows, Search, now, pick
from mixsplit.formats.results.idxml_elements import identification_lines, user_param, user_params
from mixsplit.formats.results.idxml_heads import Listed, protein_lines, search_parameters
from mixsplit.formats.results.idxml_reader import Identification, IdentificationRun
from mixsplit.formats.results.names import idxml_names
from mixsplit.formats.results.openms_peptides import modification_rules, openms_sequence
from mixsplit.formats.results.proteins import TERMINUS, Place, Proteins
from mixsplit.formats.results.spelling import SIX_DIGITS, Field, spell_rows, text_field
from mixsplit.formats.results.tsv import WHOLE_NUMBERS
from mixsplit.formats.results.xml_text import escape
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

_ROWS_AT_ONCE = 2000
_NOWHERE = Place(-1, -1, "X", "X")
_HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<IdXML version="1.5" '
    'xsi:noNamespaceSchemaLocation="https://www.openms.de/xml-schema/IdXML_1_5.xsd" '
    'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n'
)


class Kept(NamedTuple):
    """An identification that was read, to be written into one of `Search.runs`. Each hit has a protein."""

    run: int
    identification: Identification
    source: IdentificationRun


class RunIdentifications(NamedTuple):
    """All that is to be written for one of `Search.runs`: first what is ``kept``, then the rows."""

    run: int
    rows: Rows
    kept: Sequence[Kept] = ()


def write_idxml(path: StrPath, rows: Rows, search: Search, kept: Sequence[Kept] = ()) -> None:
    """Write all runs. The modifications of the rows count as searched."""
    run_of_row = np.asarray(rows.run, dtype=np.int64)
    runs = (
        RunIdentifications(
            run, rows.take(np.flatnonzero(run_of_row == run)), [k for k in kept if k.run == run]
        )
        for run in range(len(search.runs))
    )
    described = replace(search, variable=[*search.variable, *modification_rules(rows.peptide)])
    write_idxml_runs(path, runs, described, [one.source for one in kept])


def write_idxml_runs(
    path: StrPath, runs: Iterable[RunIdentifications], search: Search, sources: Iterable[IdentificationRun]
) -> None:
    """Write some of `Search.runs`, holding one at a time. ``sources`` are the upstream runs of them all."""
    started, numbers, names = now(), count(), idxml_names(search.runs)
    with atomic(path) as temporary, temporary.open("wb", buffering=2**18) as out:
        out.write((_HEAD + search_parameters(search, sources)).encode())
        for found in runs:
            run, rows, kept = found
            # It names the file into which IDRipper puts the run.
            origin = user_param("file_origin", names[run], 3) if len(names) > 1 else ""
            accessions = rows.accessions()
            listed = _listed(found, accessions, search.proteins, numbers)
            ids = {accession: one.id for accession, one in listed.items()}
            # Some versions of OpenMS tell runs apart by engine and date alone.
            head = [
                f'\t<IdentificationRun date="{started + timedelta(seconds=run):%Y-%m-%dT%H:%M:%S}" '
                f'search_engine="{escape(search.engine)}" search_engine_version="{__version__}" '
                'search_parameters_ref="SP_0">\n',
                *protein_lines(listed, search.proteins),
                user_param("spectra_data", [os.fspath(search.runs[run])], 3),
                origin + "\t\t</ProteinIdentification>\n",
            ]
            out.write("".join(head).encode())
            for _, identification, _ in kept:
                out.write("".join(identification_lines(identification, ids, origin)).encode())
            out.writelines(_identifications(rows, _evidences(rows, accessions, ids, search), search, origin))
            out.write(b"\t</IdentificationRun>\n")
        out.write(b"</IdXML>\n")


def _listed(
    run: RunIdentifications, accessions: list[list[str]], proteins: Proteins, numbers: Iterator[int]
) -> dict[str, Listed]:
    """Return the proteins that a run's hits name."""
    plain = Listed(is_decoy=False), Listed(is_decoy=True)
    rows = zip(accessions, np.asarray(run.rows.is_decoy, bool).tolist(), strict=True)
    listed = {name: plain[is_decoy] for names, is_decoy in rows for name in names}
    pairs = {
        (peptide.sequence, name)
        for peptide, names in zip(run.rows.peptide, accessions, strict=True)
        for name in names
        if name in proteins.records
    }
    for _, identification, source in run.kept:
        for hit in identification.hits:
            for name in hit.evidences:
                known = source.proteins.get(name)
                label = known.param("target_decoy") if known else ""
                listed[name] = Listed(
                    label == "decoy" if label else hit.is_decoy or is_decoy_accession(name), known
                )
                pairs.update([(hit.peptide.sequence, name)] if hit.peptide else [])
    confirmed = {name for sequence, name in pairs if sequence in proteins.sequence(name)}
    return {
        name: Listed(one.is_decoy, one.known, is_confirmed=name in confirmed, id=f"PH_{next(numbers)}")
        for name, one in listed.items()
    }


def _evidences(rows: Rows, accessions: list[list[str]], ids: Mapping[str, str], search: Search) -> list[str]:
    """Return the end of each row's opening tag, which says where its peptide lies, and whether in one."""
    in_one, in_several = (user_param("protein_references", text, 4) for text in ("unique", "non-unique"))

    @cache
    def spell(sequence: str, *names: str) -> str:
        places = _places(sequence, names, search.proteins) if search.proteins.records else ""
        references = " ".join(map(ids.__getitem__, names))
        return f'{places} protein_refs="{references}">\n{in_several if names[1:] else in_one}'

    return [spell(peptide.sequence, *names) for peptide, names in zip(rows.peptide, accessions, strict=True)]


def _places(sequence: str, accessions: Sequence[str], proteins: Proteins) -> str:
    """Return the attributes that place a peptide in its proteins, if any of them is known to hold it."""
    if not any(places := [proteins.place(sequence, name) for name in accessions]):
        return ""
    starts, ends, before, after = (
        " ".join(map(str, values)) for values in zip(*(one or _NOWHERE for one in places), strict=True)
    )
    before, after = before.replace(TERMINUS, "["), after.replace(TERMINUS, "]")
    return f' aa_before="{before}" aa_after="{after}" start="{starts}" end="{ends}"'


def _identifications(rows: Rows, evidences: list[str], search: Search, origin: str) -> Iterator[memoryview]:
    columns = {name: _as_array(values) for name, values in rows.meta.items()}
    ending = f"\t\t\t</PeptideHit>\n{origin}\t\t</PeptideIdentification>\n"
    for start in range(0, len(evidences), _ROWS_AT_ONCE):
        some = list(range(start, min(start + _ROWS_AT_ONCE, len(evidences))))
        hits = _hit_fields(rows, some, pick(evidences, some))
        ours = slice(start, start + _ROWS_AT_ONCE)
        params = [_param(name, values[ours], search.features) for name, values in columns.items()]
        yield spell_rows([*hits, *params, Field(np.full(len(some), np.nan), missing=ending)])


def _hit_fields(rows: Rows, chosen: list[int], evidences: list[str]) -> list[Field]:
    """Return the chosen rows up to their meta values."""
    opening = (
        f'\t\t<PeptideIdentification score_type="{escape(rows.score_type)}" '
        f'higher_score_better="{str(rows.higher_score_better).lower()}" significance_threshold="0"'
    )
    labels = [user_param("target_decoy", label, 4) for label in ("target", "decoy")]
    mz, time, charge = (np.array(pick(c, chosen), float) for c in (rows.mz, rows.retention_time, rows.charge))
    return [
        Field(mz, opening + ' MZ="', '"', decimals=6, missing=opening),
        Field(time, ' RT="', '"', decimals=6),
        text_field(pick(rows.spectrum_reference, chosen), escape, ' spectrum_reference="', '">\n'),
        text_field(pick(rows.score, chosen), _score, '\t\t\t<PeptideHit score="', '"'),
        text_field(list(map(openms_sequence, pick(rows.peptide, chosen))), escape, ' sequence="', '"'),
        Field(charge, ' charge="', '"', decimals=0),
        text_field(evidences, str),
        text_field(pick(rows.is_decoy, chosen), lambda is_decoy: labels[bool(is_decoy)]),
    ]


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
    if name in WHOLE_NUMBERS:  # OpenMS's integers have 32 bits.
        kind, values = "int", np.where(values < 2**31, values, np.nan)
    before, after = user_params({name: (kind, "")}, 4).removesuffix('"/>\n'), '"/>\n'
    if kind == "string":
        return text_field(values.tolist(), lambda text: before + escape(str(text)) + after if text else "")
    if kind == "int":
        return Field(values, before, after, decimals=0)
    values = np.nan_to_num(values, nan=0 if name in features else np.nan, posinf=1e30, neginf=-1e30)
    return Field(values, before, after, 6 if name.endswith(("mz", "mass", "time")) else SIX_DIGITS)
