"""The closing summary of a search: what was found and, where nothing was, why."""

import math
from dataclasses import replace

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.results.disagreements import disagreement_lines, window_line
from mixsplit.run.calibration import Calibration, Shift
from mixsplit.run.loading import Runs
from mixsplit.run.probing import FEWEST_MATCHES
from mixsplit.runtime.arrays import Bools
from mixsplit.settings import parse_tolerance


def summary_lines(experiment: Experiment) -> list[str]:
    """Return the summary, one statement a line."""
    columns, accepted, runs = experiment.columns, experiment.accepted, experiment.runs
    is_first = columns["component"] == 1
    unmatched, single, mixture = np.bincount(experiment.verdicts, minlength=3)
    sequences = set(columns["sequence"][accepted])
    only_later = sequences - set(columns["sequence"][accepted & is_first])
    lines = [
        f"{len(runs.spectra):,} spectra in {len(runs.paths)} run(s): {single:,} single, {mixture:,} mixture, "
        f"{unmatched:,} no match at q <= {accept_at(experiment.settings):g}.",
        f"{(accepted & is_first).sum():,} first and {(accepted & ~is_first).sum():,} later components; "
        f"{len(sequences):,} sequences, {len(only_later):,} of them only as later components.",
        *_protein_lines(experiment),
        window_line(runs, experiment.settings.window),
        *_calibration_lines(experiment),
    ]
    pairs = pair_counts(experiment)
    if pairs["TT"]:
        counts = ", ".join(f"{name} {count:,}" for name, count in pairs.items())
        mixtures = max(pairs["TD"] + pairs["DT"] - pairs["DD"], 0) / pairs["TT"]
        peptides = (pairs["TD"] + pairs["DT"]) / (2 * pairs["TT"])
        lines.append(
            f"Pairs that pass (T target, D decoy): {counts}; estimated FDR {mixtures:.2%} of pairs, "
            f"{peptides:.2%} of their peptides."
        )
    for kind, rows, reason in zip(
        ("first", "later"), (is_first, ~is_first), experiment.confidence.fallbacks, strict=True
    ):
        if reason and (rows & (columns["source"] != "upstream")).any():
            lines.append(f"The {kind} components have the fixed score, not a learned one: {reason}.")
    source = experiment.manifest.space.label
    skipped = [f"{source}: {line}" for line in experiment.manifest.skipped] + [
        f"Spectra: {line}" for line in runs.skips.lines()
    ]
    return [*lines, *_diagnosis(experiment, is_first), *skipped, *disagreement_lines(experiment)]


def pair_counts(experiment: Experiment) -> dict[str, int]:
    """Count the first and second components that both pass, by which of them are targets or decoys."""
    columns = experiment.columns
    second = np.flatnonzero(
        (columns["component"] == 2) & (columns["q_value"] <= accept_at(experiment.settings))
    )
    kinds = np.bincount(2 * columns["is_decoy"][second - 1] + columns["is_decoy"][second], minlength=4)
    return dict(zip(("TT", "TD", "DT", "DD"), kinds.tolist(), strict=True))


def _protein_lines(experiment: Experiment) -> list[str]:
    groups, fdr = experiment.protein_groups, accept_at(experiment.settings)
    found = np.setdiff1d(groups.of_match[experiment.accepted], NO_GROUP)
    passed = (groups.q_value[found] <= fdr).sum()
    line = f"{len(found):,} protein groups hold them, {passed:,} at a protein q-value <= {fdr:g}."
    return [line] if len(found) else []


def _calibration_lines(experiment: Experiment) -> list[str]:
    """Return a line for each family of analysers; if there are several, it names its runs."""
    families: dict[Calibration, list[int]] = {}
    for number, calibration in enumerate(experiment.calibrations):
        families.setdefault(replace(calibration, shift=Shift()), []).append(number)
    return [
        _calibration_line(experiment, members, _whose(experiment.runs, members) if len(families) > 1 else "")
        for members in families.values()
    ]


def _whose(runs: Runs, members: list[int]) -> str:
    analysers = [runs.analysers[number] for number in members]
    names = [f"{runs.names[one.run]} ({'high' if one.is_sharp else 'low'} resolution)" for one in analysers]
    return f" for {', '.join(names[:3])}" + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _calibration_line(experiment: Experiment, members: list[int], whose: str) -> str:
    calibration = experiment.calibrations[members[0]]
    is_given = parse_tolerance(experiment.settings.fragment_tolerance) is not None
    line = f"Fragment tolerance {calibration.tolerance}"
    if calibration.suggested is None:
        origin = "as given" if is_given else "a guess from the spacing of peaks"
        return f"{line} ({origin}){whose}; too few matches to measure it."
    origin = "as given" if is_given else f"measured on {calibration.matches:,} matches"
    line += f" ({origin}){whose}"
    if not experiment.settings.recalibrate:
        return line + "."
    shifts = [experiment.calibrations[number].shift for number in members]
    fragments = [float(shift.fragments.at(np.array(500.0))) / 500e-6 for shift in shifts]
    line += f"; corrected errors of {_span(fragments)} ppm in fragments at m/z 500"
    if any(precursors := [shift.precursor_ppm for shift in shifts]):
        line += f" and {_span(precursors)} ppm in precursors"
    return line + "."


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:+.1f}" for value in (min(values), max(values))))


def _diagnosis(experiment: Experiment, is_first: Bools) -> list[str]:
    """Return the likely causes of an empty or a poor result."""
    spectra, lines = experiment.runs.spectra, []
    for used, suggested in dict.fromkeys((one.tolerance, one.suggested) for one in experiment.calibrations):
        if suggested and not 1 / 3 < used.at(500) / suggested.at(500) < 8:
            lines.append(
                f"The fragment tolerance looks wrong: the errors of confident matches call for "
                f"{suggested}. Try --fragment-tolerance auto."
            )
    if not experiment.accepted.any() and not (experiment.findings.components["candidates"] > 0).any():
        low, high = experiment.manifest.mz_range
        return [
            *lines,
            "Nothing passed: there is no library entry in the precursor windows, or none with a matching "
            f"peak. The windows span m/z {spectra.window_low.min():.1f} to {spectra.window_high.max():.1f}, "
            f"the library {low:.1f} to {high:.1f}. Check the library, or try a wider --window.",
        ]
    is_ours = experiment.columns["source"] != "upstream"
    if (is_first & is_ours).any() and not (experiment.accepted & is_first & is_ours).any():
        lines.append(_why_none(experiment, is_first & is_ours, "first"))
    if (
        experiment.accepted.any()
        and (~is_first).any()
        and not (experiment.accepted & ~is_first & is_ours).any()
    ):
        in_play = np.roll(experiment.accepted, 1) & (experiment.columns["component"] == 2) & is_ours
        lines.append(_why_none(experiment, in_play, "later"))
    return lines


def _why_none(experiment: Experiment, rows: Bools, kind: str) -> str:
    score, is_decoy = experiment.columns["score"][rows], experiment.columns["is_decoy"][rows]
    ahead = int((score > score[is_decoy].max(initial=-np.inf)).sum())
    fdr = accept_at(experiment.settings)
    needed = f"at least {math.ceil(1 / fdr):,} targets" if fdr else "more targets than any search has"
    whose = " of MixSplit's own" if (experiment.columns["source"] == "upstream").any() else ""
    line = (
        f"No {kind} component{whose} passed: too few targets for this FDR. "
        f"An FDR of {fdr:g} takes {needed}, and {ahead:,} score above every decoy."
    )
    if ahead >= FEWEST_MATCHES:
        return f"{line} Search more runs in one call, or try --fdr {math.ceil(100 / ahead) / 100:g}."
    return f"{line} {experiment.manifest.space.advice}" if kind == "first" else line
