"""One idXML with an upstream engine's identifications and those that MixSplit adds.

OpenMS's tools take a run to have one engine and one type of score. So both kinds share MixSplit's run, with
the q-value as their main score, and each hit's ``search_engine`` says who found it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.formats.results.identifications import Rows, Search, protein_references
from mixsplit.formats.results.idxml_elements import typed
from mixsplit.formats.results.idxml_reader import Element, Hit, Identification
from mixsplit.formats.results.idxml_writer import Kept
from mixsplit.formats.results.tsv import WHOLE_NUMBERS
from mixsplit.run.upstream import Claim, ion_key

Params = dict[str, tuple[str, str]]
_MERGE_MARKS = ("id_merge_index", "map_index", "file_origin", "spectrum_reference")
"""These describe the upstream file's layout, and would mislead in this one."""
_OURS_ALONE = ("source", "mz_source")
_EVIDENCE = ("aa_before", "aa_after", "start", "end")


def merge(
    rows: Rows, spectra: list[int], claims: list[Claim], native_ids: list[str], search: Search
) -> tuple[Rows, list[Kept]]:
    """Return the components that no upstream identification names, and every upstream identification.

    ``spectra`` has each row's spectrum. A component that both engines found lends its measures to the
    upstream identification, so that no peptide is counted twice.
    """
    by_peptide: dict[object, list[int]] = {}
    for row, key in enumerate(zip(spectra, map(ion_key, rows.peptide), strict=True)):
        by_peptide.setdefault(key, []).append(row)
    is_own = np.asarray(rows.meta["source"]) != "upstream"
    is_added, kept = is_own.copy(), []
    for claim in claims:
        best, measures = claim.identification.best, {}
        proteins: tuple[str, ...] = ()
        same = by_peptide.get((claim.spectrum, ion_key(best.peptide)), []) if best and best.peptide else []
        if best and (same := [row for row in same if best.charge in (0, rows.charge[row])]):
            row = same[0]
            measures = _measures({name: column[row] for name, column in rows.meta.items()})
            measures |= {"MixSplit_q_value": typed(float(rows.score[row]))} if is_own[row] else {}
            proteins, is_added[row] = tuple(rows.proteins[row]), False
        reference = "" if claim.spectrum is None else native_ids[claim.spectrum]
        identification = _annotated(claim, reference, measures, proteins, list(search.features))
        if same and rows.score[same[0]] < claim.q_value:
            identification = _surer(identification, claim, float(rows.score[same[0]]))
        kept.append(Kept(claim.run, identification, claim.source))
    added = rows.take(np.flatnonzero(is_added))
    meta = {**added.meta, "search_engine": [search.engine] * len(added.peptide)}
    return replace(added, proteins=_with_upstream_proteins(added, claims), meta=meta), kept


def _with_upstream_proteins(rows: Rows, claims: list[Claim]) -> list[Sequence[str]]:
    """Give a sequence that the upstream engine found elsewhere the same proteins, as inference expects."""
    hits = (hit for claim in claims for hit in claim.identification.hits if hit.evidences)
    known = {(hit.peptide.sequence, hit.is_decoy): hit.proteins for hit in hits if hit.peptide}
    return [
        known.get((peptide.sequence, bool(is_decoy)), proteins)
        for peptide, is_decoy, proteins in zip(rows.peptide, rows.is_decoy, rows.proteins, strict=True)
    ]


def _measures(values: dict[str, object]) -> Params:
    """Type a row's meta values, without those that are unknown."""
    known = {name: value for name, value in values.items() if value == value and name not in _OURS_ALONE}
    return {name: _typed(name, value) for name, value in known.items()}


def _typed(name: str, value: Any) -> tuple[str, str]:
    """Type a value as the writer types the rows' own."""
    if name in WHOLE_NUMBERS or isinstance(value, bool | np.bool_):
        return typed(int(value))
    return ("float", f"{value:.9g}") if isinstance(value, float) else typed(value)


def _annotated(
    claim: Claim, reference: str, measures: Params, proteins: tuple[str, ...], features: list[str]
) -> Identification:
    """Return an identification under its spectrum's native ID, with MixSplit's measures on its best hit."""
    old = claim.identification
    params = {name: value for name, value in old.element.params.items() if name not in _MERGE_MARKS}
    if reference and old.spectrum_reference not in ("", reference):
        params["upstream_spectrum_reference"] = typed(old.spectrum_reference)
    is_switched = (bool(claim.q_values) or not old.hits) and old.score_type != "q-value"
    blank = dict.fromkeys(features, typed(0.0))
    hits = []
    for number, hit in enumerate(old.hits):
        added = blank | (measures if hit is old.best else {})
        hit = _labelled(hit, claim.source.engine, added, proteins if hit is old.best else ())
        hits.append(_with_q_value(hit, old.score_type, claim.q_values[number]) if is_switched else hit)
    return replace(
        old,
        spectrum_reference=reference or old.spectrum_reference,
        score_type="q-value" if is_switched else old.score_type,
        higher_score_better=old.higher_score_better and not is_switched,
        hits=tuple(hits),
        element=Element(old.element.attributes, params),
    )


def _surer(identification: Identification, claim: Claim, q_value: float) -> Identification:
    """Give the best hit MixSplit's lower q-value, so that a filter keeps what MixSplit alone would report."""
    place, hits = claim.identification.hits.index(claim.identification.best), list(identification.hits)
    attributes, params = hits[place].element
    element = Element(
        attributes | {"score": repr(q_value)}, params | {"upstream_q_value": typed(claim.q_value)}
    )
    hits[place] = replace(hits[place], score=q_value, element=element)
    return replace(identification, hits=tuple(hits))


def _labelled(hit: Hit, engine: str, added: Params, proteins: tuple[str, ...]) -> Hit:
    """Add all that tools downstream look for. A value of the same name as an added one is renamed."""
    attributes, evidences = hit.element.attributes, hit.evidences
    if not evidences:
        attributes = {name: text for name, text in attributes.items() if name not in _EVIDENCE}
        evidences = tuple(protein_references(hit.peptide or Peptide("X"), proteins, hit.is_decoy))
    added = added | {"source": typed("upstream")}
    defaults = {
        "search_engine": typed(engine),
        "target_decoy": typed("decoy" if hit.is_decoy else "target"),
        "protein_references": typed("unique" if len(set(evidences)) == 1 else "non-unique"),
    }
    own = {f"upstream_{name}" if name in added else name: value for name, value in hit.element.params.items()}
    return replace(hit, evidences=evidences, element=Element(attributes, defaults | own | added))


def _with_q_value(hit: Hit, score_type: str, q_value: float) -> Hit:
    """Make the q-value the main score, and keep the former one under the name that OpenMS would give it."""
    attributes, params = hit.element
    former = {f"{score_type or 'upstream'}_score": ("float", attributes["score"])}
    return replace(
        hit, score=q_value, element=Element(attributes | {"score": repr(q_value)}, params | former)
    )
