"""A search from top to bottom."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from mixsplit.errors import EmptyInputError, SettingsError
from mixsplit.experiment.experiment import conclude
from mixsplit.formats.text import open_file
from mixsplit.library.fasta.proteome import read_proteome
from mixsplit.library.manifest import Manifest
from mixsplit.library.sources import library_for_search, warn_of_unused
from mixsplit.results.search_result import SearchResult, result_of
from mixsplit.run.bundle import Searcher
from mixsplit.run.schedule import Roster, Schedule
from mixsplit.runtime.execution import Executor, LocalExecutor
from mixsplit.runtime.folders import cache_folder
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.journal import Journal
from mixsplit.runtime.paths import Paths, path_list
from mixsplit.runtime.progress import Progress, silent
from mixsplit.settings import DigestionSettings, LibrarySettings, SearchSettings


class SearchFiles(NamedTuple):
    """The inputs of a search, as `search` describes them."""

    runs: list[Path]
    library: list[Path]
    fasta: list[Path]
    ids: list[Path]


@guarded
def search(
    runs: Paths,
    library: Paths = (),
    *,
    fasta: Paths = (),
    ids: Paths = (),
    settings: SearchSettings | None = None,
    threads: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> SearchResult:
    """Find the peptides of every MS/MS spectrum, each with its abundance and q-value.

    Parameters
    ----------
    runs
        One run or several. Error rates are computed once, over all of them.
    library
        A built library, or library files, which are then built for the occasion.
    fasta
        Proteins. With a library they give its peptides their accessions; alone, they are the search space.
    ids
        An upstream engine's idXML results for the same runs. They are kept, and further peptides added.
    threads
        Threads to search on; 0 means one per core.
    executor
        Where to search instead, such as on `mixsplit_services`' workers. Results do not depend on it.
    progress
        Called with a stage's name, the items done, and their total if it is known.
    """
    files = SearchFiles(*map(path_list, (runs, library, fasta, ids)))
    settings, executor = settings or SearchSettings(), executor or LocalExecutor(threads)
    with open_search(files, settings, executor, progress, keeps_peaks=True) as result:
        return result


@contextmanager
def open_search(
    files: SearchFiles, settings: SearchSettings, executor: Executor, progress: Progress, keeps_peaks: bool
) -> Iterator[SearchResult]:
    """Search, and yield the result. If the block fails too, the same search later resumes where it was.

    Only the report and residuals need a search that ``keeps_peaks``.
    """
    roster = _checked_runs(files, settings)
    proteome = read_proteome(files.fasta) if files.library and files.fasta else None
    building = LibrarySettings(seed=settings.seed, **settings.digestion())
    with library_for_search(files.library, building, progress, files.fasta) as library:
        if not library.manifest.targets or not library.manifest.decoys:
            source = [*files.library, *files.fasta][0]
            raise EmptyInputError(source, "needs both target and decoy peptides to be searched")
        executor.check(library)
        settings, journal = _with_digestion_of(library.manifest, settings), Journal(cache_folder("journal"))
        searcher = Searcher(library, library.alphabet, settings, executor, progress)
        searched = Schedule(roster, searcher, journal, keeps_peaks or proteome is not None).run(files.ids)
        progress("Estimating error rates", 0, None)
        yield result_of(conclude(searched, searcher, proteome), files.fasta)
    journal.discard()


def _checked_runs(files: SearchFiles, settings: SearchSettings) -> Roster:
    """Refuse at once what would stop the search later."""
    if not files.runs:
        raise SettingsError("give at least one run")
    if len({path.resolve() for path in files.runs}) < len(files.runs):
        raise SettingsError("a run is named twice, which would count its matches twice")
    roster = Roster(list(files.runs), settings)
    roster.check()
    for path in files.ids:
        open_file(path).close()
    return roster


def _with_digestion_of(manifest: Manifest, settings: SearchSettings) -> SearchSettings:
    """Return the settings as results must record them: an index is searched as it was digested."""
    used, reason = DigestionSettings(), "a spectral library is searched, not a FASTA file"
    if manifest.space.is_digested:
        stored = {name: manifest.settings.get(name, value) for name, value in used.digestion().items()}
        used, reason = DigestionSettings(**stored), "the index is searched as it was built"
    warn_of_unused(settings, used, reason)
    return dataclasses.replace(settings, **used.digestion())
