"""Text as it must be written in XML, so that it stays text."""

import re

_ILLEGAL = r"\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
_NOT_XML = re.compile(f"[{_ILLEGAL}]")
_NEEDS_CARE = re.compile(f'[{_ILLEGAL}&<>"\t\n\r]')
_REFERENCES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)


def legal(text: str) -> str:
    r"""Spell out the characters that XML cannot hold in any form.

    >>> print(legal("bell\a"))
    bell\x07
    """
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def escape(text: str) -> str:
    """Return text for use between tags or double quotes."""
    is_plain = text.isalnum() or not _NEEDS_CARE.search(text)
    return text if is_plain else legal(text).translate(_REFERENCES)
