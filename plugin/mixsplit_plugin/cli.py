"""The ``mixsplit`` command."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from mixsplit import MixSplitError, __version__
from mixsplit.runtime.guards import shortages_explained, tidy_stop
from mixsplit.runtime.options import Option
from mixsplit_plugin.command import PARTIAL_STATUS, Call, Command, ExecutionSettings, Port
from mixsplit_plugin.commands import COMMANDS, hosts
from mixsplit_plugin.commands.example import example
from mixsplit_plugin.commands.export import export
from mixsplit_plugin.commands.inspect import PATH, extract, info
from mixsplit_plugin.commands.plot import plot
from mixsplit_plugin.commands.prepare import prepare
from mixsplit_plugin.commands.workers import status, worker
from mixsplit_plugin.console import one_line, progress_bars, show_log


class _ListCommand(click.Command):
    """Lets several files follow one flag, as a shell's ``--ids *.idXML`` gives them."""

    def __init__(self, name: str, ports: Sequence[Port], **details: Any) -> None:
        super().__init__(name, **details)
        self._lists = {_flag(port): port for port in ports if port.many and not port.positional}
        self._arguments = [port for port in ports if port.positional]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        port = None
        for word in args:
            if word.startswith("-"):
                port = self._lists.get(word)
            elif port and spread[-1] != _flag(port):
                if self._goes_on(port, word):
                    spread.append(_flag(port))
                else:
                    port = None
            spread.append(word)
        return super().parse_args(ctx, spread)

    def _goes_on(self, port: Port, word: str) -> bool:
        """Tell a further file of a list from an argument. An MGF file, which could be either, is a run."""
        extension = Path(word.lower().removesuffix(".gz")).suffix[1:]
        takers = [one for one in (*self._arguments, port) if extension in map(str.lower, one.formats)]
        return takers == [port] or (port.name == "runs" and (port in takers or not takers))


def _flag(port: Port) -> str:
    return f"--{port.name.replace('_', '-')}"


def _port_parameter(port: Port) -> click.Parameter:
    if port.positional:
        return click.Argument([port.name], type=PATH, nargs=-1 if port.many else 1, required=port.required)
    flags = [_flag(port), *filter(None, [port.short])]
    metavar = "DIR" if port.kind == "folder" else "FILE"
    return click.Option(
        flags, type=PATH, multiple=port.many, required=port.required, help=port.help, metavar=metavar
    )


def _setting_parameter(option: Option) -> click.Parameter:
    flag = option.name.replace("_", "-")
    shared: dict[str, Any] = {"default": option.default, "help": option.help, "show_default": True}
    if isinstance(option.default, bool):
        return click.Option([f"--{flag}/--no-{flag}"], **shared)
    many = isinstance(option.default, tuple)
    kind = click.Choice(option.choices) if option.choices else str if many else type(option.default)
    return click.Option([f"--{flag}"], type=kind, multiple=many, metavar=option.metavar or None, **shared)


def _click_command(command: Command[Any]) -> click.Command:
    settings = command.settings.options()
    execution = ExecutionSettings.options() if command.distributed else ()

    def run(quiet: bool, **given: Any) -> None:
        files = {
            p.name: list(given[p.name] if p.many else filter(None, [given[p.name]])) for p in command.ports
        }
        chosen = command.settings(**{option.name: given[option.name] for option in settings})
        where = ExecutionSettings(**{option.name: given[option.name] for option in execution})
        with progress_bars(not quiet) as progress:
            summary = command.execute(call := Call(files, chosen, where, progress))
        for line in summary:
            click.echo(one_line(line))
        if call.faults:
            sys.exit(PARTIAL_STATUS)

    arguments = [f"{port.name.upper()}: {port.help}" for port in command.ports if port.positional]
    return _ListCommand(
        command.words[-1],
        command.ports,
        callback=run,
        help="\n\n".join([command.summary, *arguments]),
        params=[
            *map(_port_parameter, command.ports),
            *map(_setting_parameter, sorted((*settings, *execution), key=lambda option: option.advanced)),
            click.Option(["--no-progress", "quiet"], is_flag=True, help="Show no progress bar."),
        ],
    )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="mixsplit")
def cli() -> None:
    """Find every peptide in an MS/MS spectrum, with its abundance and its own error rate."""


@cli.group()
def library() -> None:
    """Build, inspect and export spectral libraries."""


cli.add_command(hosts.openms)
cli.add_command(hosts.knime)
for _command in COMMANDS:
    (library if _command.words[0] == "library" else cli).add_command(_click_command(_command))
cli.add_command(example)
cli.add_command(plot)
cli.add_command(prepare)
cli.add_command(worker)
cli.add_command(status)
library.add_command(info)
library.add_command(export)
library.add_command(extract)


def main() -> None:
    """Run the command line; an expected failure ends in one line and exit status 1."""
    show_log()
    try:
        with tidy_stop(), shortages_explained():
            cli(prog_name="mixsplit")
    except MixSplitError as error:
        click.echo(f"Error: {one_line(error)}", err=True)
        sys.exit(1)
