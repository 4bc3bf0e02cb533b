"""Single elements of idXML as text: named values, and identifications that were read."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from mixsplit.formats.results.idxml_reader import Element, Identification, IdentificationRun
from mixsplit.formats.results.xml_text import escape

# The attributes that idXML 1.5 allows, and whose values do not depend on the rest of the file.
_PORTABLE = {
    "PeptideIdentification": ("significance_threshold", "MZ", "RT"),
    "PeptideHit": ("score", "sequence", "aa_before", "aa_after", "start", "end"),
}
_TYPES = ("int", "float", "string", "intList", "floatList", "stringList")
# OpenMS's names for the search parameters of an engine whose results another has taken in.
_ENGINE_PARAMETERS = {
    "db": "db",
    "db_version": "db_version",
    "charges": "charges",
    "enzyme": "digestion_enzyme",
    "missed_cleavages": "missed_cleavages",
    "precursor_peak_tolerance": "precursor_mass_tolerance",
    "peak_mass_tolerance": "fragment_mass_tolerance",
}


def typed(value: object) -> tuple[str, str]:
    """Return the UserParam type and text of a number, text, or a tuple or list of text."""
    if isinstance(value, str):
        return "string", value
    if isinstance(value, tuple | list):
        items = (str(item).replace(",", r"\|") for item in value)
        return "stringList", f"[{','.join(items)}]"
    if isinstance(value, bool):
        return "string", str(value).lower()
    if isinstance(value, int | np.integer):
        return "int" if abs(int(value)) < 2**31 else "string", str(value)
    return "float" if isinstance(value, float | np.floating) else "string", str(value)


def user_param(name: str, value: object, depth: int) -> str:
    """Return the line of one named value."""
    return user_params({name: typed(value)}, depth)


def user_params(params: Mapping[str, tuple[str, str]], depth: int) -> str:
    """Return the lines of named values, each with its type."""
    return "".join([_line(name, kind, text, depth) for name, (kind, text) in params.items()])


@lru_cache(256)
def _line(name: str, kind: str, text: str, depth: int) -> str:
    known = kind if kind in _TYPES else "string"
    return "\t" * depth + f'<UserParam type="{known}" name="{escape(name)}" value="{escape(text)}"/>\n'


def identification_lines(
    identification: Identification, ids: Mapping[str, str], origin: str
) -> Iterator[str]:
    """Spell an identification that was read. ``ids`` names each accession's ProteinHit in the new file."""
    attributes = {
        "score_type": identification.score_type,
        "higher_score_better": str(identification.higher_score_better).lower(),
        "spectrum_reference": identification.spectrum_reference,
    }
    yield "\t\t" + _opening("PeptideIdentification", identification.element, attributes)
    for hit in identification.hits:
        references = " ".join(ids[accession] for accession in hit.evidences)
        yield "\t\t\t" + _opening(
            "PeptideHit", hit.element, {"charge": str(hit.charge), "protein_refs": references}
        )
        yield user_params(hit.element.params, 4) + "\t\t\t</PeptideHit>\n"
    yield user_params(identification.element.params, 3) + origin + "\t\t</PeptideIdentification>\n"


def engine_params(source: IdentificationRun) -> dict[str, tuple[str, str]]:
    """Return another engine's version and search parameters, as ConsensusID records those of its inputs."""
    attributes = source.search.attributes
    own = {name: attributes[key] for key, name in _ENGINE_PARAMETERS.items() if key in attributes}
    for key, kind in (("precursor_peak", "precursor"), ("peak_mass", "fragment")):
        own[f"{kind}_mass_tolerance_unit"] = (
            "ppm" if attributes.get(f"{key}_tolerance_ppm") == "true" else "Da"
        )
    for kind in ("Fixed", "Variable"):
        own[f"{kind.lower()}_modifications"] = ",".join(source.modifications.get(f"{kind}Modification", []))
    prefix = "upstream MixSplit" if source.engine == "MixSplit" else source.engine
    return {
        f"SE:{prefix}": typed(source.engine_version),
        **{f"{prefix}:{name}": typed(text) for name, text in own.items()},
        **source.search.params,
    }


def _opening(tag: str, element: Element, attributes: dict[str, str]) -> str:
    kept = {name: element.attributes.get(name, "") for name in _PORTABLE[tag]}
    merged = {name: text for name, text in kept.items() if text or name == "sequence"} | attributes
    return f"<{tag} " + " ".join(f'{name}="{escape(text)}"' for name, text in merged.items()) + ">\n"
