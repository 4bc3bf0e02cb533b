"""Run a command as a TOPP tool."""

import logging
import os
import re
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mixsplit import errors
from mixsplit.formats.outputs import atomic, protect_source
from mixsplit.runtime.guards import shortages_explained, tidy_stop
from mixsplit.runtime.options import Value
from mixsplit.runtime.paths import file_identity
from mixsplit_plugin.command import Call, Command, ExecutionSettings
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.console import LOGGERS, one_line, progress_bars, show_log
from mixsplit_plugin.topp.arguments import ACTIONS, split_arguments, unknown_parameter, usage
from mixsplit_plugin.topp.ini import ctd_text, ini_text, read_ini
from mixsplit_plugin.topp.parameters import (
    CommonSettings,
    MissingParameterError,
    Values,
    files_from,
    parameters,
    settings_from,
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

_CREDENTIALS = re.compile(r"(?<=:/)(/?)[^\n]*@|(?<=password=)[^&\s]*")
# The log file's own logger, for the lines that reach the terminal some other way.
_file_log = logging.getLogger("mixsplit_topp_file")
_file_log.addHandler(logging.NullHandler())
_file_log.setLevel(logging.INFO)
_file_log.propagate = False


def run_tool(tool: str, arguments: Sequence[str]) -> int:
    """Do what a TOPP command line asks, and return the exit code."""
    show_log()
    with tidy_stop(), ExitStack() as cleanup:
        try:
            with shortages_explained():
                _run(_command(tool), arguments, cleanup)
        except Exception as error:
            is_expected = isinstance(error, errors.MixSplitError)
            lines = [f"Error: {error}"] if is_expected else traceback.format_exc().splitlines()
            for line in map(_without_credentials, lines):
                print(line, file=sys.stderr)
                _file_log.error(line)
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
    files = files_from(command, values)
    written, ini = command.written(files), [Path(str(values["ini"]))] if values.get("ini") else []
    for path in written:
        if file_identity(path) in map(file_identity, ini):
            raise errors.OutputError(path, "is also an input; choose another name")
    if common.log:
        _append_log(Path(common.log), [*chain(*files.values()), *written, *ini], cleanup)
    if common.test:
        os.environ.setdefault("SOURCE_DATE_EPOCH", "946684800")
    for port in command.ports:
        if port.kind == "folder" and port.required and not files[port.name]:
            files[port.name] = [
                Path(cleanup.enter_context(TemporaryDirectory(prefix="mixsplit-")), port.name)
            ]
    settings, execution = settings_from(command.settings, values), settings_from(ExecutionSettings, values)
    with progress_bars(not common.no_progress) as progress:
        summary = command.execute(call := Call(files, settings, execution, progress))
    for line in map(one_line, summary):
        print(line)
        _file_log.info(line)
    if call.faults:
        raise errors.InputError(
            call.faults[0].path, "was left out as damaged; the outputs hold the other runs"
        )


def _append_log(path: Path, others: list[Path], cleanup: ExitStack) -> None:
    if file_identity(path) in map(file_identity, others):
        raise errors.OutputError(path, "is named as the log and as another file")
    protect_source(path)
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise errors.OutputError(path, f"cannot be written: {error.strerror}") from error
    handler.setFormatter(_LogFormatter("%(asctime)s %(message)s"))
    cleanup.callback(handler.close)
    for logger in (_file_log, *map(logging.getLogger, LOGGERS)):
        logger.addHandler(handler)
        cleanup.callback(logger.removeHandler, handler)


class _LogFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return _without_credentials(super().format(record))


def _without_credentials(line: str) -> str:
    """Hide what a URL holds before its host, even where the URL was given in a file's place."""
    return one_line(_CREDENTIALS.sub(lambda found: "***" if found[1] is None else f"{found[1]}***@", line))
