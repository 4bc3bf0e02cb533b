"""Typed values as messages. A value's annotations say how it is taken apart, and what must come back."""

import dataclasses
import types
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from mixsplit.runtime.messages import pack, unpack
from mixsplit.runtime.tables import Table
from mixsplit.runtime.tasks import checking

T = TypeVar("T")


def to_bytes(value: object) -> bytes:
    """Return a dataclass of numbers, text, arrays, tables and containers of those as bytes."""
    return pack({"value": _plain(value)})


def from_bytes(kind: type[T], content: bytes) -> T:
    """Undo `to_bytes`. An array of records needs its dtype, as in ``Annotated[Array, dtype]``."""
    with checking(f"a {kind.__name__}"):
        value: T = _typed(kind, unpack(content)["value"])
        return value


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return value.arrays()
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return np.ascontiguousarray(value).view("u1") if value.dtype.names else value
    if isinstance(value, dict):
        return [[_plain(key), _plain(item)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    # The name of a file need not be valid text.
    return str(value).encode(errors="surrogatepass") if isinstance(value, str | Path) else value


def _typed(kind: Any, plain: Any) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _checked(np.ndarray, plain).view(inner[1])
    if origin is types.UnionType:
        return None if plain is None and inner[-1] is type(None) else _typed(inner[0], plain)
    if origin is Counter:
        return Counter(_typed(dict[inner[0], int], plain))  # type: ignore[valid-type]
    if origin is dict:
        return {_typed(inner[0], key): _typed(inner[1], item) for key, item in plain}
    if origin is list or (origin is tuple and inner[-1] is ...):
        return origin(_typed(inner[0], item) for item in plain)
    if origin is tuple:
        return tuple(_typed(*pair) for pair in zip(inner, plain, strict=True))
    if kind in (str, Path):
        return kind(plain.decode(errors="surrogatepass"))
    if origin is None and issubclass(kind, Table):
        return kind.checked(plain)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return kind(**{name: _typed(hint, plain[name]) for name, hint in _hints(kind).items()})
    return _checked((int, float) if kind is float else origin or kind, plain)


def _checked(kind: Any, plain: Any) -> Any:
    if not isinstance(plain, kind):
        raise TypeError(f"it holds a {type(plain).__name__} in the wrong place")
    return plain


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)
