"""From the files that a user names to a library."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from mixsplit.errors import SettingsError
from mixsplit.formats.outputs import check_outputs, right_away
from mixsplit.library.store import Library, is_library, open_library
from mixsplit.runtime.folders import scratch_folder
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import Paths, StrPath, path_list
from mixsplit.runtime.progress import Progress, silent
from mixsplit.runtime.skips import Skips
from mixsplit.settings import DigestionSettings, LibrarySettings

log = logging.getLogger(__name__)


@guarded
def build_library(
    sources: Paths,
    output: StrPath,
    *,
    runs: Paths = (),
    fasta: Paths = (),
    settings: LibrarySettings | None = None,
    progress: Progress = silent,
) -> dict[str, object]:
    """Build a library file, and return what ``mixsplit library info --json`` shows of it.

    Parameters
    ----------
    sources
        Library files, built libraries, or idXML results.
    runs
        The runs that the idXML results identify.
    fasta
        Proteins. With sources they give the peptides their accessions; alone, they are digested.
    """
    sources, runs, fasta = path_list(sources), path_list(runs), path_list(fasta)
    check_outputs([output], [*sources, *runs, *fasta])
    settings = settings or LibrarySettings()
    if sources:
        warn_of_unused(settings, DigestionSettings(), "only a FASTA file that stands alone is digested")
    return _build(sources, output, runs, fasta, settings, progress).info()


def warn_of_unused(given: DigestionSettings, used: DigestionSettings, reason: str) -> None:
    """Name the digestion settings that were changed from their defaults to no effect."""
    changed = given.changes()
    for name, value in used.digestion().items():
        if changed.get(name, value) != value:
            log.warning("--%s has no effect: %s.", name.replace("_", "-"), reason)


def _build(
    paths: list[Path],
    output: StrPath,
    runs: list[Path],
    fasta: list[Path],
    settings: LibrarySettings,
    progress: Progress,
) -> Library:
    if not paths and not fasta:
        raise SettingsError("give a library or a FASTA file")
    results = [path for path in paths if ".idxml" in path.name.lower()]
    if bool(results) != bool(runs):
        raise SettingsError("idXML results and their runs go together: `library build RESULTS --runs RUN...`")
    if not paths:
        from mixsplit.library.fasta.index import build_index

        return build_index(fasta, output, settings, progress)
    from mixsplit.formats.libraries.registry import read_library
    from mixsplit.library.spectral.build import Source, build_spectral_library

    skips, relabel = Skips(), None
    if fasta:
        from mixsplit.library.fasta.mapping import map_library
        from mixsplit.library.fasta.proteome import read_proteome

        relabel = partial(map_library, proteome=read_proteome(fasta))
    sources: list[Source] = [
        (path, open_library(path).entries() if is_library(path) else read_library(path, skips))
        for path in paths
        if path not in results
    ]
    if results:
        from mixsplit.library.spectral.from_results import entries_from_identifications

        sources.append((results[0], entries_from_identifications(results, runs, settings.max_q_value, skips)))
    return build_spectral_library(sources, output, settings, skips, progress, relabel)


@contextmanager
def library_for_search(
    paths: list[Path], settings: LibrarySettings, progress: Progress, fasta: Sequence[Path] = ()
) -> Iterator[Library]:
    """Yield the one built library that is named or, for anything else, one built for the occasion.

    ``fasta`` is digested if no library is named. It plays no part otherwise, so workers need not have it.
    """
    with ExitStack() as cleanup:
        if len(paths) == 1 and is_library(paths[0]):
            library = open_library(paths[0])
        else:
            output = cleanup.enter_context(scratch_folder()) / "library.mixlib"
            with right_away():
                library = _build(paths, output, [], [] if paths else list(fasta), settings, progress)
        cleanup.callback(library.release)
        yield library
