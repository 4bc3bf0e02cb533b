"""The parts of idXML that come before the identifications: search parameters, proteins and their groups."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.results.identifications import Search
from mixsplit.formats.results.idxml_elements import engine_params, typed, user_param, user_params
from mixsplit.formats.results.idxml_reader import Element, IdentificationRun
from mixsplit.formats.results.openms_peptides import openms_names
from mixsplit.formats.results.proteins import Proteins
from mixsplit.formats.results.xml_text import escape
from mixsplit.version import __version__


class Listed(NamedTuple):
    """A protein of one run: its ``id`` in the file, and its element if it was read from another.

    It ``is_confirmed`` if a FASTA record of that name holds one of the run's peptides, letter for letter.
    """

    is_decoy: bool
    known: Element | None = None
    is_confirmed: bool = False
    id: str = ""


def search_parameters(search: Search, sources: Iterable[IdentificationRun]) -> str:
    """Return the SearchParameters. They cover those of the upstream runs in ``sources`` too."""
    params: dict[str, tuple[str, str]] = {}
    fixed = openms_names(search.fixed)
    searched, specificity = fixed | openms_names(search.variable), search.specificity
    for source in {id(source): source for source in sources}.values():
        params |= engine_params(source)
        searched.update(*source.modifications.values())
        fixed &= set(source.modifications.get("FixedModification", ()))
        if source.search.param("EnzymeTermSpecificity") not in ("full", specificity):
            specificity = "none"
    record = {"version": __version__, "library_hash": search.library_hash, **search.settings}
    params |= {f"MixSplit:{name}": typed(value) for name, value in record.items()}
    params |= {"extra_features": typed(",".join(search.features))} if search.features else {}
    params["EnzymeTermSpecificity"] = typed(specificity)
    return "".join(
        [
            f'\t<SearchParameters id="SP_0" db="{escape(search.database)}" '
            f'db_version="{escape(search.library_hash)}" taxonomy="" mass_type="monoisotopic" '
            f'charges="{search.charges[0]}:{search.charges[1]}" enzyme="{escape(search.enzyme.lower())}" '
            f'missed_cleavages="{search.missed_cleavages}" '
            f"{_tolerance('precursor_peak_tolerance', search.precursor_tolerance)} "
            f"{_tolerance('peak_mass_tolerance', search.fragment_tolerance)}>\n",
            *(f'\t\t<FixedModification name="{escape(name)}"/>\n' for name in sorted(fixed)),
            *(f'\t\t<VariableModification name="{escape(name)}"/>\n' for name in sorted(searched - fixed)),
            user_params(params, 2),
            "\t</SearchParameters>\n",
        ]
    )


def _tolerance(name: str, value: Tolerance | None) -> str:
    value = value or Tolerance()
    return f'{name}="{value.ppm or value.da:g}" {name}_ppm="{str(bool(value.ppm)).lower()}"'


def protein_lines(listed: Mapping[str, Listed], proteins: Proteins) -> Iterator[str]:
    """Yield a ProteinIdentification, still open. Its score is the q-value, if proteins were grouped.

    Only confirmed proteins are listed in groups: PeptideIndexer drops the others, and then cannot write a
    group that names one. Every grouped protein has its group's first member as ``protein_group``.
    """
    kind, is_higher_better = ("q-value", "false") if proteins.groups else ("", "true")
    yield (
        f'\t\t<ProteinIdentification score_type="{kind}" higher_score_better="{is_higher_better}" '
        'significance_threshold="0">\n'
    )
    yield from (_protein_hit(accession, one, proteins) for accession, one in listed.items())
    confirmed = {name: one.id for name, one in listed.items() if one.is_confirmed and name in proteins.groups}
    for number, (members, q_value) in enumerate(dict.fromkeys(map(proteins.groups.__getitem__, confirmed))):
        ids = ",".join(confirmed[name] for name in members if name in confirmed)
        yield user_param(f"indistinguishable_proteins_{number}", f"{q_value!r},{ids}", 3)


def _described(accession: str, proteins: Proteins) -> dict[str, tuple[str, str]]:
    texts = {"Description": proteins.description(accession), "gene": proteins.gene(accession)}
    return {name: typed(text) for name, text in texts.items() if text}


def _protein_hit(accession: str, listed: Listed, proteins: Proteins) -> str:
    """Return a protein. Any score that it had upstream is gone, since adding peptides voids it."""
    attributes, params = listed.known or ({}, {})
    score, coverage = proteins.q_value(accession) if proteins.groups else 0, proteins.coverage(accession)
    sequence = proteins.sequence(accession) or attributes.get("sequence", "")
    described = _described(accession, proteins) if accession in proteins.records else {}
    params = described | params
    if group := proteins.groups.get(accession):
        params["protein_group"] = typed(group.members[0])
    params["target_decoy"] = typed("decoy" if listed.is_decoy else "target")
    return (
        f'\t\t\t<ProteinHit id="{listed.id}" accession="{escape(accession)}" score="{score!r}"'
        + ("" if math.isnan(coverage) else f' coverage="{100 * coverage:.2f}"')
        + f' sequence="{escape(sequence)}">\n{user_params(params, 4)}\t\t\t</ProteinHit>\n'
    )
