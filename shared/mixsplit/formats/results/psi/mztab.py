"""mzTab 1.0 in its Complete mode. Each run is an assay, and a study variable, of its own."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import Peptide
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.identifications import Column, Rows, Search
from mixsplit.formats.results.proteins import Group
from mixsplit.formats.results.psi import terms
from mixsplit.formats.results.psi.terms import RunFile, Term
from mixsplit.formats.results.tsv import without_formula
from mixsplit.formats.results.xml_text import legal
from mixsplit.runtime.arrays import Array
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

_NULL = "null"
_BREAKS = re.compile(r"[\t\r\n\x85\u2028\u2029]")
_LABEL_FREE = Term("MS:1001834", "LC-MS label-free quantitation analysis")
_UNLABELLED, _AREA = (
    Term("MS:1002038", "label free sample"),
    "[PRIDE, PRIDE:0000330, Arbitrary quantification unit, ]",
)
_NONE_SEARCHED = {
    "fixed": Term("MS:1002453", "No fixed modifications searched"),
    "variable": Term("MS:1002454", "No variable modifications searched"),
}
_DECOY_PEPTIDE, _DECOY_PROTEIN = (
    "opt_global_cv_MS:1002217_decoy_peptide",
    "opt_global_cv_PRIDE:0000303_decoy_hit",
)


@dataclass(frozen=True, kw_only=True)
class GroupRows:
    """Protein groups. The matrices have a row for each run, and count its PSMs and its peptides."""

    groups: Sequence[Group]
    is_decoy: Array
    psms: Array
    distinct: Array
    unique: Array
    quantities: Array


@dataclass(frozen=True, kw_only=True)
class IonRows:
    """Peptide ions, the leading ``accession`` first. ``quantities`` has a row for each run."""

    peptide: Sequence[Peptide]
    accessions: Sequence[Sequence[str]]
    charge: Array
    mz: Array
    q_value: Array
    quantities: Array


def write_mztab(
    path: StrPath, proteins: GroupRows, ions: IonRows, runs: Iterable[Rows], search: Search
) -> None:
    """Write the file, holding the PSMs of one run at a time. Without any quantity, it has no peptides."""
    files, is_quantified = list(map(RunFile.of, search.runs)), bool(np.isfinite(ions.quantities).any())
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as out:
        out.writelines(f"MTD\t{key}\t{value}\n" for key, value in _metadata(search, files, is_quantified))
        _write_section(out, "PRH", "PRT", [_protein_columns(proteins, search, is_quantified)])
        _write_section(out, "PEH", "PEP", [_peptide_columns(ions, search)] if is_quantified else [])
        _write_section(out, "PSH", "PSM", _psm_parts(runs, files, search))


def _write_section(out: TextIO, header: str, prefix: str, parts: Iterable[Mapping[str, Any]]) -> None:
    """Write a table, unless it has no row. A column may be one value for all rows."""
    frames = (frame for frame in map(pd.DataFrame, parts) if len(frame))
    for number, frame in enumerate(frames):
        out.write("" if number else "\n" + "\t".join([header, *frame.columns]) + "\n")
        frame.index = np.full(len(frame), prefix)
        frame.to_csv(
            out,
            sep="\t",
            header=False,
            na_rep=_NULL,
            quoting=csv.QUOTE_NONE,
            quotechar=None,
            lineterminator="\n",
        )


def _metadata(search: Search, files: Sequence[RunFile], is_quantified: bool) -> Iterator[tuple[str, str]]:
    yield "mzTab-version", "1.0.0"
    yield "mzTab-mode", "Complete"
    yield "mzTab-type", "Quantification" if is_quantified else "Identification"
    yield "description", _text(f"{search.engine} search of {len(files)} run(s) against {search.database}")
    yield "software[1]", _engine(search)
    for number, (name, value) in enumerate(search.settings.items(), 1):
        yield (
            f"software[1]-setting[{number}]",
            _text(f"{name} = {', '.join(value) if isinstance(value, tuple) else value}"),
        )
    yield "protein_search_engine_score[1]", _param(terms.GROUP_Q_VALUE)
    if is_quantified:
        yield "peptide_search_engine_score[1]", _param(terms.PEPTIDE_Q_VALUE)
    yield "psm_search_engine_score[1]", _param(terms.PSM_Q_VALUE)
    yield "psm_search_engine_score[2]", _param(terms.PSM_PEP)
    if search.fdr < 1:
        yield "false_discovery_rate", _param(Term("MS:1002350", "PSM-level global FDR"), f"{search.fdr:g}")
    yield from _searched("fixed", search.fixed)
    yield from _searched("variable", search.variable)
    if is_quantified:
        yield "quantification_method", _param(_LABEL_FREE)
        yield "protein-quantification_unit", _AREA
        yield "peptide-quantification_unit", _AREA
    for number, file in enumerate(files, 1):
        yield f"ms_run[{number}]-format", _param(file.format)
        yield f"ms_run[{number}]-location", file.uri
        yield f"ms_run[{number}]-id_format", _param(file.id_format)
    numbers = range(1, len(files) * is_quantified + 1)
    for number in numbers:
        yield f"assay[{number}]-quantification_reagent", _param(_UNLABELLED)
        yield f"assay[{number}]-ms_run_ref", f"ms_run[{number}]"
    for number in numbers:
        yield f"study_variable[{number}]-assay_refs", f"assay[{number}]"
        yield f"study_variable[{number}]-description", _text(Path(search.runs[number - 1]).name)


def _searched(kind: str, rules: Sequence[ModificationRule]) -> Iterator[tuple[str, str]]:
    if not rules:
        yield f"{kind}_mod[1]", _param(_NONE_SEARCHED[kind])
    sites = ((rule, site) for rule in rules for site in rule.residues or [f"{rule.terminus}-term"])
    for number, (rule, site) in enumerate(sites, 1):
        change, key = rule.modification, f"{kind}_mod[{number}]"
        name = f'"{change.name}"' if "," in change.name else change.name
        yield (
            key,
            f"[UNIMOD, UNIMOD:{change.unimod}, {name}, ]"
            if change.unimod
            else f"[CHEMMOD, CHEMMOD:{change.mass:+.4f}, unknown modification, ]",
        )
        yield f"{key}-site", site
        end = f"{'Protein' if rule.protein_terminal else 'Any'} {rule.terminus}-term"
        yield f"{key}-position", end if rule.terminus else "Anywhere"


def _protein_columns(rows: GroupRows, search: Search, is_quantified: bool) -> dict[str, Any]:
    leaders, proteins = [group.members[0] for group in rows.groups], search.proteins
    return {
        "accession": list(map(_text, leaders)),
        "description": [_text(proteins.description(leader)) for leader in leaders],
        "taxid": _NULL,
        "species": _NULL,
        **_searched_in(search),
        "best_search_engine_score[1]": [group.q_value for group in rows.groups],
        **_per_run("search_engine_score[1]_ms_run", [_NULL] * len(search.runs)),
        **_per_run("num_psms_ms_run", rows.psms),
        **_per_run("num_peptides_distinct_ms_run", rows.distinct),
        **_per_run("num_peptides_unique_ms_run", rows.unique),
        "ambiguity_members": [_text(",".join(group.members[1:])) for group in rows.groups],
        "modifications": _NULL,
        "protein_coverage": [round(proteins.coverage(leader), 4) for leader in leaders],
        **(_abundances("protein", rows.quantities) if is_quantified else {}),
        "opt_global_gene": [_text(proteins.gene(leader)) for leader in leaders],
        _DECOY_PROTEIN: rows.is_decoy.astype(int),
    }


def _peptide_columns(rows: IonRows, search: Search) -> dict[str, Any]:
    return {
        "sequence": [peptide.sequence for peptide in rows.peptide],
        "accession": [_text(names[0]) for names in rows.accessions],
        "unique": [int(len(names) == 1) for names in rows.accessions],
        **_searched_in(search),
        "best_search_engine_score[1]": rows.q_value,
        **_per_run("search_engine_score[1]_ms_run", [_NULL] * len(search.runs)),
        "modifications": list(map(_modifications, rows.peptide)),
        "retention_time": _NULL,
        "retention_time_window": _NULL,
        "charge": rows.charge,
        "mass_to_charge": rows.mz.round(6),
        "spectra_ref": _NULL,
        **_abundances("peptide", rows.quantities),
    }


def _psm_parts(runs: Iterable[Rows], files: Sequence[RunFile], search: Search) -> Iterator[dict[str, Any]]:
    """Yield each run's PSMs, with a row for each of a PSM's proteins."""
    before, has_titles = 0, any(file.has_titles for file in files)
    for run, (file, found) in enumerate(zip(files, runs, strict=True), 1):
        accessions, locate = found.accessions(), cache(search.proteins.place)
        sizes, names = np.array(list(map(len, accessions)), int), [one for ours in accessions for one in ours]
        rows = found.take(psm := np.repeat(np.arange(len(sizes)), sizes))
        places = [locate(peptide.sequence, name) for peptide, name in zip(rows.peptide, names, strict=True)]
        yield {
            "sequence": [peptide.sequence for peptide in rows.peptide],
            "PSM_ID": before + psm + 1,
            "accession": list(map(_text, names)),
            "unique": (sizes[psm] == 1).astype(int),
            **_searched_in(search),
            "search_engine_score[1]": rows.score,
            "search_engine_score[2]": rows.meta["pep"],
            "modifications": list(map(_modifications, rows.peptide)),
            "retention_time": rows.retention_time,
            "charge": rows.charge,
            "exp_mass_to_charge": np.where(
                np.array(rows.meta["mz_source"]) == "estimated", np.nan, np.round(rows.mz, 6)
            ),
            "calc_mass_to_charge": np.round(rows.meta["peptide_mz"], 6),
            "spectra_ref": [_text(f"ms_run[{run}]:{name}") for name in file.spectrum_ids(rows)],
            "pre": [place.before if place else _NULL for place in places],
            "post": [place.after if place else _NULL for place in places],
            "start": [place.start + 1 if place else _NULL for place in places],
            "end": [place.end + 1 if place else _NULL for place in places],
            _DECOY_PEPTIDE: np.array(rows.is_decoy, int),
            **{f"opt_global_{name}": rows.meta[name] for name in terms.MIXTURE_COLUMNS},
            **(
                {"opt_global_spectrum_title": list(map(_text, rows.spectrum_reference))} if has_titles else {}
            ),
        }
        before += len(sizes)


def _searched_in(search: Search) -> dict[str, str]:
    database, version = _text(search.database), _text(search.library_hash)
    return {"database": database, "database_version": version, "search_engine": _engine(search)}


def _per_run(name: str, columns: Column) -> dict[str, Any]:
    return {f"{name}[{number}]": column for number, column in enumerate(columns, 1)}


def _abundances(level: str, quantities: Array) -> dict[str, Any]:
    columns = _per_run(f"{level}_abundance_assay", quantities)
    for number, values in enumerate(quantities, 1):
        for measure, column in (("", values), ("_stdev", _NULL), ("_std_error", _NULL)):
            columns[f"{level}_abundance{measure}_study_variable[{number}]"] = column
    return columns


def _modifications(peptide: Peptide) -> str:
    spelled = (
        f"{site + 1}-" + (f"UNIMOD:{change.unimod}" if change.unimod else f"CHEMMOD:{change.mass:+.4f}")
        for site, change in peptide.modifications
    )
    return ",".join(spelled) or _NULL


def _engine(search: Search) -> str:
    return _param(terms.SOFTWARE, f"{search.engine} {__version__}")


def _param(term: Term, value: str = "") -> str:
    return f"[MS, {term.accession}, {term.name}, {value}]"


def _text(text: str) -> str:
    """Keep text within its cell: the format has no quotes."""
    return without_formula(_BREAKS.sub(" ", legal(text)).strip()) or _NULL
