"""What each run format yields, before `runs` decides which scans can be searched."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.formats.runs.selection import Ion
from mixsplit.formats.text import parse_number, quote
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Spectrum

_NO_VALUE = {"", "nan", "-nan", "na", "n/a", "none", "null", "unknown", "?"}
_DURATION = re.compile(r"P(?=.*\d)(?:([^DT]++)D)?T?(?:([^HMS]++)H)?(?:([^MS]++)M)?(?:([^S]++)S)?", re.I)
_SECONDS_IN = (86400, 3600, 60, 1)
_EXACT_DIGITS = 16


class Scan(NamedTuple):
    """A spectrum of any kind, as its file has it.

    Attributes
    ----------
    level
        The MS level, or 0 for what is no mass spectrum, such as a UV trace.
    is_profile
        None where the file does not say.
    mz_range
        The lowest and highest m/z that the instrument scanned.
    activation
        As `acquisition.scan_activation` names it.
    further_ions
        The selected ions after the spectrum's own.
    spans_mobility
        Whether the points come from several ion mobility scans.
    mobility_step
        The mobility of what may be just one scan of a frame.
    notes
        What the reader had to reinterpret.
    """

    spectrum: Spectrum
    line: int
    level: int = 2
    is_profile: bool | None = None
    is_negative: bool = False
    mz_range: tuple[float, float] = (0.0, math.inf)
    activation: str = ""
    is_calibration: bool = False
    further_ions: tuple[Ion, ...] = ()
    spans_mobility: bool = False
    mobility_step: float | None = None
    notes: tuple[str, ...] = ()


class Place(NamedTuple):
    """A line of a file, and the reading of values that stand there."""

    path: StrPath
    line: int

    def error(self, cause: str) -> InputError:
        """Return the error for a fault at this line."""
        return InputError(self.path, cause, f"line {self.line}")

    def number(self, word: str | None, name: str) -> float | None:
        """Read a number that may be absent, blank or NaN."""
        if word is None:
            return None
        value = parse_number(word)
        if value is None and word.strip().lower() not in _NO_VALUE:
            raise self.error(f"the {name} {quote(word)} is not a number")
        return value

    def integer(self, word: str | None, name: str) -> int | None:
        """Like `number`, for a whole one."""
        if word and len(word) < _EXACT_DIGITS and word.isdecimal():
            return int(word)
        value = self.number(word, name)
        if value is not None and not value.is_integer():
            raise self.error(f"the {name} {value:g} is not a whole number")
        return None if value is None else int(value)

    def seconds(self, word: str | None, name: str, unit: float = 1.0) -> float | None:
        """Read a time: a number of ``unit`` seconds, or an ISO 8601 duration such as ``PT1M30.5S``."""
        if duration := _DURATION.fullmatch((word or "").strip()):
            parts = (self.number(part, name) or 0.0 for part in duration.groups())
            return sum(part * seconds for part, seconds in zip(parts, _SECONDS_IN, strict=True))
        time = self.number(word, name)
        return None if time is None else time * unit

    def mz(self, word: str | None, name: str = "precursor m/z") -> float | None:
        """Read an m/z. Writers put 0 or -1 where they have none."""
        value = self.number(word, name)
        if value is not None and value > limits.MAX_MZ:
            raise self.error(f"the {name} {value:g} is past the limit of {limits.MAX_MZ:g}")
        return value if value is not None and value > 0 else None

    def charges(self, words: Iterable[str | None]) -> tuple[int, ...]:
        """Read charges, in order and without repeats. Writers put 0 where they have none."""
        charges = dict.fromkeys(filter(None, [self.integer(word, "charge") for word in words]))
        for charge in charges:
            if abs(charge) > limits.MAX_CHARGE:
                raise self.error(f"the charge {charge:g} is past the limit of {limits.MAX_CHARGE}")
        return tuple(charges)

    def window(self, low: float, high: float) -> tuple[float, float]:
        """Check the bounds of an isolation window."""
        if high > limits.MAX_MZ:
            raise self.error(f"the isolation window reaches {high:g}, past the limit of {limits.MAX_MZ:g}")
        return max(low, 0.0), high
