"""The ``mixsplit`` command."""

import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mixsplit import MixSplitError, __version__
from mixsplit.runtime.guards import shortages_explained, tidy_stop
from mixsplit.runtime.options import Option
from mixsplit_plugin.command import PARTIAL_STATUS, Call, Command, ExecutionSettings, Port, settings_from
from mixsplit_plugin.commands import COMMANDS, hosts
from mixsplit_plugin.commands.example import example
from mixsplit_plugin.commands.export import export
from mixsplit_plugin.commands.inspect import PATH, extract, info
from mixsplit_plugin.commands.plot import plot
from mixsplit_plugin.commands.prepare import prepare
from mixsplit_plugin.commands.workers import status, worker
from mixsplit_plugin.config import read_config, write_config
from mixsplit_plugin.console import one_line, progress_bars, show_log
from mixsplit_plugin.log_file import log_file, record


class _ListCommand(click.Command):
    """Lets several files follow one flag, as a shell's ``--ids *.idXML`` gives them."""

    def __init__(self, name: str, ports: Sequence[Port], **details: Any) -> None:
        super().__init__(name, **details)
        self._lists = {_flag(port): port for port in ports if port.is_list and not port.positional}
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
    """Declare a port. None is required here, since a config file may name it."""
    if port.positional:
        metavar = f"{port.name.upper()}..." if port.required else None
        return click.Argument([port.name], type=PATH, nargs=-1, required=False, metavar=metavar)
    flags = [_flag(port), *filter(None, [port.short])]
    metavar = "DIR" if port.kind == "folder" or port.per_run else "FILE"
    help = port.help + "  [required]" * port.required
    return click.Option(flags, type=PATH, multiple=port.is_list, help=help, metavar=metavar)


def _setting_parameter(option: Option) -> click.Parameter:
    flag = option.name.replace("_", "-")
    shared: dict[str, Any] = {"default": option.default, "help": option.help, "show_default": True}
    if isinstance(option.default, bool):
        return click.Option([f"--{flag}/--no-{flag}"], **shared)
    many = isinstance(option.default, tuple)
    kind = click.Choice(option.choices) if option.choices else str if many else type(option.default)
    return click.Option([f"--{flag}"], type=kind, multiple=many, metavar=option.metavar or None, **shared)


def _common_parameters() -> list[click.Parameter]:
    files = {
        "--config": "Take files and settings from a TOML file, by the names of these flags. Flags win.",
        "--write-config": "Write the TOML file that repeats this call.",
        "--log": "Append the log, the summary and its details to a file.",
    }
    return [
        *(click.Option([flag], type=PATH, metavar="FILE", help=help) for flag, help in files.items()),
        click.Option(["--quiet", "-q"], is_flag=True, help="Print only warnings and errors."),
        click.Option(["--no-progress"], is_flag=True, help="Show no progress bar."),
    ]


def _values(command: Command[Any], context: click.Context) -> dict[str, Any]:
    """Return each parameter from the command line, the config file or its default. A port's is a list."""
    values = dict(context.params)
    for port in command.ports:
        values[port.name] = list(values[port.name] if port.is_list else filter(None, [values[port.name]]))
    values["log"] = list(filter(None, [values["log"]]))
    flagged = {name for name in values if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    # A variant of a stored search must not replace that search's other outputs.
    if flagged & (outputs := {port.name for port in command.ports if port.kind != "input"}):
        flagged |= outputs
    if values["config"]:
        values |= {k: v for k, v in read_config(values["config"], command).items() if k not in flagged}
    for port, parameter in zip(command.ports, context.command.params, strict=False):
        if port.required and not values[port.name]:
            raise click.MissingParameter(ctx=context, param=parameter)
    return values


def _perform(command: Command[Any], context: click.Context) -> None:
    values = _values(command, context)
    show_log(logging.WARNING if values["quiet"] else logging.INFO)
    settings, where = settings_from(command.settings, values), settings_from(ExecutionSettings, values)
    named = {port.name: values[port.name] for port in command.ports}
    listed = command.with_inputs_listed(named)
    files, config = command.with_a_file_per_run(listed), values["write_config"]
    folders = [path for port in command.ports if port.per_run for path in named[port.name]]
    also_read = [*command.paths(named, "input"), *filter(None, [values["config"]])]
    others = [*also_read, *command.paths(files, "input"), *command.written(files)]
    with log_file(next(iter(values["log"]), None), [*others, *filter(None, [config])]):
        record([f"MixSplit {__version__}: {' '.join(command.words)} with {settings.brief()}"])
        record(f"Input: {path}" for path in command.paths(files, "input"))
        with (
            command.guarded(files, also_read, folders),
            progress_bars(not values["quiet"] and not values["no_progress"]) as progress,
        ):
            if config:
                write_config(config, command, listed, settings, others)
            summary = command.run(call := Call(files, settings, where, progress))
        summary += [f"To repeat: mixsplit {' '.join(command.words)} --config {config}"] if config else []
        record([*call.details, *summary])
    for line in () if values["quiet"] else summary:
        click.echo(one_line(line))
    if call.faults:
        sys.exit(PARTIAL_STATUS)


def _click_command(command: Command[Any]) -> click.Command:
    arguments = [f"{port.name.upper()}: {port.help}" for port in command.ports if port.positional]
    return _ListCommand(
        command.words[-1],
        command.ports,
        callback=lambda **_: _perform(command, click.get_current_context()),
        help="\n\n".join([command.summary, *arguments]),
        params=[
            *map(_port_parameter, command.ports),
            *_common_parameters(),
            *map(_setting_parameter, sorted(command.options, key=lambda option: option.advanced)),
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
