"""Find every peptide in an MS/MS spectrum, with its abundance and its own error rate.

The names in ``__all__`` are the public API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mixsplit.errors import InputError, MixSplitError, OutputError, SettingsError
from mixsplit.settings import LibrarySettings, SearchSettings
from mixsplit.version import __version__

if TYPE_CHECKING:
    pass

# These pull in NumPy and numba, so they load on first use and `--help` stays quick.
_LAZY: dict[str, str] = {}

__all__ = [
    "InputError",
    "LibrarySettings",
    "MixSplitError",
    "OutputError",
    "SearchSettings",
    "SettingsError",
    "__version__",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'mixsplit' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
