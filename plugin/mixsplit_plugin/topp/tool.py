"""Run a command as a TOPP tool."""

import logging
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

from mixsplit import errors
from mixsplit.formats.outputs import atomic
from mixsplit.runtime.guards import shortages_explained, tidy_stop
from mixsplit.runtime.options import Value
from mixsplit.runtime.paths import file_identity
from mixsplit_plugin.command import Call, Command, ExecutionSettings, settings_from
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.console import one_line, progress_bars, show_log
from mixsplit_plugin.log_file import error_lines, log_file, record
from mixsplit_plugin.topp.arguments import ACTIONS, split_arguments, unknown_parameter, usage
from mixsplit_plugin.topp.ini import ctd_text, ini_text, read_ini
from mixsplit_plugin.topp.parameters import (
    CommonSettings,
    MissingParameterError,
    Values,
    files_from,
    parameters,
)

EXIT_CODES: dict[type[Exception], int] = {
    errors.MissingInputError: 1,
    errors.UnreadableInputError: 2,
    errors.InputError: 3,
    errors.EmptyInputError: 4,
    errors.OutputError: 5,
    errors.SettingsError: 6,
    MissingParameterError: 7,
    errors.MixSplitError: 8,
    errors.ExecutionError: 9,
    errors.IncompatibleInputError: 11,
    Exception: 12,
}
"""OpenMS's exit code for each kind of error. The most specific class counts."""


def run_tool(tool: str, arguments: Sequence[str]) -> int:
    """Do what a TOPP command line asks, and return the exit code."""
    show_log()
    with tidy_stop():
        try:
            with ExitStack() as cleanup, shortages_explained():
                _run(_command(tool), arguments, cleanup)
        except Exception as error:
            print(*error_lines(error), sep="\n", file=sys.stderr)
            return next(EXIT_CODES[kind] for kind in type(error).__mro__ if kind in EXIT_CODES)
    return 0


def _command(tool: str) -> Command[Any]:
    for command in COMMANDS:
        if command.tool == tool:
            return command
    raise errors.SettingsError(f"{tool!r} is none of {', '.join(command.tool for command in COMMANDS)}")


def _run(command: Command[Any], arguments: Sequence[str], cleanup: ExitStack) -> None:
    if not arguments or {"--help", "--helphelp"} & set(arguments):
        print(usage(command, advanced="--helphelp" in arguments), file=sys.stderr)
        if not arguments:
            raise errors.SettingsError("no options given")
        return
    table = parameters(command)
    known = table | ACTIONS
    given = {name: known[name].parse(words) for name, words in split_arguments(arguments, known).items()}
    stored = (
        _stored_values(command, Path(str(given["ini"])), given.get("instance", 1)) if given.get("ini") else {}
    )
    if "write_ini" in given:
        _write(Path(str(given["write_ini"])), ini_text(command, stored))
    elif "write_ctd" in given:
        _write(Path(str(given["write_ctd"]), f"{command.tool}.ctd"), ctd_text(command))
    else:
        defaults = {name: parameter.option.default for name, parameter in table.items()}
        _execute(command, defaults | stored | given, cleanup)


def _stored_values(command: Command[Any], path: Path, instance: Value) -> dict[str, Value]:
    assert isinstance(instance, int)
    table = parameters(command)
    stored = read_ini(path, command.tool, instance)
    if unknown := sorted(stored.keys() - table.keys()):
        raise unknown_parameter(unknown[0], table, where=f"{path}: ")
    return {name: table[name].parse(words) for name, words in stored.items()}


def _write(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _execute(command: Command[Any], values: Values, cleanup: ExitStack) -> None:
    common = settings_from(CommonSettings, values)
    show_log(logging.DEBUG if common.debug else logging.INFO)
    named = files_from(command, values)
    files, ini = command.with_inputs_listed(named), [Path(str(values["ini"]))] if values.get("ini") else []
    written, also_read = command.written(files), [*ini, *command.paths(named, "input")]
    for path in written:
        if file_identity(path) in map(file_identity, ini):
            raise errors.OutputError(path, "is also an input; choose another name")
    others = [*chain(*files.values()), *written, *also_read]
    cleanup.enter_context(log_file(Path(common.log) if common.log else None, others))
    if common.test:
        os.environ.setdefault("SOURCE_DATE_EPOCH", "946684800")
    settings, execution = settings_from(command.settings, values), settings_from(ExecutionSettings, values)
    with (
        command.guarded(files, also_read, force=common.force),
        progress_bars(not common.no_progress) as progress,
    ):
        summary = command.run(call := Call(files, settings, execution, progress))
    record([*call.details, *summary])
    for line in summary:
        print(one_line(line))
    if call.faults:
        raise errors.InputError(
            call.faults[0].path, "was left out as damaged; the outputs hold the other runs"
        )
