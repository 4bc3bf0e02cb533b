"""Find every peptide in an MS/MS spectrum, with its abundance and its own error rate.

The names in ``__all__`` are the public API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from mixsplit.errors import InputError, MixSplitError, OutputError, SettingsError
from mixsplit.network.settings import NetworkSettings
from mixsplit.settings import LibrarySettings, SearchSettings
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit.version import __version__

if TYPE_CHECKING:
    from mixsplit.library.sources import build_library
    from mixsplit.network.build import spectral_network
    from mixsplit.network.results.result import NetworkResult
    from mixsplit.results.search_result import SearchResult
    from mixsplit.searching import search
    from mixsplit.unrestricted.aligning import align
    from mixsplit.unrestricted.result import AlignResult

# These pull in NumPy and numba, so they load on first use and `--help` stays quick.
_LAZY: dict[str, str] = {
    "AlignResult": "mixsplit.unrestricted.result",
    "NetworkResult": "mixsplit.network.results.result",
    "SearchResult": "mixsplit.results.search_result",
    "align": "mixsplit.unrestricted.aligning",
    "build_library": "mixsplit.library.sources",
    "search": "mixsplit.searching",
    "spectral_network": "mixsplit.network.build",
}

__all__ = [
    "AlignResult",
    "AlignSettings",
    "InputError",
    "LibrarySettings",
    "MixSplitError",
    "NetworkResult",
    "NetworkSettings",
    "OutputError",
    "SearchResult",
    "SearchSettings",
    "SettingsError",
    "__version__",
    "align",
    "build_library",
    "search",
    "spectral_network",
]


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'mixsplit' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
