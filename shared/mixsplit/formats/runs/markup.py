"""Streaming XML for the run formats, on the standard library's expat.

pyopenms parses mzML about three times faster, though on small runs its import takes most of that back.
But it pushes spectra to a callback where a search must pull them, prints its complaints itself, and leaves
no room for limits of ours. expat gives each fault a line, checks no schema, and lets a document type be
refused before any entity is declared. The tests hold the two readers against each other.
"""

import re
from collections.abc import Collection, Iterator
from xml.etree.ElementTree import Element, SubElement
from xml.parsers import expat

from mixsplit.chemistry import limits
from mixsplit.formats.runs.scan import Place
from mixsplit.formats.text import read_text
from mixsplit.runtime.paths import StrPath

_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*>")
_MAX_DEPTH = 100
_MAX_ELEMENTS = 200_000
"""In one record, where a spectrum has under a hundred."""


def read_records(
    path: StrPath, tags: Collection[str], text_tags: Collection[str], bare_tags: Collection[str] = ()
) -> Iterator[tuple[Place, Element]]:
    """Yield each element with one of ``tags``, whole and in the order of the start tags.

    A record within a record is yielded on its own. Only elements with one of ``text_tags`` keep
    their text. Those with one of ``bare_tags`` are yielded at once, with their attributes alone.
    Namespace prefixes are dropped.
    """
    records = _Records(path, tags, text_tags, bare_tags)
    for piece in read_text(path):
        yield from records.feed(piece)
    yield from records.feed("", final=True)


class _Records:
    """expat's handlers, which build elements only while a record is open."""

    def __init__(
        self, path: StrPath, tags: Collection[str], text_tags: Collection[str], bare_tags: Collection[str]
    ) -> None:
        self.path, self.tags, self.text_tags, self.bare_tags = path, tags, text_tags, bare_tags
        self.open: list[Element | None] = [None]
        self.records: list[tuple[Place, Element]] = []
        self.whole = 0  # how many of the records have ended
        self.text: list[str] = []
        self.fed = self.record_start = self.elements = 0
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.parser.StartDoctypeDeclHandler = self.refuse_doctype

    @property
    def place(self) -> Place:
        return Place(self.path, self.parser.CurrentLineNumber)

    def feed(self, text: str, final: bool = False) -> list[tuple[Place, Element]]:
        if not self.fed:  # The text is decoded already, and editors leave blanks above the declaration.
            text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text, count=1)
        data = text.encode()
        self.fed += len(data)
        try:
            self.parser.Parse(data, final)
        except expat.ExpatError as error:
            fault = expat.ErrorString(error.code).removeprefix("not well-formed ").strip("()")
            cause = "the XML ends early; the file is truncated" if final else f"the XML is damaged: {fault}"
            raise Place(self.path, error.lineno).error(cause) from error
        self.check_limits()
        whole, self.records, self.whole = self.records[: self.whole], self.records[self.whole :], 0
        return whole

    def check_limits(self) -> None:
        if self.fed - self.parser.CurrentByteIndex > limits.MAX_LINE_LENGTH:
            raise self.place.error(f"a tag is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters")
        if len(self.open) > _MAX_DEPTH:
            raise self.place.error(f"elements are nested deeper than the limit of {_MAX_DEPTH}")
        if self.open[-1] is None:
            return
        place = self.records[self.whole][0]
        if self.fed - self.record_start > limits.MAX_RECORD_LENGTH:
            raise place.error(
                f"starts a record longer than the limit of {limits.MAX_RECORD_LENGTH:,} characters"
            )
        if self.elements > _MAX_ELEMENTS:
            raise place.error(f"starts a record with more than the limit of {_MAX_ELEMENTS:,} elements")

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if ":" in tag:
            tag = tag.rpartition(":")[2]
        element = self.open[-1]
        if tag in self.tags:
            if element is None:
                self.record_start, self.elements = self.parser.CurrentByteIndex, 0
            element = Element(tag, attributes)
            self.records.append((self.place, element))
        elif element is not None:
            element = SubElement(element, tag, attributes)
            if tag in self.text_tags:
                self.parser.CharacterDataHandler = self.text.append
        elif tag in self.bare_tags:
            self.records.append((self.place, Element(tag, attributes)))
            self.whole = len(self.records)
        self.elements += 1
        self.open.append(element)

    def end(self, _: str) -> None:
        element = self.open.pop()
        if element is None:
            return
        if element.tag in self.text_tags:
            self.parser.CharacterDataHandler = None
            element.text = "".join(self.text)
            self.text.clear()
        elif self.open[-1] is None:
            self.whole = len(self.records)

    def refuse_doctype(self, *_: object) -> None:
        raise self.place.error("has a DOCTYPE, which runs never need; XML entities are not expanded")
