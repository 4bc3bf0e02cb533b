"""Reports and figures of searches, networks and alignments. `write_report` is public API."""

from typing import TYPE_CHECKING

from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath

if TYPE_CHECKING:
    from mixsplit import SearchResult

__all__ = ["write_report"]


@guarded
def write_report(result: "SearchResult", path: StrPath) -> None:
    """Write a search's report: one HTML page that works offline."""
    from mixsplit_plugin.report.search import write_search_report

    write_search_report(path, result)
