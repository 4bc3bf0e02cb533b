import bz2
import gzip
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mixsplit.chemistry import limits
from mixsplit.errors import EmptyInputError, InputError, MissingInputError, UnreadableInputError
from mixsplit.formats import text
from tests.run_files import save

LINES = ["Name: Café €", "", "  name: µ", "1 2", "surname: x"]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_lines(tmp_path, encoding, line_end, pack):
    path = save(tmp_path, pack(line_end.join(LINES).encode(encoding)))
    assert list(text.read_lines(path)) == list(enumerate(LINES, 1))


def test_joined_files_may_differ_in_encoding(tmp_path):
    path = save(tmp_path, "é\n".encode("latin-1") + "é\n".encode("utf-8-sig"))
    assert list(text.read_lines(path)) == [(1, "é"), (2, "é")]


@given(
    lines=st.lists(st.sampled_from([*LINES, "İİİ name:", "NAME:", "\U0001f600"]), max_size=12),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    chunk=st.integers(4, 40),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_blocks_do_not_depend_on_where_chunks_end(tmp_path, monkeypatch, lines, line_end, chunk, encoding):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk)
    lines = ["head", *lines]
    expected = [[1, ""]]
    for number, line in enumerate(lines, 1):
        if line.strip().lower().startswith("name:"):
            expected.append([number, ""])
        expected[-1][1] += line + "\n"
    path = save(tmp_path, "".join(line + line_end for line in lines).encode(encoding))
    assert [list(block) for block in text.read_blocks(path, "Name:")] == expected


@pytest.mark.parametrize(
    ("content", "kind", "cause"),
    [
        (b"", EmptyInputError, "is empty"),
        (b"\xef\xbb\xbf \r\n", EmptyInputError, "is empty"),
        (gzip.compress(b""), EmptyInputError, "is empty"),
        (gzip.compress(b"some text")[:-3], InputError, "truncated"),
        (gzip.compress(b"some text")[:-8] + bytes(8), InputError, "damaged gzip"),
        ("text".encode("utf-16")[:-1], InputError, "truncated or damaged UTF-16"),
        (b"text\n" + bytes(100), InputError, "binary data"),
        (bz2.compress(b"text"), InputError, "packed with bzip2"),
    ],
    ids=range(8),
)
def test_bad_content_is_named(tmp_path, content, kind, cause):
    with pytest.raises(kind, match=cause):
        list(text.read_lines(save(tmp_path, content)))


def test_what_is_not_a_file_is_named(tmp_path):
    with pytest.raises(MissingInputError, match="does not exist"):
        text.read_head(tmp_path / "absent")
    with pytest.raises(UnreadableInputError, match="is a folder"):
        text.read_head(tmp_path)
    with pytest.raises(UnreadableInputError, match="is a pipe or a device"):
        text.read_head(os.devnull)


def test_a_line_may_reach_the_limit_but_not_pass_it(tmp_path):
    line = "x" * limits.MAX_LINE_LENGTH
    assert list(text.read_lines(save(tmp_path, f"a\n{line}\n")))[1] == (2, line)
    with pytest.raises(InputError, match="line 2: is longer than the limit"):
        list(text.read_lines(save(tmp_path, f"a\n{line}x\n")))


def test_a_record_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECORD_LENGTH", 1000)
    assert len(list(text.read_blocks(save(tmp_path, ">a\nK\n" * 1000), ">"))) == 1001
    with pytest.raises(InputError, match="line 2: starts a record longer"):
        list(text.read_blocks(save(tmp_path, ">a\n>b\n" + "K\n" * 1000), ">"))


@pytest.mark.parametrize("limit", ["MAX_RECORD_LENGTH", "MAX_DECOMPRESSED_BYTES"])
def test_unpacking_stops_at_a_limit(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2**20)
    sizes = []
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        sizes.extend(map(len, text.read_bytes(save(tmp_path, gzip.compress(b"\n" * 2**24)))))
    assert sum(sizes) < 2**23


def test_numbers():
    assert [text.parse_number(word) for word in [" 1.5", "1,5", "-2e3", "+.5"]] == [1.5, 1.5, -2000, 0.5]
    assert text.parse_number("\N{MINUS SIGN}1,5") == -1.5
    for word in "", "nan", "inf", "1e400", "1_000", "1,234.5", "1 2":
        assert text.parse_number(word) is None
