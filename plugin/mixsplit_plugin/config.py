"""Config files: a command's files and settings as TOML, under the names of its flags."""

import os
import textwrap
import tomllib
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mixsplit.errors import InputError, OutputError, SettingsError
from mixsplit.formats.outputs import atomic
from mixsplit.runtime.options import Option, Settings, Value
from mixsplit.runtime.paths import file_identity
from mixsplit.version import __version__
from mixsplit_plugin.command import Command, Files, Port

_LOG = Port("log", "log", "output", ("log",), "")
_SWITCHES = (Option(False, "", "quiet"), Option(False, "", "no_progress"))
_BACKSLASHES = "; write a path with backslashes in single quotes"


def read_config(path: Path, command: Command[Any]) -> dict[str, Value | list[Path]]:
    """Return the checked values of a file by name. A relative path starts at the file's folder."""
    from mixsplit.formats.text import read_text  # It needs NumPy, which `--help` does not.

    try:
        stored = tomllib.loads(text := "".join(read_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(path, f"is not valid TOML: {error}" + _BACKSLASHES * ("\\" in text)) from None
    ports = {port.name: port for port in (*command.ports, _LOG)}
    options = {option.name: option for option in (*command.options, *_SWITCHES)}
    values: dict[str, Value | list[Path]] = {}
    for key, value in stored.items():
        try:
            if (name := key.replace("-", "_")) in values:
                raise SettingsError(f"{key} is set twice")
            if name in ports:
                values[name] = _files(ports[name], value, path.parent)
            elif name in options:
                takes_list = isinstance(options[name].default, tuple) and isinstance(value, str)
                values[name] = options[name].validate([value] if takes_list else value)
            elif isinstance(value, dict):
                raise SettingsError(f"[{key}] is a section, and settings stand in none")
            else:
                near = get_close_matches(name, [*ports, *options], 1)
                raise SettingsError(f"{key} is no setting" + (f"; did you mean {near[0]}?" if near else ""))
        except SettingsError as error:
            raise SettingsError(f"{path}: {error}") from None
    return values


def _files(port: Port, value: object, folder: Path) -> list[Path]:
    names = value if isinstance(value, list) and port.is_list else [value]
    if not all(isinstance(name, str) and name for name in names):
        raise SettingsError(f"{port.name} takes {'paths' if port.is_list else 'one path'} in quotes")
    if any(letter < " " for name in names for letter in str(name)):
        raise SettingsError(f"{port.name} holds a control character{_BACKSLASHES}")
    return [folder / os.path.expanduser(str(name)) for name in names]  # noqa: PTH111 - Path's raises


def write_config(
    path: Path, command: Command[Any], files: Files, settings: Settings, others: Sequence[Path]
) -> None:
    """Write the file that repeats a call. It has every setting, and no broker, which may hold a password.

    ``others`` are the files that the call reads and writes.
    """
    if file_identity(path) in map(file_identity, others):
        raise OutputError(path, "is named as the config to write and as another file")
    with atomic(path) as temporary:
        try:
            temporary.write_bytes("\n".join(_paragraphs(command, files, settings)).encode())
        except UnicodeError:
            raise OutputError(path, "cannot hold a file name that is not UTF-8") from None


def _paragraphs(command: Command[Any], files: Files, settings: Settings) -> Iterator[str]:
    from tomli_w import dumps

    yield (
        f"# Written by MixSplit {__version__}. To repeat: mixsplit {' '.join(command.words)} --config FILE\n"
        "# Flags win over this file, and an output among them replaces all outputs named here.\n"
    )
    named = {port: [str(path.absolute()) for path in files[port.name]] for port in command.ports}
    yield dumps({port.name: paths if port.is_list else paths[0] for port, paths in named.items() if paths})
    for option in settings.options():
        comment = textwrap.fill(option.help, 110, initial_indent="# ", subsequent_indent="# ")
        yield f"{comment}\n{dumps({option.name: getattr(settings, option.name)})}"
