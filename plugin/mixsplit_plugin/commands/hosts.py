"""``mixsplit openms`` and ``mixsplit knime``."""

from collections.abc import Callable
from pathlib import Path

import click

from mixsplit_plugin.commands.inspect import PATH
from mixsplit_plugin.commands.prepare import prepare_if_needed, prepare_option
from mixsplit_plugin.console import one_line


def _installation_options(function: Callable[..., None]) -> Callable[..., None]:
    programs = "The folder of ExecutePipeline and TOPPAS; by default they are sought on the PATH."
    share = "OpenMS's share/OpenMS folder; by default OPENMS_DATA_PATH, or the one beside its programs."
    function = click.option("--share", type=PATH, metavar="DIR", help=share)(function)
    return click.option("--openms", "folder", type=PATH, metavar="DIR", help=programs)(function)


@click.group()
def openms() -> None:
    """Add MixSplit's nodes to TOPPAS and ExecutePipeline, or remove them."""


@openms.command()
@_installation_options
@prepare_option
def install(folder: Path | None, share: Path | None, prepares: bool) -> None:
    """Register the nodes, list the files written, and compile the nodes' code for this user."""
    from mixsplit_plugin.topp import install as nodes

    click.echo("\n".join(map(one_line, nodes.install(nodes.find_installation(folder, share)))))
    if prepares:
        prepare_if_needed()


@openms.command()
@_installation_options
def uninstall(folder: Path | None, share: Path | None) -> None:
    """Remove what install wrote."""
    from mixsplit_plugin.topp import install as nodes

    click.echo("\n".join(map(one_line, nodes.uninstall(nodes.find_installation(folder, share)))))


@click.group()
def knime() -> None:
    """Make MixSplit's nodes for KNIME."""


@knime.command()
@click.argument("folder", type=PATH, metavar="DIR")
def export(folder: Path) -> None:
    """Write a plugin folder for Generic KNIME Nodes."""
    from mixsplit_plugin.topp.knime import export_plugin

    for path in export_plugin(folder):
        click.echo(one_line(f"Wrote {path}"))
