"""Seeing every run of a search through to its table, which then waits on the client's disk.

Where the executor has the whole library, runs go side by side, each as one task. The others are read by a
task and then searched in batches, which spread over all threads and shards: the runs that would leave threads
idle at the end, and small ones, which go in bundles. Both ways give the same table.
"""

import logging
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mixsplit.errors import InputError
from mixsplit.formats.runs.registry import check_run
from mixsplit.run.bundle import Searcher
from mixsplit.run.loading import Run
from mixsplit.run.table import RunPeaks, RunTable
from mixsplit.run.tasks import SMALL_RUN, Request, searched
from mixsplit.run.upstream import Upstream, read_upstream
from mixsplit.runtime.journal import Journal
from mixsplit.runtime.messages import Message, pack, unpack
from mixsplit.runtime.shelf import Shelf, Shelved
from mixsplit.runtime.tasks import Task, TaskFile, checking, raise_fault
from mixsplit.runtime.values import from_bytes, to_bytes
from mixsplit.settings import SearchSettings
from mixsplit.version import code_stamp

BUNDLE_SPECTRA = 6000
_READ_AHEAD = 2
_MOST_SPREAD = 8
_SECONDS_BETWEEN_NOTES = 30
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StoredRun:
    """A searched run, as the client keeps it."""

    file: TaskFile
    spectra: int
    table: Shelved[RunTable]
    peaks: Shelved[RunPeaks] | None


@dataclass(frozen=True, eq=False)
class Searched:
    """The runs of a search, with any upstream results for each, and the faults of those left out."""

    runs: list[StoredRun]
    upstream: list[Upstream]
    faults: list[InputError]


@dataclass(eq=False)
class Roster:
    """The runs of a search that are still in it, and the faults of those that were left out as damaged."""

    paths: list[Path]
    settings: SearchSettings
    faults: list[InputError] = field(default_factory=list)

    def check(self) -> None:
        """Find the faults that show without reading every run."""
        for path in list(self.paths):
            try:
                check_run(path)
            except InputError as fault:
                self.drop(path, fault)

    def drop(self, path: Path, fault: InputError) -> None:
        """Go on without a run if the settings allow it, and another is left."""
        if not self.settings.skip_damaged or len(self.paths) == 1:
            raise fault
        log.warning("Going on without %s", fault)
        self.paths.remove(path)
        self.faults.append(fault)


class Schedule:
    """One search of the roster's runs. Finished runs go into the journal, and are taken from it."""

    def __init__(self, roster: Roster, searcher: Searcher, journal: Journal, keeps_peaks: bool) -> None:
        self._roster, self._searcher, self._journal = roster, searcher, journal
        self._keeps_peaks, self._shelf = keeps_peaks, Shelf()
        self._files: dict[Path, TaskFile] = {}
        self._done: dict[Path, StoredRun] = {}
        self._upstream: dict[Path, Upstream] = {}
        self._resumed = 0
        self._began = self._noted = time.monotonic()

    def run(self, ids: Sequence[Path]) -> Searched:
        """Search the runs. ``ids`` are upstream results, which must first meet the spectra of all runs."""
        self._report()
        small: dict[Path, Run] = {}
        for path, run in self._with_upstream(ids) if ids else self._unfinished():
            if len(run.spectra) >= SMALL_RUN:
                self._search({path: run})
                continue
            small[path] = run
            if sum(len(one.spectra) for one in small.values()) >= BUNDLE_SPECTRA:
                self._search(small)
                small = {}
        if small:
            self._search(small)
        runs = [self._done[path] for path in self._roster.paths]
        return Searched(runs, list(self._upstream.values()), self._roster.faults)

    def _unfinished(self, reads_only: bool = False) -> Iterator[tuple[Path, Run]]:
        """Send off each run's task, and yield the runs that come back read but not searched."""
        library, executor, paths = self._searcher.library, self._searcher.executor, list(self._roster.paths)
        at_once = 0 if reads_only or len(paths) == 1 else executor.whole_tasks(library)
        whole = _searched_whole(len(paths), at_once)
        sent: deque[Path] = deque()

        def tasks(some: list[Path], is_whole: bool) -> Iterator[Task]:
            for path in some:
                file = self._files[path] = TaskFile.of(path)
                if reads_only or not self._resume([path]):
                    sent.append(path)
                    kind, message = "run_search" if is_whole else "run_read", self._request(path).to_message()
                    yield Task(kind, message, label=f"the run {path}", is_whole=is_whole, file=file)

        for some, is_whole in ((paths[:whole], True), (paths[whole:], False)):
            for result in executor.map(tasks(some, is_whole), library, 0 if is_whole else _READ_AHEAD):
                path = sent.popleft()
                try:
                    raise_fault(result, path)
                except InputError as fault:
                    self._roster.drop(path, fault)
                    continue
                if "run" in result:
                    yield path, from_bytes(Run, result.pop("run"))
                else:
                    self._finish([path], [result])

    def _with_upstream(self, ids: Sequence[Path]) -> Iterator[tuple[Path, Run]]:
        shelf, runs, contents = Shelf(), {}, {}
        for path, run in self._unfinished(reads_only=True):
            runs[path], contents[path] = shelf.put(run.spectra), run.contents
        self._upstream = read_upstream(ids, contents, self._searcher.settings)
        self._searcher.alphabet.encode([p.peptide for one in self._upstream.values() for p in one.peptides])
        for path, spectra in runs.items():
            yield path, Run(contents.pop(path), spectra.get())

    def _search(self, runs: dict[Path, Run]) -> None:
        if not self._resume(paths := list(runs)):
            upstream = [self._upstream[path].peptides for path in runs if self._upstream]
            found = self._searcher.search(list(runs.values()), upstream)
            self._finish(paths, [searched(table, peaks, self._keeps_peaks) for table, peaks in found])

    def _request(self, path: Path) -> Request:
        return Request(path, self._searcher.settings, self._keeps_peaks)

    def _place(self, paths: list[Path]) -> Path:
        """Return where the journal keeps these runs: under all that their tables depend on."""
        runs = [(self._request(path), self._files[path].fingerprint) for path in paths]
        upstream = [self._upstream[path].peptides for path in paths if self._upstream]
        residues = self._searcher.alphabet.residues
        searched_by = [code_stamp(), self._searcher.library.hash, residues]
        return self._journal.place(to_bytes([searched_by, runs, upstream]))

    def _resume(self, paths: list[Path]) -> bool:
        if content := self._journal.read(self._place(paths)):
            if not self._resumed:
                log.info("Resuming from the finished runs of an earlier search.")
            self._resumed += len(paths)
            self._keep(paths, unpack(content)["runs"])
        return bool(content)

    def _finish(self, paths: list[Path], results: list[Message]) -> None:
        self._journal.write(self._place(paths), pack({"runs": results}))
        self._keep(paths, results)

    def _keep(self, paths: list[Path], results: list[Message]) -> None:
        for path, result in zip(paths, results, strict=True):
            with checking("a run's result"):
                table = self._shelf.put(from_bytes(RunTable, result["table"]))
                peaks = self._shelf.put(from_bytes(RunPeaks, result["peaks"])) if self._keeps_peaks else None
                self._done[path] = StoredRun(self._files[path], int(result["spectra_done"]), table, peaks)
        self._report()

    def _report(self) -> None:
        done, total, now = len(self._done), len(self._roster.paths), time.monotonic()
        if total > 1:
            self._searcher.progress("Runs", done, total)
        if self._resumed < done < total and now - self._noted > _SECONDS_BETWEEN_NOTES:
            left, self._noted = (now - self._began) / (done - self._resumed) * (total - done), now
            log.info("%d of %d runs are done; about %d:%02d min are left.", done, total, *divmod(left, 60))


def _searched_whole(runs: int, at_once: int) -> int:
    """Return how many runs go as one task each. Batches cost the client time, so only a last few do not."""
    if not at_once:
        return 0
    rest = runs % at_once
    return runs if rest > min(at_once // 2, _MOST_SPREAD) else runs - rest
