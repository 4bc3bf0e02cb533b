"""``mixsplit plot``."""

from pathlib import Path
from typing import Any

import click

from mixsplit.errors import OutputError
from mixsplit.formats.outputs import check_outputs
from mixsplit_plugin.commands.inspect import PATH
from mixsplit_plugin.console import one_line, progress_bars


@click.command()
@click.argument("table", type=PATH, metavar="TSV")
@click.argument("run", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE", help="OUT.svg, OUT.png or OUT.pdf.")
@click.option(
    "--library",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="The library that was searched. Without it, the lower half shows predicted b and y ions.",
)
@click.option(
    "--spectrum", metavar="ID", help="Its spectrum_id or scan number.  [default: the clearest mixture]"
)
@click.option("--index", type=click.IntRange(0), help="Its spectrum_index instead, for when IDs repeat.")
@click.option(
    "--max-q-value",
    type=click.FloatRange(0, 1),
    help="Draw the table's components up to this q-value, decoys too.  [default: the accepted ones]",
)
@click.option(
    "--scale",
    type=click.Choice(["linear", "sqrt"]),
    default="linear",
    show_default=True,
    help="Of intensity.",
)
@click.option("--title", help="Text above the figure; '' gives none.  [default: the spectrum and its run]")
def plot(
    table: Path,
    run: Path,
    output: Path,
    library: tuple[Path, ...],
    scale: str,
    title: str | None,
    **choice: Any,
) -> None:
    """Draw one spectrum and its peptides as a mirror plot.

    TSV is the table that `mixsplit search --tsv` wrote, and RUN the run that holds the spectrum.
    """
    if output.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise OutputError(output, "its name must end in .svg, .png or .pdf")
    check_outputs([output], [table, run, *library])

    from mixsplit.results.redraw import Choice, redraw
    from mixsplit_plugin.report.figure import write_figure

    with progress_bars() as progress:
        drawn = redraw(table, run, list(library), Choice(**choice), progress)
    write_figure(output, drawn, scale == "sqrt", title)
    peptides = " + ".join(peptide.proforma for peptide in drawn.mirrors.peptides)
    click.echo(one_line(f"Wrote {output}: {drawn.title}, with {peptides}"))
