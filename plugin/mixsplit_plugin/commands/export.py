"""``mixsplit library export``."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mixsplit.formats.outputs import check_outputs
from mixsplit.runtime.skips import Skips
from mixsplit.version import __version__
from mixsplit_plugin.commands.inspect import PATH
from mixsplit_plugin.console import one_line, progress_bars

if TYPE_CHECKING:
    from mixsplit.spectra.spectrum import LibraryEntry

log = logging.getLogger(__name__)


@click.command()
@click.argument("library", type=PATH)
@click.option(
    "-o", "--output", type=PATH, required=True, metavar="FILE", help="OUT.msp or OUT.mzSpecLib.txt."
)
@click.option("--decoys/--no-decoys", default=True, show_default=True, help="Write the decoys too.")
def export(library: Path, output: Path, decoys: bool) -> None:
    """Write a library as MSP or mzSpecLib.

    LIBRARY is a built library, or any library file to convert. A final .gz packs the output.
    """
    from mixsplit.formats.libraries.registry import export_library, read_library
    from mixsplit.library.decoys import ENOUGH_DECOYS
    from mixsplit.library.store import is_library, open_library

    check_outputs([output], [library])
    skips, written = Skips(), 0
    by_decoy: Counter[bool] = Counter()
    from_build = []
    origin = f"MixSplit {__version__}, from {library.name}"
    if is_library(library):
        built = open_library(library)
        entries = built.entries()
        from_build = [f"When it was built, {line}" for line in built.manifest.skipped]
        settings = ", ".join(f"{name} {value}" for name, value in built.manifest.settings.items())
        origin += f" (hash {built.hash}; {settings})"
    else:
        entries = read_library(library, skips)

    def chosen() -> Iterator["LibraryEntry"]:
        nonlocal written
        for entry in entries:
            if decoys or not entry.is_decoy:
                written += 1
                by_decoy[entry.is_decoy] += entry.peptide is not None
                if written % 1000 == 0:
                    progress("Writing entries", written, None)
                yield entry

    with progress_bars() as progress:
        export_library(output, chosen(), origin if decoys else f"{origin}, without decoys")
    if not by_decoy[False]:
        log.warning("The library holds no target peptide; it can only be searched together with another.")
    if 0 < by_decoy[True] < ENOUGH_DECOYS * by_decoy[False]:
        log.warning("%s has only %d decoys for %d targets.", library, by_decoy[True], by_decoy[False])
    for line in [*from_build, *skips.lines(), f"Wrote {written:,} entries to {output}"]:
        click.echo(one_line(line))
