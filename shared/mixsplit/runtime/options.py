"""How a setting is declared, so that one definition serves the CLI, INI, CTD and the results' record.

Values are plain (bool, int, float, str or a tuple of str), and their type is that of the default.
"""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, TypeVar

from mixsplit.errors import SettingsError

Value = bool | int | float | str | tuple[str, ...]
V = TypeVar("V", bool, int, float, str, tuple[str, ...])


@dataclass(frozen=True)
class Option:
    """One setting. ``help`` is ASCII; ``check`` raises SettingsError on text that it cannot use."""

    default: Value
    help: str
    name: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    check: Callable[[Any], object] | None = None
    metavar: str = ""
    advanced: bool = False

    def validate(self, value: object) -> Value:
        """Return ``value`` as this option's type, or raise SettingsError."""
        try:
            typed = self._typed(value)
            if isinstance(typed, int | float):
                if self.minimum is not None and not typed >= self.minimum:
                    raise SettingsError(f"must be at least {self.minimum:g}, not {typed}")
                if self.maximum is not None and not typed <= self.maximum:
                    raise SettingsError(f"must be at most {self.maximum:g}, not {typed}")
            if self.choices and typed not in self.choices:
                raise SettingsError(f"must be one of {', '.join(self.choices)}, not {typed!r}")
            if self.check:
                self.check(typed)
        except SettingsError as error:
            raise SettingsError(f"{self.name.replace('_', ' ')}: {error}") from None
        return typed

    def _typed(self, value: object) -> Value:
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        match self.default:
            case bool() if isinstance(value, bool):
                return value
            case bool():
                pass
            case int() if is_number and isinstance(value, Integral):
                return int(value)
            case float() if is_number and isinstance(value, Real):
                return float(value)
            case str() if isinstance(value, str) or is_number:
                return str(value)
            case tuple() if isinstance(value, tuple | list) and all(isinstance(v, str) for v in value):
                return tuple(value)
        raise SettingsError(f"expected {type(self.default).__name__}, got {value!r}")


def option(default: V, help: str, **details: Any) -> V:
    """Declare a field of a `Settings` dataclass; ``details`` are the fields of `Option`."""
    return dataclasses.field(default=default, metadata={"option": Option(default, help, **details)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of the settings classes: an instance always holds valid values."""

    def __post_init__(self) -> None:
        for declared in self.options():
            object.__setattr__(self, declared.name, declared.validate(getattr(self, declared.name)))

    @classmethod
    def options(cls) -> tuple[Option, ...]:
        """Return the declaration of each setting, in order."""
        return tuple(dataclasses.replace(f.metadata["option"], name=f.name) for f in dataclasses.fields(cls))

    def record(self) -> dict[str, Value]:
        """Return every setting by name, as results record them."""
        return {declared.name: getattr(self, declared.name) for declared in self.options()}

    def brief(self) -> str:
        """Return the settings on one line: those that differ from this version's defaults."""
        changes = [f"{name}={json.dumps(value)}" for name, value in self.changes().items()]
        return " ".join(changes).replace('"', "") or "defaults"

    def changes(self) -> dict[str, Value]:
        """Return the settings that differ from their defaults."""
        values = self.record()
        return {o.name: values[o.name] for o in self.options() if values[o.name] != o.default}
