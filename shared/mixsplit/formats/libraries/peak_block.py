"""The counted block of peak lines that ends an entry in MSP, sptxt and mzSpecLib."""

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.errors import InputError
from mixsplit.formats.libraries.drafts import Draft
from mixsplit.formats.peaklist import parse_peaks
from mixsplit.formats.text import Block, parse_number, quote
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.spectrum import Peaks

NO_PEAKS = Peaks(np.empty(0), np.empty(0))


def read_declared_peaks(
    path: StrPath, block: Block, declared: str | None, start: int, end: int, is_last: bool
) -> Draft:
    """Start a draft from the peaks in ``block.text[start:end]``.

    Published libraries do hold entries with fewer peaks than ``declared``, even last ones. So a short
    entry means truncation only if the file ends within a line, or before any of the entry's peaks.
    """
    place = f"line {block.line}"
    count = parse_number(declared.strip(" \t;,")) if declared is not None else 0
    if count is None or count < 0:
        raise InputError(path, f"expected a number of peaks, but found {quote(declared or '')}", place)
    if count > limits.MAX_PEAKS:
        raise InputError(path, f"has more than the limit of {limits.MAX_PEAKS:,} peaks", place)
    peaks, listed, _ = parse_peaks(path, block, start, end, int(count))
    if listed < count and is_last and not (listed and block.text.endswith("\n")):
        raise InputError(path, f"is truncated: the last entry has {listed} of its {count:.0f} peaks", place)
    return Draft(place, peaks, is_short=listed < count)


def peak_lines(peaks: Peaks, annotation: str = "") -> str:
    """Return one line per peak, with m/z to five decimals and intensities to seven digits."""
    values = np.column_stack(peaks).ravel().tolist()
    return (f"%.5f\t%.7g{annotation}\n" * len(peaks.mz)) % tuple(values)
