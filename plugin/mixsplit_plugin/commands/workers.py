"""``mixsplit worker`` and ``mixsplit status``."""

import json
import os
from contextlib import nullcontext
from pathlib import Path

import click

from mixsplit.errors import ExecutionError, SettingsError
from mixsplit.runtime.progress import silent
from mixsplit.settings import LibrarySettings
from mixsplit_plugin.command import BROKER_VARIABLE
from mixsplit_plugin.commands.inspect import PATH, parse_shards
from mixsplit_plugin.commands.prepare import prepare_if_needed, prepare_option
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
@click.option(
    "--data",
    type=PATH,
    metavar="DIR",
    envvar="MIXSPLIT_DATA",
    show_envvar=True,
    help="Read a search's runs from below this folder, and nowhere else. Otherwise they come through Redis.",
)
@_broker_option
@click.option(
    "--threads", type=click.IntRange(0, 4096), default=0, help="Tasks to do at once; 0 means one per core."
)
@prepare_option
def worker(
    *, paths: tuple[Path, ...], shards: str, data: Path | None, url: str, threads: int, prepares: bool
) -> None:
    """Do the tasks that searches send to a broker, until stopped with SIGTERM or Ctrl-C."""
    from mixsplit_services.broker import Broker

    if not hasattr(os, "fork"):
        raise ExecutionError("a worker needs Linux or macOS; on Windows, run it in WSL or a container")
    if not paths and shards not in ("all", "none"):
        raise SettingsError("--shards needs --library")
    broker = Broker.parse(url)
    broker.probe()

    from mixsplit.library.sources import library_for_search
    from mixsplit_services.worker.serving import serve
    from mixsplit_services.worker.task_files import DataFolder

    folder = DataFolder.at(data) if data else None
    with library_for_search(list(paths), LibrarySettings(), silent) if paths else nullcontext() as library:
        held = parse_shards(shards, library.shard_count) if library else []
        if prepares:
            prepare_if_needed()
        serve(broker, library, held, threads, folder)


@click.command(cls=_BrokerCommand)
@_broker_option
@click.option(
    "--library",
    "path",
    type=PATH,
    metavar="FILE",
    help="A built library or its manifest: exit with status 1 unless each of its shards has a worker.",
)
@click.option(
    "--wait",
    type=click.IntRange(0, 10**6),
    default=0,
    metavar="SECONDS",
    help="Wait up to this long for the broker and for those workers; without --library, for any worker.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(url: str, path: Path | None, wait: int, as_json: bool) -> None:
    """Show a broker's workers, their throughput, the shards that they cover, and the tasks that wait."""
    from mixsplit_services.broker import Broker
    from mixsplit_services.status import await_status

    broker, library = Broker.parse(url), None
    if path:
        from mixsplit.library.store import open_library

        library = open_library(path)
    found = await_status(broker, library, wait)
    click.echo(json.dumps(found.record(), indent=2) if as_json else "\n".join(map(one_line, found.lines())))
    if library or wait:
        found.require(library)
