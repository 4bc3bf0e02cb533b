"""What the report tells of runs, proteins and traces, each within a bounded size."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.results.census import Census
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints, offsets_of
from mixsplit_plugin.report.packing import (
    POINTS_PER_TRACE,
    TIME_STEP,
    TRACE_STEP,
    compact_json,
    packed,
    rounded,
    shortened,
)

PROTEINS_BYTES = 2_000_000
MOST_RUN_COLUMNS = 8
MOST_CURVE_POINTS = 20_000
LOG_STEP = 1e-4
"""Sizes are stored in these steps of their logarithm."""


def fitting(rows: Iterable[list[Any]], room: int) -> list[list[Any]]:
    """Return as many rows as fit into so many bytes."""
    kept = []
    for row in rows:
        if (room := room - len(compact_json(row)) - 1) < 0:
            break
        kept.append(row)
    return kept


def run_rows(census: Census, quantities: Quantities) -> list[dict[str, Any]]:
    """Return a row of the table of runs for each run. None stands for what is not known."""
    experiment, rows = census.experiment, []
    for number, (run, measured) in enumerate(zip(census.runs, quantities.runs, strict=True)):
        found = quantities.precursors(number)
        has_area = np.isfinite(found.area) & ~quantities.ions.are_decoys(found.ion)
        calibration = max(experiment.calibrations[number], key=lambda one: one.matches)
        is_measured = calibration.suggested is not None and experiment.settings.recalibrate
        in_ms1, as_selected = measured.mass_shift_ppm, calibration.shift.precursor_ppm or None
        rows.append(
            {
                "name": run.name,
                "spectra": run.verdicts.sum(),
                "psms": run.accepted.sum(),
                "single": run.verdicts[1],
                "mixture": run.verdicts[2],
                "quantified": has_area.sum(),
                "transferred": (has_area & found.is_transferred).sum(),
                "precursor_ppm": as_selected if np.isnan(in_ms1) else in_ms1,
                "fragment_ppm": calibration.shift.fragments.at(np.array(500.0)) / 500e-6
                if is_measured
                else None,
                "width": np.nanmedian(found.width[has_area]) if has_area.any() else None,
                "factor": quantities.factors[number] if has_area.any() else None,
            }
        )
    return rows


def time_curves(census: Census) -> list[dict[str, Any]]:
    """Return the curve of each run that has one, with some of its matches; times are in minutes."""
    curves, most = [], max(MOST_CURVE_POINTS // len(census.runs), 10)
    for number, run in enumerate(census.runs):
        if curve := census.experiment.scoring.time_curve(number):
            step = -(-len(curve.points.measured) // most)
            line = rounded(curve.line.measured / 60, 5), rounded(curve.line.expected, 4)
            points = rounded(curve.points.measured[::step] / 60, 5), rounded(curve.points.expected[::step], 4)
            curves.append(
                {"run": run.name, "isPredicted": curve.is_predicted, "line": line, "points": points}
            )
    return curves


def protein_rows(table: dict[str, Array], amounts: Floats32) -> list[list[Any]]:
    """Return the best groups that fit, each with its quantities or, for many runs, their median and CV."""
    seen = np.isfinite(amounts).sum(axis=0)
    if len(amounts) > MOST_RUN_COLUMNS:
        median = np.full(len(seen), np.nan)
        median[seen > 0] = np.nanmedian(amounts[:, seen > 0], axis=0)
        amounts = np.array([seen, median, variations(amounts)])
    rows = zip(
        map(shortened, table["proteins"]),
        map(shortened, table["gene"]),
        table["sequences"].tolist(),
        table["matches"].tolist(),
        rounded(table["q_value"], 2),
        map(rounded, amounts.T),
        strict=True,
    )
    return fitting(map(list, rows), PROTEINS_BYTES)


def variations(amounts: Floats32) -> Floats:
    """Return the coefficient of variation of each column, or NaN if fewer than two runs have it."""
    seen = np.isfinite(amounts).sum(axis=0)
    mean = np.nansum(amounts, axis=0, dtype=np.float64) / seen.clip(1)
    squares = sum(np.nan_to_num(row - mean) ** 2 for row in amounts)
    return np.where(seen > 1, np.sqrt(squares / (seen - 1).clip(1)) / mean.clip(1e-30), np.nan)


def traces(quantities: Quantities) -> dict[str, Any] | None:
    """Return the ions whose traces were kept, and those traces packed; `traces.js` reads both."""
    drawn = np.unique(np.concatenate([run.drawn.get().ion for run in quantities.runs]))
    if not len(drawn := drawn[~quantities.ions.are_decoys(drawn)]):
        return None
    experiment, entry = quantities.experiment, quantities.ions.entry[drawn]
    columns, entries = np.searchsorted(quantities.accepted, drawn), experiment.catalogue.entries.take(entry)
    amounts, is_transferred = quantities.of_ions[:, columns], quantities.is_transferred[:, columns]
    rows = zip(
        range(len(drawn)),
        (peptide.proforma for peptide in experiment.peptides(entry)),
        entries.charge.tolist(),
        (shortened(";".join(names)) for names in entries.proteins()),
        np.isfinite(amounts).sum(axis=0).tolist(),
        is_transferred.sum(axis=0).tolist(),
        rounded(np.nanmedian(amounts, axis=0)),
        rounded(variations(amounts), 2),
        strict=True,
    )
    parts = [_run_traces(quantities, number, drawn) for number in range(len(quantities.runs))]
    numbers = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    numbers["logQuantity"] = np.log(np.nan_to_num(amounts.ravel(), nan=1)) / LOG_STEP
    is_target = ~quantities.ions.are_decoys(quantities.accepted)
    return {
        "rows": fitting(map(list, rows), 2 * PROTEINS_BYTES),
        "count": len(drawn),
        "total": int((np.isfinite(quantities.of_ions).any(axis=0) & is_target).sum()),
        "logStep": LOG_STEP,
        "packed": packed({}, numbers | {"isTransferred": is_transferred.ravel().astype(np.int8)}),
    }


def _run_traces(quantities: Quantities, number: int, drawn: Ints) -> dict[str, Array]:
    """Return a trace for each of the ions ``drawn``, thinned to at most `POINTS_PER_TRACE` points."""
    kept = quantities.runs[number].drawn.get()
    rows = np.flatnonzero(np.isin(kept.ion, drawn))
    found, places = kept.traces.take(rows), np.searchsorted(drawn, kept.ion[rows])
    sizes, (counts, tops) = np.diff(found.point_offsets), np.zeros((2, len(drawn)))
    trace = np.repeat(np.arange(len(found)), sizes)
    is_kept = (np.arange(len(trace)) - found.point_offsets[trace]) % -(-sizes[trace] // POINTS_PER_TRACE) == 0
    trace, signal = places[trace[is_kept]], found.signal[is_kept] * quantities.factors[number]
    np.add.at(counts, trace, 1)
    np.maximum.at(tops, trace, signal)
    tops[tops == 0] = 1
    time_steps = np.diff(np.rint(found.time[is_kept] / TIME_STEP), prepend=0)
    starts = offsets_of(counts.astype(np.int64))[places]
    time_steps[starts] = np.rint(found.time[is_kept][starts] / TIME_STEP)
    return {
        "points": counts,
        "logTop": np.log(tops) / LOG_STEP,
        "timeStep": time_steps,
        "height": signal / tops[trace] / TRACE_STEP,
    }
