"""Streaming XML on lxml, within MixSplit's limits, and with a line for each record and each fault."""

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias
from xml.parsers import expat

from lxml import etree

from mixsplit.chemistry import limits
from mixsplit.formats.runs.scan import Place
from mixsplit.formats.text import read_text
from mixsplit.runtime.paths import StrPath

Element: TypeAlias = Any
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")
_MAX_DEPTH = 100
_MAX_ELEMENTS = 200_000
"""In one record, where a spectrum has under a hundred."""
_LAST_KEPT_LINE = 65535
_TRUNCATED = "the XML ends early; the file is truncated"
_TOO_DEEP = f"elements are nested deeper than the limit of {_MAX_DEPTH}"


def local_name(element: Element) -> str:
    """Return an element's tag without its namespace."""
    return str(element.tag.rpartition("}")[2])


def read_records(
    path: StrPath, tags: Collection[str], pieces: Iterable[str] | None = None
) -> Iterator[tuple[Place, Element]]:
    """Yield each element with one of ``tags``, in any namespace, whole and in the order of the start tags.

    A record within a record is yielded too. ``pieces`` may stand for the file's text.
    """
    stream, pieces = start_stream(path, tags, pieces)
    for piece in pieces:
        yield from stream.feed(piece)
        stream.forget()
    stream.close()


def start_stream(
    path: StrPath, tags: Collection[str], pieces: Iterable[str] | None
) -> tuple["Stream", Iterator[str]]:
    """Check what precedes the root, and return a parser with all the text that it is to be fed."""
    pieces = _with_short_tags(path, read_text(path) if pieces is None else pieces)
    head, root = _prolog(path, pieces)
    return Stream(path, tags, root), chain(head, pieces)


def _with_short_tags(path: StrPath, pieces: Iterable[str]) -> Iterator[str]:
    """Pass text on, and refuse a tag that never ends, which a parser would wait for."""
    open_for, line = 0, 1
    for number, piece in enumerate(pieces):
        start, end = piece.rfind("<"), piece.rfind(">")
        open_for = len(piece) - start if start > end else open_for + len(piece) if open_for and end < 0 else 0
        if open_for > limits.MAX_LINE_LENGTH:
            line += sum(one.count("\n") for _, one in zip(range(number), read_text(path), strict=False))
            raise Place(path, line).error(
                f"a tag is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
            )
        # The text is decoded already, and editors leave blanks above the declaration.
        found = None if number else _DECLARATION.match(piece)
        yield "\n" * found[0].count("\n") + piece[found.end() :] if found else piece


def _prolog(path: StrPath, pieces: Iterator[str]) -> tuple[list[str], str]:
    """Read up to the root, and return the pieces and its name. lxml could not refuse a DOCTYPE in time."""

    def refuse(*_: object) -> None:
        cause = "has a DOCTYPE, which runs never need; XML entities are not expanded"
        raise Place(path, parser.CurrentLineNumber).error(cause)

    def stop(tag: str, _: object) -> None:
        raise StopIteration(tag.rpartition(":")[2])

    parser, head = expat.ParserCreate("utf-8"), []
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        for piece in pieces:
            head.append(piece)
            parser.Parse(piece.encode())
            if sum(map(len, head)) > limits.MAX_LINE_LENGTH:
                raise Place(path, 1).error(
                    f"has no element within the limit of {limits.MAX_LINE_LENGTH:,} characters"
                )
    except StopIteration as found:
        return head, found.value
    except expat.ExpatError as error:
        raise Place(path, error.lineno).error(
            f"the XML is damaged: {expat.ErrorString(error.code)}"
        ) from error
    raise Place(path, parser.CurrentLineNumber).error(_TRUNCATED)


class Stream:
    """A parser, with the records that have begun and are not yet handed on."""

    def __init__(self, path: StrPath, tags: Collection[str], root: str) -> None:
        self.path, self.tags = path, tags
        self.parser = etree.XMLPullParser(
            ("start", "end"),
            tag=[f"{{*}}{tag}" for tag in {root, *tags}],
            encoding="utf-8",
            huge_tree=True,
            resolve_entities=False,
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )
        self.root: Element = None
        self.latest: Element = None
        self.records: list[Element] = []
        self.held = 0
        self.has_ended = False

    @property
    def is_between_records(self) -> bool:
        """Whether the root is open, and no record is."""
        return not (self.records or self.has_ended)

    def feed(self, piece: str) -> list[tuple[Place, Element]]:
        """Parse some more text, and return the records that it completes."""
        try:
            self.parser.feed(piece.encode())
        except etree.XMLSyntaxError as error:
            fault = " ".join(error.msg.rpartition(", line")[0].split())[:100]
            cause = _TOO_DEEP if "Excessive depth" in fault else f"the XML is damaged: {fault}"
            raise Place(self.path, max(error.lineno, 1)).error(cause) from error
        whole = []
        for event, element in self.parser.read_events():
            if self.root is None:
                self.root = element
            if event == "end":
                self.has_ended = element is self.root
                if self.records and element is self.records[0]:
                    whole += self.records
                    self.records = []
            elif local_name(element) in self.tags:
                self.records.append(element)
        self.held += len(piece)
        return [(self.place(element), element) for element in whole]

    def forget(self) -> None:
        """Drop all that has ended outside the open record, and hold what is left to the limits."""
        if self.root is None:
            return
        element, latest, depth = self.root, None, 0
        while len(element):
            if self.records and element is self.records[0]:
                latest = element
            if latest is None:
                del element[:-1]
            element, depth = element[-1], depth + 1
        if depth > _MAX_DEPTH:
            raise self.place(element).error(_TOO_DEEP)
        latest = element if latest is None else latest
        if latest is not self.latest:
            self.latest, self.held = latest, 0
        if self.held > limits.MAX_RECORD_LENGTH:
            cause = f"starts a record longer than the limit of {limits.MAX_RECORD_LENGTH:,} characters"
            raise self.place(latest).error(cause)
        if self.held and latest.xpath("count(.//*)") > _MAX_ELEMENTS:
            cause = f"starts a record with more than the limit of {_MAX_ELEMENTS:,} elements"
            raise self.place(latest).error(cause)

    def close(self) -> None:
        """Refuse a file whose root has not ended. A prefix that was never declared is let pass."""
        try:
            self.parser.close()
        except etree.XMLSyntaxError as error:
            if not self.has_ended:
                line = max((entry.line for entry in self.parser.feed_error_log), default=error.lineno)
                raise Place(self.path, max(line, 1)).error(_TRUNCATED) from error

    def place(self, element: Element) -> Place:
        """Return the line of a start tag. Late in a file, libxml2 knows only where each text ends."""
        if (line := element.sourceline) >= _LAST_KEPT_LINE:
            inner = next((one for one in element.iter() if one.text), element)
            line = inner.sourceline - (inner.text or "").count("\n")
        return Place(self.path, line)
