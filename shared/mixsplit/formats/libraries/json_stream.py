"""Reads a JSON object that is too large for memory, one member or array item at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.formats.text import read_text
from mixsplit.runtime.paths import StrPath

_BLANKS = re.compile(r"\s*")
_DECODER = json.JSONDecoder()
_LONGEST_TOKEN = 32  # A fault further than this from the end of what was read is no effect of the cut.


def read_members(path: StrPath) -> Iterator[tuple[str, Any]]:
    """Yield each top-level key, in lower case, with its value or with each item of its array."""
    stream = _Stream(path)
    for _ in stream.items("{", "}"):
        key = str(stream.value()).lower()
        stream.take(":")
        if stream.peek() == "[":
            for _ in stream.items("[", "]"):
                yield key, stream.value()
        else:
            yield key, stream.value()
    if stream.peek():
        raise stream.error("text follows the final brace")


class _Stream:
    def __init__(self, path: StrPath) -> None:
        self.path = path
        self.pieces = filter(None, read_text(path))
        self.text, self.at, self.line = "", 0, 1

    def read_more(self) -> bool:
        """Drop what was used, and at least double the rest, so that retries take linear time."""
        self.line += self.text.count("\n", 0, self.at)
        parts = [self.text[self.at :]]
        size = before = len(parts[0])
        if size > limits.MAX_RECORD_LENGTH:
            cause = f"starts a record longer than the limit of {limits.MAX_RECORD_LENGTH:,} characters"
            raise InputError(self.path, cause, f"line {self.line}")
        while size <= min(2 * before, limits.MAX_RECORD_LENGTH) and (piece := next(self.pieces, "")):
            parts.append(piece)
            size += len(piece)
        self.text, self.at = "".join(parts), 0
        return size > before

    def peek(self) -> str:
        while True:
            blanks = _BLANKS.match(self.text, self.at)
            self.at = blanks.end() if blanks else self.at
            if self.at < len(self.text) or not self.read_more():
                return self.text[self.at : self.at + 1]

    def take(self, mark: str) -> None:
        if self.peek() != mark:
            raise self.error(f"expected {mark}")
        self.at += 1

    def items(self, opening: str, closing: str) -> Iterator[None]:
        self.take(opening)
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self.take(",")
                yield
        self.take(closing)

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self.text, self.at)
            except json.JSONDecodeError as error:
                is_at_end, fault = error.pos > len(self.text) - _LONGEST_TOKEN, error.pos - self.at
                may_be_cut = is_at_end or error.msg.startswith("Unterminated")
                if not (may_be_cut and self.read_more()):
                    self.at += fault
                    raise self.error(error.msg.lower().removesuffix(" at")) from error
            except (RecursionError, ValueError) as error:
                raise self.error("a value is nested too deeply or has too many digits") from error
            else:
                length = end - self.at
                if end < len(self.text) - _LONGEST_TOKEN or not self.read_more():
                    self.at += length
                    return value

    def error(self, cause: str) -> InputError:
        line = self.line + self.text.count("\n", 0, self.at)
        return InputError(self.path, f"is truncated or damaged JSON ({cause})", f"line {line}")
