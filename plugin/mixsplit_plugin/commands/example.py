"""``mixsplit example``."""

from pathlib import Path

import click

from mixsplit.runtime.portable import shell_line
from mixsplit_plugin.commands.inspect import PATH
from mixsplit_plugin.console import one_line


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Seed of the simulation.")
def example(folder: Path, seed: int) -> None:
    """Write a simulated run, its library and its proteins, to try a search on."""
    from mixsplit.example import write_example

    run, library, *_ = paths = write_example(folder, seed)
    words = ["mixsplit", "search", run, "--library", library, "-o", folder / "result.idXML"]
    click.echo(one_line(f"Wrote simulated data, not a real measurement: {', '.join(map(str, paths))}"))
    click.echo(one_line(f"Next: {shell_line(words)}"))
