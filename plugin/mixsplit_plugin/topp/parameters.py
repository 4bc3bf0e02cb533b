"""A command's ports and settings as one table of TOPP parameters, and the way back to a `Call`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mixsplit.errors import SettingsError
from mixsplit.formats.results.names import way_to
from mixsplit.runtime.options import Option, Settings, Value, option
from mixsplit_plugin.command import Command, Port
from mixsplit_plugin.inputs import LIST_FORMATS

CATEGORY = "Identification"
Values = Mapping[str, Value]

# Each tool needs one of these inputs, which a table of parameters has no way to say.
_EITHER = {"MixSplitSearch": ("lib", "fasta"), "MixSplitLibrary": ("in", "fasta")}
# TOPP tools refuse a file whose extension names another format, and take any extension they do not know.
_KNOWN_FORMATS = {
    "blib", "consensusxml", "csv", "fa", "fasta", "featurexml", "html", "idxml", "ini", "json", "mgf",
    "mixlib", "ms2", "msp", "mzid", "mzml", "mztab", "mzxml", "pepxml", "pin", "pqp", "protxml", "raw",
    "sptxt", "tsv", "txt",
}  # fmt: skip


class MissingParameterError(SettingsError):
    """A required parameter was not given."""


@dataclass(frozen=True, kw_only=True)
class CommonSettings(Settings):
    """What every TOPP tool has in its INI."""

    log: str = option("", "File to append the log to.", metavar="file", advanced=True)
    debug: int = option(0, "Above 0, log in detail.", minimum=0, advanced=True)
    threads: int = option(1, "Threads to use; 0 means one per core.", minimum=0, maximum=4096)
    no_progress: bool = option(False, "Show no progress bar.", advanced=True)
    force: bool = option(False, "Take files whatever their extensions.", advanced=True)
    test: bool = option(False, "Write a fixed date, so that outputs can be compared.", advanced=True)


@dataclass(frozen=True)
class Parameter:
    """One item of an INI. Those that are files have a ``port``."""

    option: Option
    port: Port | None = None
    required: bool = False

    @property
    def name(self) -> str:
        """Its name in the INI and, after a dash, on the command line."""
        return self.option.name

    @property
    def is_list(self) -> bool:
        """Whether it takes any number of values."""
        return isinstance(self.option.default, tuple)

    @property
    def is_flag(self) -> bool:
        """Whether it takes no value. A switch that is on by default takes ``true`` or ``false``."""
        return self.option.default is False

    @property
    def type(self) -> str:
        """Its type in the INI. A folder is plain text, since OpenMS 2.6 and KNIME have no port for one."""
        if self.port and self.port.kind != "folder":
            return f"{self.port.kind}-file"
        return (
            "bool" if self.is_flag else {int: "int", float: "double"}.get(type(self.option.default), "string")
        )

    @property
    def restrictions(self) -> str:
        """Its choices as ``a,b``, or its range as ``min:max``."""
        if self.option.default is True:
            return "true,false"
        bounds = (self.option.minimum, self.option.maximum)
        if bounds != (None, None):
            return ":".join("" if bound is None else f"{bound:.15g}" for bound in bounds)
        return ",".join(self.option.choices)

    def parse(self, words: list[str]) -> Value:
        """Return the checked value that the command line or an INI spells."""
        if self.is_list:
            return self.option.validate([word for word in words if word])
        if len(words) > 1:
            raise SettingsError(f"-{self.name} takes one value, not {len(words)}")
        word, kind = "".join(words), type(self.option.default)
        try:
            value = {"true": True, "false": False}[word.strip().lower()] if kind is bool else kind(word)
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "a whole number"}.get(kind, "a number")
            raise SettingsError(f"-{self.name} takes {wanted}, not {word!r}") from None
        return self.option.validate(value)


def parameters(command: Command[Any]) -> dict[str, Parameter]:
    """Return a tool's parameters by name, in the order of its INI."""
    ports = [
        Parameter(
            Option(
                () if port.many else "", port.help, port.topp, metavar="dir" if port.kind == "folder" else ""
            ),
            port,
            port.required,
        )
        for port in command.ports
    ]
    own = [declared for declared in command.options if declared.name != "threads"]
    settings = [Parameter(declared) for declared in (*own, *CommonSettings.options())]
    return {parameter.name: parameter for parameter in (*ports, *settings)}


def plain(name: str, help: str, default: Value = "", metavar: str = "file") -> Parameter:
    """Declare a parameter that only the command line has."""
    return Parameter(Option(default, help, name, metavar=metavar))


def spell(value: Value) -> str:
    """Return a single value as an INI holds it."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def files_from(command: Command[Any], values: Values) -> dict[str, list[Path]]:
    """Return the files of each port, once all that are required are there and none has a wrong format."""
    for parameter in parameters(command).values():
        if parameter.required and not values[parameter.name]:
            raise MissingParameterError(f"-{parameter.name} is required")
    outputs = tuple(port.topp for port in command.ports if port.kind != "input")
    for names in (_EITHER.get(command.tool), outputs):
        if names and not any(values.get(name) for name in names):
            raise MissingParameterError(f"one of {', '.join('-' + name for name in names)} is required")
    files = {}
    for port in command.ports:
        value = values[port.topp]
        files[port.name] = [
            Path(str(name)) for name in (value if isinstance(value, tuple) else [value]) if name
        ]
        if port.kind != "folder" and not values["force"]:
            for path in files[port.name]:
                _check_format(port, path)
    return files


def _check_format(port: Port, path: Path) -> None:
    extension = Path(path.name.lower().removesuffix(".gz")).suffix[1:]
    taken = (*port.all_formats, *LIST_FORMATS * port.expands)
    if extension in _KNOWN_FORMATS and extension not in map(str.lower, taken):
        advice = f" ({way})" if port.kind == "output" and (way := way_to(path)) else ""
        raise SettingsError(
            f"-{port.topp} takes {', '.join(port.all_formats)}, not {path}{advice}; -force overrides this"
        )
