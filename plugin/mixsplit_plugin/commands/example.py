"""``mixsplit example``."""

from pathlib import Path

import click

from mixsplit.runtime.portable import shell_line
from mixsplit_plugin.commands.inspect import PATH
from mixsplit_plugin.console import one_line


@click.command()
@click.argument("folder", type=PATH, metavar="DIR")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Seed of the simulation.")
@click.option(
    "--acquisition",
    type=click.Choice(["dda", "dia"]),
    default="dda",
    show_default=True,
    help="How the spectra are acquired; dia writes two runs to compare.",
)
def example(folder: Path, seed: int, acquisition: str) -> None:
    """Write a simulated run, its library and its proteins, to try a search on."""
    from mixsplit.example.experiment import write_experiment

    *runs, library, _, _ = paths = write_experiment(folder, seed, acquisition)
    outputs = ["-o", folder / "result.idXML", "--precursors", folder / "precursors.tsv"]
    words = ["mixsplit", "search", *runs, "--library", library, *outputs, "--report", folder / "report.html"]
    click.echo(one_line(f"Wrote simulated data, not a real measurement: {', '.join(map(str, paths))}"))
    click.echo(one_line(f"Next: {shell_line(words)}"))
