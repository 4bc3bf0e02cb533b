"""The tasks that take a run's file: reading it and, where the whole library is at hand, searching it too."""

from dataclasses import dataclass, replace
from pathlib import Path

from mixsplit.library.store import Library
from mixsplit.run.bundle import Searcher
from mixsplit.run.loading import Run, load_run
from mixsplit.run.table import RunPeaks, RunTable
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import checking
from mixsplit.runtime.values import from_bytes, to_bytes
from mixsplit.settings import SearchSettings

SMALL_RUN = 1500
"""A run with fewer spectra is searched with other small ones, so that they learn together."""


@dataclass(frozen=True)
class Request:
    """How to search a run, which the client knows as ``name``."""

    name: Path
    settings: SearchSettings
    keeps_peaks: bool

    def to_message(self) -> Message:
        """Return the request as a task's message."""
        return {"request": to_bytes(self)}


def read_task(message: Message, path: Path) -> Message:
    """Return a `Run`."""
    return {"run": to_bytes(_load(_request(message), path))}


def search_task(message: Message, library: Library, path: Path) -> Message:
    """Return what `searched` does or, for a small run, what `read_task` does."""
    request = _request(message)
    run = _load(request, path)
    if len(run.spectra) < SMALL_RUN:
        return {"run": to_bytes(run)}
    ((table, peaks),) = Searcher(library, library.alphabet, request.settings, LocalExecutor(1)).search([run])
    return searched(table, peaks, request.keeps_peaks)


def searched(table: RunTable, peaks: RunPeaks, keeps_peaks: bool) -> Message:
    """Return a searched run in the form in which the client keeps it."""
    kept = to_bytes(peaks) if keeps_peaks else None
    return {"table": to_bytes(table), "peaks": kept, "spectra_done": len(table.labels)}


def _request(message: Message) -> Request:
    with checking("a run's task"):
        return from_bytes(Request, message["request"])


def _load(request: Request, path: Path) -> Run:
    run = load_run(path, request.settings)
    skips = run.contents.skips
    places = {why: f"{request.name}{at.removeprefix(str(path))}" for why, at in skips.first_places.items()}
    return replace(run, contents=replace(run.contents, skips=replace(skips, first_places=places)))
