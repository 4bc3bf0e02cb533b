"""The parts of mzIdentML that say what was searched, and how."""

from collections.abc import Iterator, Sequence
from typing import Any
from urllib.parse import quote

from psims.xml import CVParam, UserParam

from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import Modification
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.results.identifications import Search
from mixsplit.formats.results.proteins import DECOY_PREFIX
from mixsplit.formats.results.psi.offline import OfflineWriter
from mixsplit.formats.results.psi.terms import RunFile, Term
from mixsplit.formats.results.xml_text import legal

_PPM, _DA = Term("UO:0000169", "parts per million"), Term("UO:0000221", "dalton")
_SIDES = Term("MS:1001413", "search tolerance minus value"), Term("MS:1001412", "search tolerance plus value")


def param(term: Term, value: object = None, unit: Term | None = None) -> Any:
    """Return a term with its value. psims takes this as it is, and looks nothing up."""
    units = {"unit_cv_ref": "UO", "unit_accession": unit.accession, "unit_name": unit.name} if unit else {}
    return CVParam(term.accession, term.name, "PSI-MS", value, **units)


def identity(modification: Modification) -> dict[str, str]:
    """Return how psims is to name a modification: by Unimod, or else as unknown."""
    if modification.unimod:
        return {"accession": f"UNIMOD:{modification.unimod}"}
    return {"name": f"mass shift {legal(str(modification))}"}


def write_protocols(writer: OfflineWriter, search: Search, has_groups: bool) -> None:
    """Write the AnalysisCollection and the AnalysisProtocolCollection."""
    for tag in ("SpectrumIdentification", "ProteinDetection"):
        writer.register(f"{tag}List", 1)
        writer.register(f"{tag}Protocol", 1)
    with writer.analysis_collection():
        writer.SpectrumIdentification(range(1, len(search.runs) + 1), [1]).write(writer)
        if has_groups:
            writer.ProteinDetection([1]).write(writer)
    record = {"library_hash": search.library_hash, **search.settings}
    with writer.analysis_protocol_collection():
        protocol = writer.SpectrumIdentificationProtocol(
            search_type="spectral library search" if search.is_spectral else "ms-ms search",
            additional_search_params=[
                "parent mass type mono",
                "fragment mass type mono",
                *(UserParam(name=f"MixSplit:{name}", value=_text(value)) for name, value in record.items()),
            ],
            modification_params=[
                *_searched(writer, search.fixed, is_fixed=True),
                *_searched(writer, search.variable, is_fixed=False),
            ],
            enzymes=[_enzyme(search)],
            fragment_tolerance=writer.FragmentTolerance(*_tolerance(search.fragment_tolerance)),
            parent_tolerance=writer.ParentTolerance(*_tolerance(search.precursor_tolerance)),
            threshold=writer.Threshold([{"PSM:FDR threshold": search.fdr}]),
        )
        protocol.write(writer)
        if has_groups:
            writer.protein_detection_protocol(writer.Threshold([{"prot:FDR threshold": search.fdr}]))


def write_inputs(writer: OfflineWriter, search: Search, files: Sequence[RunFile]) -> None:
    """Write the search space and the runs."""
    database = {
        "id": 1,
        "name": legal(search.database),
        "location": quote(search.database, errors="surrogateescape"),
        "version": search.library_hash,
        "file_format": "database file formats" if search.is_spectral else "FASTA format",
        "params": [
            "database type spectral library" if search.is_spectral else "database type amino acid",
            "DB composition target+decoy",
            {"decoy DB accession regexp": f"^{DECOY_PREFIX}"},
        ],
    }
    runs = [
        {"id": n, "location": uri, "file_format": [param(form)], "spectrum_id_format": param(id_format)}
        for n, (uri, form, id_format) in enumerate(files, 1)
    ]
    writer.inputs(search_databases=[database], spectra_data=runs)


def _searched(writer: OfflineWriter, rules: Sequence[ModificationRule], is_fixed: bool) -> Iterator[Any]:
    for rule in rules:
        whose = "protein" if rule.protein_terminal else "peptide"
        end = f"modification specificity {whose} {rule.terminus}-term"
        yield writer.SearchModification(
            mass_delta=rule.modification.mass,
            fixed=is_fixed,
            residues=" ".join(rule.residues) or ".",
            specificity=[writer.SpecificityRules([end])] if rule.terminus else None,
            **identity(rule.modification),
        )


def _enzyme(search: Search) -> dict[str, object]:
    if search.specificity == "none":
        return {"id": 1, "name": "unspecific cleavage", "missed_cleavages": None, "semi_specific": None}
    is_semi = search.specificity == "semi"
    return {
        "id": 1,
        "name": search.enzyme,
        "missed_cleavages": search.missed_cleavages,
        "semi_specific": is_semi,
    }


def _tolerance(tolerance: Tolerance | None) -> list[Any]:
    tolerance = tolerance or Tolerance()
    return [param(side, tolerance.ppm or tolerance.da, _PPM if tolerance.ppm else _DA) for side in _SIDES]


def _text(value: object) -> str:
    return legal(", ".join(value) if isinstance(value, tuple) else str(value))
