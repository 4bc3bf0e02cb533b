"""mzIdentML 1.2, written by psims.

A spectrum is one SpectrumIdentificationResult. The peptides of a mixture are no rivals, so all have rank 1.
"""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np
from psims.xml import UserParam

from mixsplit.chemistry.peptide import Peptide
from mixsplit.formats.outputs import atomic
from mixsplit.formats.results.identifications import Rows, Search, now
from mixsplit.formats.results.proteins import Group
from mixsplit.formats.results.psi import terms
from mixsplit.formats.results.psi.mzid_protocol import identity, param, write_inputs, write_protocols
from mixsplit.formats.results.psi.offline import OfflineWriter
from mixsplit.formats.results.psi.terms import RunFile, Term
from mixsplit.formats.results.xml_text import legal
from mixsplit.runtime.paths import StrPath
from mixsplit.version import __version__

log = logging.getLogger(__name__)
_TITLE, _DESCRIPTION = Term("MS:1000796", "spectrum title"), Term("MS:1001088", "protein description")
_TIME, _SECOND = Term("MS:1000016", "scan start time"), Term("UO:0000010", "second")
_LEADING, _REPRESENTATIVE = Term("MS:1002401", "leading protein"), Term("MS:1002403", "group representative")
_COVERAGE, _COUNT = (
    Term("MS:1001093", "sequence coverage"),
    Term("MS:1002404", "count of identified proteins"),
)
_PASSES = Term("MS:1002415", "protein group passes threshold")


@dataclass(slots=True)
class _Evidence:
    """A peptide in a protein, with the number and the q-value of its best match."""

    number: int
    is_decoy: bool
    best: int = 0
    q_value: float = math.inf


@dataclass(frozen=True)
class _Sequences:
    """The number of each peptide, and each protein's peptides."""

    peptides: dict[Peptide, int] = field(default_factory=dict)
    proteins: dict[str, dict[Peptide, _Evidence]] = field(default_factory=dict)

    @classmethod
    def of(cls, runs: Iterable[Rows]) -> "_Sequences":
        found, matches, evidences = cls(), 0, 0
        for rows in runs:
            for peptide, accessions, is_decoy, q_value in zip(
                rows.peptide, rows.accessions(), rows.is_decoy, rows.score, strict=True
            ):
                matches += 1
                found.peptides.setdefault(peptide, len(found.peptides) + 1)
                for accession in accessions:
                    if not (evidence := (held := found.proteins.setdefault(accession, {})).get(peptide)):
                        evidence = held[peptide] = _Evidence(evidences := evidences + 1, bool(is_decoy))
                    if q_value < evidence.q_value:
                        evidence.best, evidence.q_value = matches, q_value
        return found


def write_mzid(path: StrPath, runs: Callable[[], Iterable[Rows]], search: Search) -> None:
    """Write the rows of each of `Search.runs`, holding one run at a time. ``runs`` is called twice."""
    sequences, files = _Sequences.of(runs()), list(map(RunFile.of, search.runs))
    if not sequences.peptides:
        log.warning("%s holds no match, so it is not valid mzIdentML, which demands one.", path)
    groups = dict.fromkeys(filter(None, map(search.proteins.groups.get, sequences.proteins)))
    modifications = {change for peptide in sequences.peptides for _, change in peptide.modifications}
    modifications.update(rule.modification for rule in (*search.fixed, *search.variable))
    with atomic(path) as temporary, temporary.open("wb") as out:
        # Not as a context manager, which on a failure would go on writing, and hide the cause.
        writer = OfflineWriter(out, modifications, now())
        writer.begin()
        writer.controlled_vocabularies()
        writer.provenance(software=[{"name": search.engine, "version": __version__, "role": None}])
        writer.register("SearchDatabase", 1)
        for number in range(1, len(files) + 1):
            writer.register("SpectraData", number)
        if sequences.peptides:
            with writer.sequence_collection():
                _write_sequences(writer, sequences, search)
        write_protocols(writer, search, bool(groups))
        with writer.data_collection():
            write_inputs(writer, search, files)
            with writer.analysis_data():
                with writer.spectrum_identification_list(1, measures=[], num_sequences_searched=None):
                    _write_matches(writer, zip(files, runs(), strict=True), sequences, search)
                if groups:
                    _write_groups(writer, sorted(groups, key=lambda group: group.q_value), sequences, search)
        writer.end()


def _write_sequences(writer: OfflineWriter, sequences: _Sequences, search: Search) -> None:
    proteins = search.proteins
    for number, accession in enumerate(sequences.proteins, 1):
        described = [param(_DESCRIPTION, legal(text)) for text in [proteins.description(accession)] if text]
        writer.write_db_sequence(
            legal(accession), proteins.sequence(accession) or None, number, params=described
        )
    for peptide, number in sequences.peptides.items():
        modifications = [
            {
                "location": site + 1,
                "monoisotopic_mass_delta": change.mass,
                "residues": peptide.sequence[site : site + 1] if 0 <= site < len(peptide.sequence) else None,
                **identity(change),
            }
            for site, change in peptide.modifications
        ]
        writer.write_peptide(peptide.sequence, number, modifications)
    for protein, (accession, held) in enumerate(sequences.proteins.items(), 1):
        for peptide, evidence in held.items():
            place = proteins.place(peptide.sequence, accession)
            writer.write_peptide_evidence(
                peptide_id=sequences.peptides[peptide],
                db_sequence_id=protein,
                id=evidence.number,
                is_decoy=evidence.is_decoy,
                start_position=place and place.start + 1,
                end_position=place and place.end + 1,
                pre=place and place.before,
                post=place and place.after,
            )


def _write_matches(
    writer: OfflineWriter, runs: Iterable[tuple[RunFile, Rows]], sequences: _Sequences, search: Search
) -> None:
    matches = results = 0
    for run, (file, rows) in enumerate(runs, 1):
        items, names = _items(rows, matches, sequences, search), file.spectrum_ids(rows)
        for name, same in groupby(range(len(names)), names.__getitem__):
            ours, results = list(same), results + 1
            title, time = rows.spectrum_reference[ours[0]], float(rows.retention_time[ours[0]])
            params = [param(_TITLE, legal(title))] if file.has_titles else []
            params += [] if math.isnan(time) else [param(_TIME, time, _SECOND)]
            writer.write_spectrum_identification_result(
                legal(name), results, run, [next(items) for _ in ours], params
            )
            writer.forget("SpectrumIdentificationResult", "SpectrumIdentificationItem")
        matches += len(names)


def _items(rows: Rows, before: int, sequences: _Sequences, search: Search) -> Iterator[dict[str, Any]]:
    """Yield the arguments of each row's SpectrumIdentificationItem; they are numbered from ``before`` on."""
    columns = {name: np.asarray(values).tolist() for name, values in rows.meta.items()}
    scores = {terms.PSM_PEP: columns["pep"], terms.PEPTIDE_Q_VALUE: columns["peptide_q_value"]}
    for row, (peptide, accessions) in enumerate(zip(rows.peptide, rows.accessions(), strict=True)):
        own = {name: columns[name][row] for name in terms.MIXTURE_COLUMNS}
        yield {
            "id": before + row + 1,
            "experimental_mass_to_charge": round(float(rows.mz[row]), 6),
            "calculated_mass_to_charge": round(columns["peptide_mz"][row], 6),
            "charge_state": int(rows.charge[row]),
            "peptide_id": sequences.peptides[peptide],
            "peptide_evidence_id": [sequences.proteins[name][peptide].number for name in accessions],
            "pass_threshold": bool(rows.score[row] <= search.fdr),
            "score": param(terms.PSM_Q_VALUE, float(rows.score[row])),
            "params": [
                *(param(term, values[row]) for term, values in scores.items() if not math.isnan(values[row])),
                *(UserParam(name=f"MixSplit:{name}", value=value) for name, value in own.items()),
            ],
        }


def _write_groups(writer: OfflineWriter, groups: list[Group], sequences: _Sequences, search: Search) -> None:
    """Write the protein groups. Each peptide of a protein points to its best match alone."""
    numbers = {accession: number for number, accession in enumerate(sequences.proteins, 1)}

    def hypothesis(accession: str, is_first: bool, passes: bool) -> dict[str, Any]:
        held, coverage = sequences.proteins[accession].values(), search.proteins.coverage(accession)
        for evidence in held:
            writer.register("SpectrumIdentificationItem", evidence.best)
        params = [param(_LEADING), *[param(_REPRESENTATIVE)] * is_first]
        return {
            "id": numbers[accession],
            "db_sequence_id": numbers[accession],
            "pass_threshold": passes,
            "peptide_hypotheses": [
                {"peptide_evidence_id": one.number, "spectrum_identification_ids": [one.best]} for one in held
            ],
            "params": params + ([] if math.isnan(coverage) else [param(_COVERAGE, round(100 * coverage, 2))]),
        }

    passing = param(_COUNT, sum(group.q_value <= search.fdr for group in groups))
    with writer.protein_detection_list(1, params=[passing]):
        for number, (members, q_value) in enumerate(groups, 1):
            listed, passes = [name for name in members if name in numbers], q_value <= search.fdr
            writer.write_protein_ambiguity_group(
                [hypothesis(name, name == listed[0], passes) for name in listed],
                id=number,
                pass_threshold=None,
                params=[param(_PASSES, passes), param(terms.GROUP_Q_VALUE, q_value)],
            )
