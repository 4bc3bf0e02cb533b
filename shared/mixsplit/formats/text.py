"""The one place that opens, unpacks and decodes input files.

Every reader here streams in bounded memory, sees through gzip, and raises only `InputError`.
Text arrives without a byte-order mark and with ``\\n`` for every kind of line end.
"""

import codecs
import gzip
import re
import stat
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.errors import EmptyInputError, InputError, MissingInputError, UnreadableInputError
from mixsplit.runtime.arrays import Bools
from mixsplit.runtime.paths import StrPath

CHUNK_BYTES = 2**18
_LARGEST_NUMBER = 1e100
"""Far enough below overflow that sums and changes of unit stay finite."""
_ARCHIVES = {
    b"PK\x03\x04": "zip",
    b"BZh9": "bzip2",
    b"\xfd7zXZ": "xz",
    b"(\xb5/\xfd": "zstd",
    b"7z\xbc": "7z",
}
# A byte that is not UTF-8 is read in Windows' superset of Latin-1. Joined files hold marks inside.
_REPAIRS = {0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)}
_REPAIRS[ord("\ufeff")] = ""
_NOT_TEXT = re.compile("[\udc80-\udcff\ufeff]+")


class Block(NamedTuple):
    """Whole lines of a file, with the number of the first (from 1)."""

    line: int
    text: str

    def place(self, offset: int = 0) -> str:
        """Name the line that holds ``text[offset]``, for an error or a skip."""
        line = self.line + self.text.count("\n", 0, offset)
        return f"line {line}"


def open_file(path: StrPath) -> BinaryIO:
    """Open a regular, non-empty file as it is on disk."""
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise UnreadableInputError(path, f"is {kind}, not a file")
        if status.st_size == 0:
            raise EmptyInputError(path, "is empty")
        return Path(path).open("rb")
    except (FileNotFoundError, NotADirectoryError) as error:
        raise MissingInputError(path, "does not exist") from error
    except OSError as error:
        raise UnreadableInputError(path, f"cannot be read: {error.strerror}") from error


def read_bytes(path: StrPath) -> Generator[bytes, None, None]:
    """Yield a file's content in pieces, unpacked if its first bytes are those of gzip."""
    with open_file(path) as file:
        size = 0
        try:
            packed = file.read(2) == b"\x1f\x8b"
            file.seek(0)
            stream = gzip.GzipFile(fileobj=file) if packed else file
            while data := stream.read(CHUNK_BYTES):
                size += len(data)
                if packed:
                    _check_expansion(path, file.tell(), size)
                yield data
        except EOFError as error:
            raise InputError(path, "is truncated: its gzip data ends early") from error
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(path, f"has damaged gzip data ({error})") from error
        except OSError as error:
            raise UnreadableInputError(path, f"cannot be read: {error.strerror}") from error
    if size == 0:
        raise EmptyInputError(path, "is empty")


def read_head(path: StrPath) -> bytes:
    """Return the first piece of `read_bytes`, by which binary formats are told apart."""
    with closing(read_bytes(path)) as pieces:
        return next(pieces)


def read_head_text(path: StrPath) -> str:
    """Return the first piece of `read_text`, by which text formats are told apart."""
    with closing(read_text(path)) as pieces:
        return next(pieces, "")


def read_text(path: StrPath) -> Generator[str, None, None]:
    """Yield a file's text in pieces cut anywhere. It may be in UTF-8, UTF-16, UTF-32 or Latin-1."""
    with closing(read_bytes(path)) as pieces:
        first = next(pieces)
        for magic, name in _ARCHIVES.items():
            if first.startswith(magic):
                raise InputError(path, f"is packed with {name}; unpack it, or pack it with gzip")
        encoding = _wide_encoding(first) or "utf-8"
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        held = ""
        for piece in chain([first], pieces, [b""]):
            try:
                text = held + decoder.decode(piece, final=not piece)
            except UnicodeError as error:
                raise InputError(path, f"is truncated or damaged {encoding.upper()} text") from error
            if "\0" in text:
                raise InputError(path, "holds binary data where text should be")
            held = "\r" if piece and text.endswith("\r") else ""  # its "\n" may open the next piece
            if text := _tidy(text.removesuffix(held)):
                yield text


def read_chunks(path: StrPath) -> Iterator[Block]:
    """Yield all of a file's text, in large pieces of whole lines. The last line may lack its ``\\n``."""
    line, rest, blank = 1, "", True
    for piece in read_text(path):
        blank = blank and piece.isspace()
        first_end = piece.find("\n")
        if len(rest) + (first_end if first_end >= 0 else len(piece)) > limits.MAX_LINE_LENGTH:
            cause = f"is longer than the limit of {limits.MAX_LINE_LENGTH:,} characters"
            raise InputError(path, cause, f"line {line}")
        end = piece.rfind("\n") + 1
        if end:
            yield Block(line, rest + piece[:end])
            line, rest = line + int(np.count_nonzero(_line_ends(piece))), ""
        rest += piece[end:]
    if blank:
        raise EmptyInputError(path, "is empty")
    if rest:
        yield Block(line, rest)


def read_lines(path: StrPath) -> Iterator[tuple[int, str]]:
    """Yield each line's number and its text without the line end. Blank lines are included."""
    for line, text in read_chunks(path):
        yield from enumerate(text.removesuffix("\n").split("\n"), line)


def read_blocks(path: StrPath, keyword: str) -> Iterator[Block]:
    """Cut a file before each line that starts with ``keyword``, in any case and after any blanks.

    The first block is whatever precedes the first such line, and may be empty.
    """
    keyword = keyword.lower()
    line, size = 1, 0
    parts: list[str] = []
    for next_line, chunk in read_chunks(path):
        starts, done = list(_line_starts(chunk, keyword)), 0
        lines = next_line + np.searchsorted(np.flatnonzero(_line_ends(chunk)), starts)
        for start, start_line in zip(starts, lines.tolist(), strict=True):
            yield Block(line, "".join([*parts, chunk[done:start]]) if parts else chunk[done:start])
            line, parts, size, done = start_line, [], 0, start
        parts.append(chunk[done:])
        size += len(parts[-1])
        if size > limits.MAX_RECORD_LENGTH:
            cause = f"starts a record longer than the limit of {limits.MAX_RECORD_LENGTH:,} characters"
            raise InputError(path, cause, f"line {line}")
    yield Block(line, "".join(parts))


def parse_number(word: str) -> float | None:
    """Return the finite number that a word spells, with a decimal point or comma, or else None."""
    try:
        value = float(word)
    except ValueError:
        plain = word.replace(",", ".").replace("\N{MINUS SIGN}", "-")
        return None if plain == word else parse_number(plain)
    return value if abs(value) < _LARGEST_NUMBER and "_" not in word else None


def quote(text: str) -> str:
    """Show a piece of a user's file within a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _check_expansion(path: StrPath, packed: int, unpacked: int) -> None:
    if unpacked > limits.MAX_DECOMPRESSED_BYTES:
        raise InputError(path, f"unpacks to more than the limit of {limits.MAX_DECOMPRESSED_BYTES:,} bytes")
    if unpacked > max(limits.MAX_RECORD_LENGTH, limits.MAX_EXPANSION * packed):
        raise InputError(path, f"unpacks to more than the limit of {limits.MAX_EXPANSION} times its size")


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 by its mark, or UTF-16 by the zero in every other byte."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0:512:2], head[1:512:2]
    for zeros, letters, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def _tidy(text: str) -> str:
    text = text.removeprefix("\ufeff")  # often all that keeps a piece from being ASCII
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _NOT_TEXT.sub(lambda found: found[0].translate(_REPAIRS), text)


def _line_ends(text: str) -> Bools:
    """Mark line ends, which NumPy then counts several times faster than `str.count` does."""
    marks: Bools = np.frombuffer(text.encode("ascii", "replace"), np.uint8) == ord("\n")
    return marks


def _line_starts(chunk: str, keyword: str) -> Iterator[int]:
    """Find lines by `str.find`, which is several times faster than an anchored regular expression."""
    lowered = (chunk if chunk.isascii() else chunk.encode("ascii", "replace").decode()).lower()
    found = lowered.find(keyword)
    while found >= 0:
        start = lowered.rfind("\n", 0, found) + 1
        if start == found or chunk[start:found].isspace():
            yield start
        end = lowered.find("\n", found)
        found = lowered.find(keyword, end) if end >= 0 else -1
