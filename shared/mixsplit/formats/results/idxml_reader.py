"""Read idXML of any version, keeping enough of each identification to write it again."""

import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from mixsplit.chemistry import limits
from mixsplit.chemistry.modifications import PeptideError, parse_peptide
from mixsplit.chemistry.peptide import Peptide
from mixsplit.errors import InputError
from mixsplit.formats.fasta import is_decoy_accession
from mixsplit.formats.text import quote, read_text
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips

# Names of a match's q-value, in lower case, as a score type or a meta value. OpenMS adds "_score" to the
# name of a main score that it replaces. The accessions are Percolator's and the generic PSM-level one.
_Q_VALUES = ("q-value", "q_value", "qvalue", "ms:1001491", "ms:1002354", "percolator_qvalue", "fdr")
_PARENTS = {
    "SearchParameters": "IdXML",
    "IdentificationRun": "IdXML",
    "ProteinIdentification": "IdentificationRun",
    "ProteinHit": "ProteinIdentification",
    "PeptideIdentification": "IdentificationRun",
    "PeptideHit": "PeptideIdentification",
}
_USER_PARAMS = ("UserParam", "userParam")
_MAX_DEPTH = 16

_MINOR = re.compile(r" minor_component=[0-9]+$")


class Element(NamedTuple):
    """An element as the file wrote it. ``params`` holds each UserParam's type and value by name."""

    attributes: dict[str, str]
    params: dict[str, tuple[str, str]]

    def param(self, name: str) -> str:
        """Return the value of a UserParam, or empty text."""
        return self.params.get(name, ("", ""))[1]


@dataclass(frozen=True, slots=True)
class Hit:
    """One candidate peptide. ``peptide`` is None if it cannot be read, and ``charge`` 0 if unknown.

    ``evidences`` has an accession for each place in a protein, so one may stand twice.
    """

    peptide: Peptide | None
    charge: int
    score: float
    q_value: float | None
    evidences: tuple[str, ...]
    is_decoy: bool
    element: Element

    @property
    def proteins(self) -> tuple[str, ...]:
        """The accessions, each once."""
        return tuple(dict.fromkeys(self.evidences))


@dataclass(frozen=True, slots=True)
class Identification:
    """The rival hits for one peptide of a spectrum, in the file's order. The time is in seconds."""

    spectrum_reference: str
    retention_time: float | None
    mz: float | None
    score_type: str
    higher_score_better: bool
    hits: tuple[Hit, ...]
    line: int
    element: Element

    @property
    def best(self) -> Hit | None:
        """The hit with the best score, the first of equals."""
        sign = -1 if self.higher_score_better else 1
        return min(self.hits, key=lambda hit: (math.isnan(hit.score), sign * hit.score), default=None)


@dataclass(frozen=True)
class IdentificationRun:
    """One engine's results for the runs named in ``spectra_data``, which may name none.

    ``modifications`` holds the names under ``FixedModification`` and ``VariableModification``.
    """

    path: Path
    engine: str
    engine_version: str
    search: Element
    modifications: Mapping[str, list[str]]
    spectra_data: list[str] = field(default_factory=list)
    proteins: dict[str, Element] = field(default_factory=dict)
    identifications: list[Identification] = field(default_factory=list)


def minor_reference(native_id: str, component: int) -> str:
    """Return a reference that names a spectrum to this reader, and that IDMapper matches to none."""
    return f"{native_id} minor_component={component}"


def read_idxml(path: StrPath, skips: Skips) -> list[IdentificationRun]:
    """Read a whole file. A hit whose peptide cannot be read is counted in ``skips``, and kept without one."""
    reader = _Reader(Path(path), skips)
    reader.parse()
    return reader.runs


class _Reader:
    """Expat's handlers. Every element is read at its end, when its UserParams are known."""

    def __init__(self, path: Path, skips: Skips) -> None:
        self.path, self.skips = path, skips
        self.runs: list[IdentificationRun] = []
        self.open: list[tuple[str, Element, int]] = []
        self.searches: dict[str, tuple[Element, dict[str, list[str]]]] = {}
        self.modifications: dict[str, list[str]] = {}
        self.accessions: dict[str, str] = {}
        self.hits: list[Hit] = []
        self.peptides: dict[str, Peptide] = {}
        self.line = 1
        self.parser = expat.ParserCreate("utf-8")

    def parse(self) -> None:
        self.parser.StartElementHandler, self.parser.EndElementHandler = self.start, self.end
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype
        fed, is_read = 0, False
        try:
            for text in read_text(self.path):
                piece = (text if fed else text.lstrip()).encode()
                self.parser.Parse(piece)
                fed += len(piece)
                if fed - self.parser.CurrentByteIndex > limits.MAX_LINE_LENGTH:
                    raise self.error(f"has a tag beyond the limit of {limits.MAX_LINE_LENGTH:,} characters")
            is_read = True
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            is_cut = is_read and self.open
            cause = "is truncated" if is_cut else f"is not well-formed idXML: {expat.ErrorString(error.code)}"
            raise InputError(self.path, cause, f"line {error.lineno}") from None

    def error(self, cause: str) -> InputError:
        return InputError(self.path, cause, f"line {self.line}")

    def refuse_doctype(self, *_: object) -> None:
        self.line = self.parser.CurrentLineNumber
        raise self.error("has a DOCTYPE, which idXML never has")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _USER_PARAMS and self.open:
            typed = (sys.intern(attributes.get("type", "string")), attributes.get("value", ""))
            self.open[-1][1].params[sys.intern(attributes.get("name", ""))] = typed
            return
        self.line = self.parser.CurrentLineNumber
        parent = self.open[-1][0] if self.open else ""
        if not parent and tag != "IdXML":
            raise self.error(f"is not idXML: it starts with {quote(tag)}; IDFileConverter converts to idXML")
        if _PARENTS.get(tag, parent) != parent or len(self.open) > _MAX_DEPTH:
            raise self.error(f"{quote(tag)} cannot stand within {quote(parent)}")
        if tag in ("FixedModification", "VariableModification"):
            self.modifications.setdefault(tag, []).append(attributes.get("name", ""))
        elif tag == "IdentificationRun":
            search = self.searches.get(attributes.get("search_parameters_ref", ""), (Element({}, {}), {}))
            engine = attributes.get("search_engine") or "unknown"
            version = attributes.get("search_engine_version", "")
            self.runs.append(IdentificationRun(self.path, engine, version, *search))
        self.open.append((tag, Element(attributes, {}), self.line))

    def end(self, tag: str) -> None:
        if tag in _USER_PARAMS:
            return
        _, element, self.line = self.open.pop()
        if tag == "PeptideHit":
            self.hits.append(self.hit(element))
        elif tag == "PeptideIdentification":
            self.runs[-1].identifications.append(self.identification(element))
            self.hits = []
        elif tag == "ProteinHit":
            accession = self.required(element, "accession")
            self.accessions[self.required(element, "id")] = accession
            self.runs[-1].proteins[accession] = element
        elif tag == "ProteinIdentification":
            names = element.param("spectra_data").removeprefix("[").removesuffix("]").split(",")
            self.runs[-1].spectra_data.extend(name.strip().replace(r"\|", ",") for name in names if name)
        elif tag == "SearchParameters":
            self.searches[element.attributes.get("id", "")] = (element, self.modifications)
            self.modifications = {}

    def identification(self, element: Element) -> Identification:
        attributes = element.attributes
        time, mz = (self.number(attributes.get(name) or "nan", name) for name in ("RT", "MZ"))
        return Identification(
            _MINOR.sub("", attributes.get("spectrum_reference") or element.param("spectrum_reference")),
            time if math.isfinite(time) else None,
            mz if 0 < mz < math.inf else None,
            attributes.get("score_type", ""),
            self.required(element, "higher_score_better").strip().lower() in ("true", "1"),
            tuple(self.hits),
            self.line,
            element,
        )

    def hit(self, element: Element) -> Hit:
        score = self.number(self.required(element, "score"), "score")
        charge = self.number(self.required(element, "charge"), "charge")
        if not (abs(charge) <= limits.MAX_CHARGE and charge.is_integer()):
            raise self.error(f"the charge {charge:g} is not a whole number up to {limits.MAX_CHARGE}")
        references = element.attributes.get("protein_refs", "").split()
        if unknown := [name for name in references if name not in self.accessions]:
            raise self.error(f"the protein reference {quote(unknown[0])} names no ProteinHit")
        proteins = tuple(self.accessions[name] for name in references)
        label = element.param("target_decoy")
        is_decoy = label == "decoy" if label else bool(proteins) and all(map(self.is_decoy, proteins))
        peptide = self.peptide(self.required(element, "sequence"))
        return Hit(peptide, int(charge), score, self.q_value(element, score), proteins, is_decoy, element)

    def is_decoy(self, accession: str) -> bool:
        protein = self.runs[-1].proteins.get(accession)
        label = protein.param("target_decoy") if protein else ""
        return label == "decoy" if label else is_decoy_accession(accession)

    def q_value(self, element: Element, score: float) -> float | None:
        if self.open[-1][1].attributes.get("score_type", "").lower() in _Q_VALUES:
            return score if score >= 0 else None
        named = {name.lower().removesuffix("_score"): text for name, (_, text) in element.params.items()}
        text = next((named[name] for name in _Q_VALUES if named.get(name)), "nan")
        value = self.number(text, "q-value")
        return value if value >= 0 else None

    def peptide(self, text: str) -> Peptide | None:
        if text not in self.peptides:
            try:
                self.peptides[text] = parse_peptide(text)
            except PeptideError as error:
                self.skips.add(error.reason, self.path, f"line {self.line}")
        return self.peptides.get(text)

    def required(self, element: Element, name: str) -> str:
        if name not in element.attributes:
            raise self.error(f"the attribute {name} is missing")
        return element.attributes[name]

    def number(self, text: str, name: str) -> float:
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise self.error(f"the {name} {quote(text)} is not a number") from None
