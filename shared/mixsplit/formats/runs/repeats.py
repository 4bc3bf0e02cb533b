"""Spectra that repeat the markup of an earlier one, with other values.

The spectra of an mzML file have few layouts, and to build a tree for each spectrum takes half of the
time. So lxml parses each layout once, and a spectrum gives only the values for its gaps. Whatever is not
plain goes through the streaming parser, which finds every fault.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import pybase64
from lxml import etree

from mixsplit.formats.runs.markup import Element, Stream, start_stream
from mixsplit.formats.runs.scan import Place
from mixsplit.runtime.paths import StrPath

Gaps = dict[tuple[Element, str], int]
"""For each attribute that a layout leaves open, by element and name, its place among the values."""

_END, _BINARY = "</spectrum>", "<binary>"
_VALUE = re.compile(r'="(?<=(?:alue|ndex|ngth|mRef|. id)=")([ !#-%\'-;=-~]*+)"')
"""value, id, index, any ...Length and spectrumRef, if they hold only ASCII that stands for itself."""
_UNUSUAL = re.compile(r"<[!?]")
"""Comments, CDATA and processing instructions, in which a tag is no tag."""
_GAP = "\N{OBJECT REPLACEMENT CHARACTER}"
_MOST_LAYOUTS, _LONGEST_LAYOUT, _LONGEST_HELD = 256, 2**14, 2**18


class Repeat(NamedTuple):
    """What a spectrum adds to its layout: the ``values`` of the ``gaps``, and the texts of its arrays."""

    gaps: Gaps
    values: list[str]
    binaries: list[str]


class Record(NamedTuple):
    """An element. With a ``repeat``, it is the tree of a layout, which other spectra share."""

    place: Place
    element: Element
    repeat: Repeat | None = None


class _Layout(NamedTuple):
    """A tree with gaps, and how many line ends there are in all of it and in its start tag."""

    element: Element
    gaps: Gaps
    lines: int
    tag_lines: int


def read_repeating(path: StrPath, tags: Collection[str], pieces: Iterable[str] | None) -> Iterator[Record]:
    """Like `markup.read_records`, but a spectrum may come as a repeat of a layout."""
    stream, pieces = start_stream(path, tags, pieces)
    reader, held = _Reader(stream), ""
    for piece in pieces:
        *ended, held = (held + piece).split(_END)
        for text in ended:
            yield from reader.read(text)
        if len(held) > _LONGEST_HELD or not ended:
            yield from reader.parse(held)
            held = ""
        reader.catch_up()
        stream.forget()
    yield from reader.parse(held)
    stream.forget()
    stream.close()


class _Reader:
    """A stream that is spared the repeats. They may be left out only right after another spectrum."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.layouts: dict[str, _Layout | None] = {}
        self.line = self.parsed_line = 1
        self.is_after_spectrum = self.is_behind = False

    def read(self, text: str) -> list[Record]:
        """Return the records that end in ``text`` and the end tag of a spectrum."""
        if self.is_after_spectrum and (record := self.repeat(text)):
            return [record]
        records = self.parse(text + _END)
        self.is_after_spectrum = (
            bool(records) and self.stream.is_between_records and not _UNUSUAL.search(text)
        )
        return records

    def repeat(self, text: str) -> Record | None:
        """Return a spectrum in the tree of its layout, or None if it must be parsed."""
        start = text.find("<")
        if start < 0 or text[:start].strip(" \t\n"):
            return None
        markup, binaries = _without_binaries(text, start)
        if len(markup) > _LONGEST_LAYOUT or _GAP in markup:
            return None
        parts = _VALUE.split(markup)
        key = _GAP.join(parts[::2])
        if key not in self.layouts and len(self.layouts) < _MOST_LAYOUTS:
            self.layouts[key] = _parse_layout(key, len(binaries), self.stream.tags)
        if not (layout := self.layouts.get(key)) or not all(map(_is_base64, binaries)):
            return None
        line = self.line + text.count("\n", 0, start)
        self.line, self.is_behind = line + layout.lines, True
        place = Place(self.stream.path, line + layout.tag_lines)
        return Record(place, layout.element, Repeat(layout.gaps, parts[1::2], binaries))

    def parse(self, text: str) -> list[Record]:
        """Feed the parser, and return the records that end."""
        self.catch_up()
        self.line = self.parsed_line = self.line + text.count("\n")
        self.is_after_spectrum = False
        return [Record(*found) for found in self.stream.feed(text)]

    def catch_up(self) -> None:
        """Give the parser an element in place of the repeats, and their line ends."""
        if self.is_behind:
            self.stream.feed("\n" * (self.line - self.parsed_line) + "<repeats/>")
            self.parsed_line, self.is_behind = self.line, False


def _without_binaries(text: str, start: int) -> tuple[str, list[str]]:
    markup, binaries, done = [], [], start
    while (tag := text.find(_BINARY, done)) >= 0 and (end := text.find("<", tag + 1)) >= 0:
        markup.append(text[done : tag + len(_BINARY)])
        binaries.append(text[tag + len(_BINARY) : end])
        done = end
    return "".join([*markup, text[done:]]), binaries


def _is_base64(text: str) -> bool:
    try:
        pybase64.b64decode(text, validate=True)
    except ValueError:
        return False
    return True


def _parse_layout(markup: str, binaries: int, tags: Collection[str]) -> _Layout | None:
    """Return None unless this is one sound spectrum, in which each gap is the whole of an attribute."""
    if _UNUSUAL.search(markup) or "xmlns" in markup or "&#" in markup:
        return None
    try:
        root = etree.fromstring(markup.replace(_GAP, f'="{_GAP}"') + _END)
    except etree.XMLSyntaxError:
        return None
    gaps = [(one, name) for one in root.iter() for name, value in one.items() if value == _GAP]
    counts = len(gaps), len(root.findall(".//binary")), len(list(root.iter(*tags)))
    if counts != (markup.count(_GAP), binaries, 1):
        return None
    return _Layout(root, {gap: at for at, gap in enumerate(gaps)}, markup.count("\n"), root.sourceline - 1)
