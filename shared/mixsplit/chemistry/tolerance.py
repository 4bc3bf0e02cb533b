"""Mass tolerances, in Da or ppm."""

import re
from dataclasses import dataclass
from typing import Self

from mixsplit.errors import SettingsError

MAX_DA = 2.0
MAX_PPM = 2000.0
_SPELLING = re.compile(r"\s*(\d*\.?\d+(?:e-?\d+)?)\s*(da|th|ppm)?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Tolerance:
    """Two m/z values match if they differ by at most ``da + mz * ppm / 1e6``; one term is zero."""

    da: float = 0.0
    ppm: float = 0.0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a tolerance with its unit.

        >>> Tolerance.parse("20 ppm").at(500.0)
        0.01
        """
        found = _SPELLING.fullmatch(text)
        if not found or float(found[1]) == 0:
            raise SettingsError(f"{text!r} is not a tolerance; write it as 0.02Da or 20ppm")
        value, unit = float(found[1]), (found[2] or "").lower()
        if not unit:
            raise SettingsError(f"the tolerance {text!r} needs a unit: {value:g}Da or {value:g}ppm")
        if unit != "ppm" and value > MAX_DA:
            raise SettingsError(f"{text} is wider than {MAX_DA:g} Da; did you mean {value:g}ppm?")
        if unit == "ppm" and value > MAX_PPM:
            raise SettingsError(f"{text} is wider than {MAX_PPM:g} ppm")
        if unit == "ppm" and value < 1:
            raise SettingsError(f"{text} is narrower than 1 ppm; did you mean {value:g}Da?")
        return cls(ppm=value) if unit == "ppm" else cls(da=value)

    @property
    def is_fine(self) -> bool:
        """Whether it takes high resolution."""
        return self.at(500) < 0.1

    def at(self, mz: float) -> float:
        """Return the half width in m/z around ``mz``."""
        return self.da + mz * self.ppm / 1e6

    def __str__(self) -> str:
        return f"{self.ppm:g}ppm" if self.ppm else f"{self.da:g}Da"
