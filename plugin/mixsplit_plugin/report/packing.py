"""The spectra that the report lists, packed so that the page stays small and unpacks only what it draws."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from mixsplit.experiment.experiment import MIXTURE, Experiment
from mixsplit.results.excerpt import Excerpt
from mixsplit.results.fragment_traces import FragmentTraces
from mixsplit.results.mirror import Mirrors, component_notes
from mixsplit.runtime.arrays import Array, Ints, offsets_of

SPECTRA_BYTES = 15_000_000
MOST_SPECTRA = 10_000
SPECTRA_PER_BLOCK = 200
LONGEST_TEXT = 200
MZ_STEP = 1e-4
HEIGHT_STEP = 1e-3
"""Heights are stored as the square root of their share of the base peak, in these steps."""
POINTS_PER_TRACE = 30
TIME_STEP, TRACE_STEP = 0.1, 0.01
"""Traces are stored in these steps of seconds, and of their own height."""


@dataclass
class Listing:
    """The spectra that fit in the page, and their blocks as JSON."""

    spectra: list[int] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)


def list_spectra(experiment: Experiment, wanted: Ints) -> Listing:
    """Pack identified spectra, in the order given, until the page is full."""
    listing, size, wanted = Listing(), 0, wanted[:MOST_SPECTRA]
    if not len(wanted):
        return listing
    excerpt = Excerpt.of(experiment, wanted, with_traces=True)
    for start in range(0, len(wanted), SPECTRA_PER_BLOCK):
        spectra = wanted[start : start + SPECTRA_PER_BLOCK]
        block = compact_json(_block(excerpt.take(start + np.arange(len(spectra)))))
        if (size := size + len(block)) > SPECTRA_BYTES:
            break
        listing.spectra += spectra.tolist()
        listing.blocks.append(block)
    return listing


def compact_json(value: object) -> str:
    """Return JSON that is safe within a script element."""
    return htmlsafe_json_dumps(value, separators=(",", ":"), allow_nan=False)


def shortened(text: str) -> str:
    """Cut a title or a list of proteins to `LONGEST_TEXT` characters."""
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def rounded(values: Array, digits: int = 3) -> list[float | None]:
    """Return numbers to a few significant digits, with None for those that JSON cannot hold."""
    return [float(f"{v:.{digits}g}") if abs(v) < np.inf else None for v in values.tolist()]


def _block(excerpt: Excerpt) -> dict[str, Any]:
    """Return the table's columns as plain lists, and the plots' as packed ones; `data.js` reads both."""
    columns, mirrors = excerpt.columns, excerpt.mirrors()
    names, name_of = mirrors.names()
    distinct = {name: number for number, name in enumerate(dict.fromkeys(names))}
    return {
        "run": excerpt.of_spectra("run_number").tolist(),
        "id": [shortened(title) for title in excerpt.of_spectra("spectrum_id")],
        "isMixture": (excerpt.of_spectra("verdict") == MIXTURE).astype(int).tolist(),
        "minutes": rounded(excerpt.of_spectra("retention_time") / 60, 5),
        "precursor": rounded(excerpt.of_spectra("precursor_mz"), 8),
        "bounds": excerpt.offsets.tolist(),
        "peptide": columns["peptide"].tolist(),
        "proteins": [shortened(text) for text in columns["proteins"]],
        "charge": columns["charge"].tolist(),
        "mz": rounded(columns["peptide_mz"], 8),
        "alpha": rounded(columns["alpha"]),
        "q": rounded(columns["q_value"], 2),
        "share": rounded(columns["ion_current_share"]),
        "plots": packed(
            {
                "names": [[name.text, name.kind, name.series, name.size] for name in distinct],
                "sequence": [peptide.sequence for peptide in mirrors.peptides],
                "sites": [
                    [[site, str(change)] for site, change in p.modifications] for p in mirrors.peptides
                ],
                "notes": component_notes(mirrors, columns["source"].tolist()),
                "traceLabels": [one and one.labels for one in columns["traces"]],
            },
            _plot_columns(mirrors, np.array([distinct[name] for name in names])[name_of])
            | _trace_columns(columns["traces"]),
        ),
    }


def _plot_columns(mirrors: Mirrors, name: Ints) -> dict[str, Array]:
    spectra, ions = mirrors.spectra, mirrors.ions
    starts, spectrum = spectra.peak_offsets[:-1], mirrors.spectrum[ions["component"]]
    base = np.maximum.reduceat(spectra.intensity, starts).astype(np.float64)
    mz, ion_mz = (np.rint(values.astype(np.float64) / MZ_STEP) for values in (spectra.mz, ions["mz"]))
    found, order = ions["peak"] >= 0, np.lexsort((ions["mz"], ions["component"]))
    # Differences pack better than values: a peak's m/z is told from the last, an ion's from its peak.
    return {
        "peakOffsets": spectra.peak_offsets,
        "peakMzStep": np.diff(mz, prepend=0),
        "peakHeight": np.sqrt(spectra.intensity / np.repeat(base, np.diff(spectra.peak_offsets)))
        / HEIGHT_STEP,
        "ionOffsets": np.searchsorted(ions["component"], np.arange(len(mirrors.spectrum) + 1)),
        "ionPeak": np.where(found, ions["peak"] - starts[spectrum], -1)[order],
        "ionMzFromPeak": (ion_mz - np.where(found, mz[ions["peak"]], 0))[order],
        "ionHeight": np.sqrt(mirrors.stacked() / base[spectrum])[order] / HEIGHT_STEP,
        "ionPercent": 100 * ions["part"][order],
        "ionName": name[order],
    }


def _trace_columns(traces: Iterable[FragmentTraces | None]) -> dict[str, Array]:
    """Return the times of each component's traces, their heights fragment after fragment, and their peak."""
    times, heights, bounds = [], [], []
    for one in traces:
        time, intensity = (
            (one.time, one.intensity) if one else (np.empty(0, np.float32), np.empty((0, 0), np.float32))
        )
        kept = slice(None, None, 1 + len(time) // (POINTS_PER_TRACE + 1))
        times.append(time[kept])
        heights.append(intensity[:, kept].ravel() / intensity.max(initial=1e-30))
        bounds.append((one.start, one.stop) if one else (0.0, 0.0))
    return {
        "traceTimeOffsets": offsets_of(list(map(len, times))),
        "traceTimeStep": np.diff(np.rint(np.concatenate(times, dtype=np.float64) / TIME_STEP), prepend=0),
        "traceHeightOffsets": offsets_of(list(map(len, heights))),
        "traceHeight": np.concatenate(heights, dtype=np.float64) / TRACE_STEP,
        "traceBounds": np.array(bounds, np.float64).ravel() / TIME_STEP,
    }


def packed(texts: dict[str, Sequence[object]], numbers: dict[str, Array]) -> str:
    """Deflate a line of JSON and then whole numbers: zigzag coded, and one byte of each at a time."""
    header = compact_json({**texts, "lengths": {name: len(values) for name, values in numbers.items()}})
    parts = [header.encode(), b"\n"]
    for values in numbers.values():
        whole = np.rint(values).astype(np.int64)
        parts.append((whole << 1 ^ whole >> 63).astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes())
    return base64.b64encode(zlib.compress(b"".join(parts), 3)).decode()
