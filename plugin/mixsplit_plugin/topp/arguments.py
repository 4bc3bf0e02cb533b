"""The TOPP command line: single dashes, lists separated by blanks, and its help."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from mixsplit.errors import SettingsError
from mixsplit.version import __version__
from mixsplit_plugin.command import Command
from mixsplit_plugin.topp.parameters import CommonSettings, Parameter, parameters, plain, spell

ACTIONS = {
    parameter.name: parameter
    for parameter in (
        plain("ini", "Take parameters from an INI or CTD file; the command line wins."),
        plain("instance", "The section of the INI file to use.", default=1, metavar="n"),
        plain("write_ini", "Write the parameters, with the values of -ini if given."),
        plain("write_ctd", "Write the Common Tool Description into a folder.", metavar="dir"),
    )
}
_OPTION = re.compile(r"-(-?[A-Za-z][\w:-]*)(=.*)?", re.DOTALL)
_MARGIN, _WIDTH = 34, 110


def split_arguments(arguments: Sequence[str], known: Mapping[str, Parameter]) -> dict[str, list[str]]:
    """Return the words that follow each option. A stray word is never shown, since it may be a password."""
    given: dict[str, list[str]] = {}
    words: list[str] | None = None
    for argument in arguments:
        if found := _OPTION.fullmatch(argument):
            if found[1] not in known:
                raise unknown_parameter(found[1], known)
            if found[2]:
                raise SettingsError(f"-{found[1]} takes its value after a blank, not after '='")
            words = given[found[1]] = given.get(found[1], []) if known[found[1]].is_list else []
        elif words is None:
            raise SettingsError("the first argument is not an option; see --help")
        else:
            words.append(argument)
    for name, words in given.items():
        if known[name].is_flag:
            if words:
                raise SettingsError(f"-{name} is a flag, and takes no value")
            words.append("true")
    return given


def unknown_parameter(name: str, known: Iterable[str], where: str = "") -> SettingsError:
    """Return the error for a name that the tool lacks, with the nearest that it has."""
    near = get_close_matches(name.lstrip("-").replace("-", "_"), list(known), 1)
    hint = f"; did you mean -{near[0]}?" if near else ""
    return SettingsError(f"{where}unknown parameter -{name}{hint}")


def usage(command: Command[Any], advanced: bool) -> str:
    """Return the text of ``--help`` or, with the advanced parameters, of ``--helphelp``."""
    table = parameters(command)
    common = [table.pop(declared.name) for declared in CommonSettings.options()]
    own = [parameter for parameter in table.values() if advanced or not parameter.option.advanced]
    lines = [
        f"{command.tool} -- {command.summary}",
        f"Version: {__version__}",
        f"\nUsage:\n  {command.tool} <options>",
        "\nOptions (mandatory options marked with '*'):",
        *map(_entry, own),
        "\nCommon TOPP options:",
        *map(_entry, [*ACTIONS.values(), *common]),
        "  --help".ljust(_MARGIN) + "Show the options.",
        "  --helphelp".ljust(_MARGIN) + "Show the advanced options too.",
    ]
    return "\n".join(lines)


def _entry(parameter: Parameter) -> str:
    kinds = {"int": "number", "double": "value", "string": "text"}
    kind = (parameter.option.metavar or kinds.get(parameter.type, "file")) + "s" * parameter.is_list
    head = f"  -{parameter.name}{'' if parameter.is_flag else f' <{kind}>'}{'*' * parameter.required}"
    text = " ".join([parameter.option.help, *_remarks(parameter)])
    body = textwrap.fill(text, _WIDTH, initial_indent=" " * _MARGIN, subsequent_indent=" " * _MARGIN)
    return head + (body[len(head) :] if len(head) < _MARGIN else "\n" + body)


def _remarks(parameter: Parameter) -> Iterator[str]:
    default = parameter.option.default
    if default not in ("", ()) and not parameter.is_flag:
        items = default if isinstance(default, tuple) else (spell(default),)
        yield f"(default: {' '.join(map(repr, items))})"
    if parameter.restrictions:
        yield f"(valid: {parameter.restrictions})"
    if parameter.port and parameter.port.kind != "folder":
        yield f"(valid formats: {', '.join(parameter.port.formats)})"
