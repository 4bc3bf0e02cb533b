"""Naming many things in one line of a message."""

from collections.abc import Sequence

_NAMED = 3


def first_few(names: Sequence[str]) -> str:
    """Name the first few, and count the rest.

    >>> first_few("abcde")
    'a, b, c and 2 more'
    """
    rest = len(names) - _NAMED
    return ", ".join(names[:_NAMED]) + (f" and {rest} more" if rest > 0 else "")
