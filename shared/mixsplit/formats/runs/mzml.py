"""mzML, indexed or not. The index is not used: the file is read once, from start to end."""

from collections.abc import Iterable, Iterator

from mixsplit.formats.runs.acquisition import analyser_named
from mixsplit.formats.runs.markup import Element, local_name
from mixsplit.formats.runs.mzml_spectrum import Groups, SpectrumElement
from mixsplit.formats.runs.repeats import read_repeating
from mixsplit.formats.runs.scan import Scan
from mixsplit.formats.text import parse_number
from mixsplit.runtime.paths import StrPath


def read_mzml(path: StrPath) -> Iterator[Scan]:
    """Yield every spectrum, of any MS level."""
    return (element.scan(index) for index, element in enumerate(spectrum_elements(path)))


def spectrum_elements(path: StrPath, pieces: Iterable[str] | None = None) -> Iterator[SpectrumElement]:
    """Yield every spectrum before anything in it is decoded. Each holds only until the next is asked for.

    ``pieces`` may stand for the file's text.
    """
    walked: dict[Element, SpectrumElement] = {}
    groups: Groups = {}
    analysers: dict[str | None, str] = {}
    tags = {"spectrum", "referenceableParamGroup", "instrumentConfiguration"}
    for place, element, repeat in read_repeating(path, tags, pieces):
        if repeat:
            if element not in walked:
                walked[element] = SpectrumElement(element, groups, analysers, place)
            yield walked[element].repeated(place, repeat)
        elif (tag := local_name(element)) == "spectrum":
            if None not in analysers:
                run = next(element.iterancestors("{*}run"), element)
                analysers[None] = analysers.get(run.get("defaultInstrumentConfigurationRef"), "")
            yield SpectrumElement(element, groups, analysers, place)
        elif tag == "instrumentConfiguration":
            analysers[element.get("id", "")] = _last_analyser(element, groups)
        else:
            groups[element.get("id")] = {term.get("accession"): term for term in element.iter("{*}cvParam")}
            walked.clear()


def _last_analyser(configuration: Element, groups: Groups) -> str:
    """Return the label of the analyser that the ions reach last."""
    labels, parts = [], configuration.iter("{*}analyzer")
    for part in sorted(parts, key=lambda part: parse_number(part.get("order", "")) or 0):
        shared = [groups.get(group.get("ref"), {}) for group in part.iter("{*}referenceableParamGroupRef")]
        terms = [*part.iter("{*}cvParam"), *(term for group in shared for term in group.values())]
        # A term with a value is a setting: OpenMS gives any analyser a "TOF Total Path Length".
        types = [f"{term.get('accession')} {term.get('name')}" for term in terms if not term.get("value")]
        labels.append(analyser_named(" ".join(types)))
    return labels[-1] if labels else ""
