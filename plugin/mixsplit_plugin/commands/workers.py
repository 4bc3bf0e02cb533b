"""``mixsplit worker`` and ``mixsplit status``."""

import json
from pathlib import Path

import click

from mixsplit.errors import SettingsError
from mixsplit.runtime.progress import silent
from mixsplit.settings import LibrarySettings
from mixsplit_plugin.command import BROKER_VARIABLE
from mixsplit_plugin.commands.inspect import PATH, parse_shards
from mixsplit_plugin.console import one_line


class _BrokerCommand(click.Command):
    """Does not quote a stray argument back, since it is most likely the URL, password and all."""

    allow_extra_args = True

    def invoke(self, ctx: click.Context) -> object:
        if ctx.args:
            ctx.fail("This command takes only options.")
        return super().invoke(ctx)


_broker_option = click.option(
    "--broker",
    "url",
    required=True,
    metavar="URL",
    envvar=BROKER_VARIABLE,
    show_envvar=True,
    help="Redis URL, such as redis://host:6379/0. A password is safer in the environment.",
)


@click.command(cls=_BrokerCommand)
@click.option(
    "--library",
    "paths",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A built library, a folder from `library extract`, or library files. Without one, do only the tasks "
    "that need none, such as align's.",
)
@click.option("--shards", default="all", show_default=True, metavar="all|0,2", help="The shards to serve.")
@_broker_option
@click.option(
    "--threads", type=click.IntRange(0, 4096), default=0, help="Batches to do at once; 0 means one per core."
)
def worker(paths: tuple[Path, ...], shards: str, url: str, threads: int) -> None:
    """Do the batches that searches send to a broker, until stopped with SIGTERM or Ctrl-C."""
    from mixsplit_services.broker import Broker

    if not paths and shards not in ("all", "none"):
        raise SettingsError("--shards needs --library")
    broker = Broker.parse(url)
    broker.probe()

    from mixsplit_services.worker import serve

    if not paths:
        serve(broker, None, [], threads)
        return

    from mixsplit.library.sources import library_for_search

    with library_for_search(list(paths), LibrarySettings(), silent) as library:
        serve(broker, library, parse_shards(shards, library.shard_count), threads)


@click.command(cls=_BrokerCommand)
@_broker_option
@click.option(
    "--library",
    "path",
    type=PATH,
    metavar="FILE",
    help="A built library or its manifest: exit with status 1 unless each of its shards has a worker.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(url: str, path: Path | None, as_json: bool) -> None:
    """Show a broker's workers, the shards that they cover, and the batches that wait."""
    from mixsplit_services.broker import Broker
    from mixsplit_services.status import read_status

    broker, library = Broker.parse(url), None
    if path:
        from mixsplit.library.store import open_library

        library = open_library(path)
    found = read_status(broker, library)
    click.echo(json.dumps(found.record(), indent=2) if as_json else "\n".join(map(one_line, found.lines())))
    if library:
        found.require(library)
