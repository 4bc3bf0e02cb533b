"""The closing summary of a search: what was found and, where nothing was, why."""

import math
from collections.abc import Iterator

import numpy as np

from mixsplit.confidence.tail import STRAYS
from mixsplit.experiment.experiment import accept_at
from mixsplit.results.census import FIRST, LATER, Census
from mixsplit.results.disagreements import disagreement_lines, window_line
from mixsplit.run.calibration import Calibration
from mixsplit.run.probing import FEWEST_MATCHES
from mixsplit.runtime.listing import first_few
from mixsplit.settings import SearchSettings, parse_tolerance

_KINDS = {FIRST: "first", LATER: "later"}


def summary_lines(census: Census) -> list[str]:
    """Return the summary, one statement a line: the `count_lines`, and then the `remark_lines`."""
    return [*count_lines(census), *remark_lines(census)]


def count_lines(census: Census) -> list[str]:
    """Say what was found, and how much of it in mixtures."""
    totals, (unmatched, single, mixture) = census.totals, census.total("verdicts").tolist()
    widths = [run.peak_width for run in census.runs if run.peak_width is not None]
    runs, matches = _count(len(census.runs), "run"), _count(totals.psms, "PSM")
    if len(widths) == len(census.runs):
        matches = _count(totals.psms, "precursor") + " (summed over runs)" * (len(widths) > 1)
    elif widths:
        matches += " and DIA precursors"
    found = [matches, _count(totals.peptides, "peptide")]
    found += [_count(totals.proteins, "protein group")] * bool(totals.named_proteins)
    lines, total = [f"At {_percent(census)} FDR: {', '.join(found)}."], unmatched + single + mixture
    spectra = f"{total:,} spectra" if total != 1 else "1 spectrum"
    if widths:
        wide = " to ".join(dict.fromkeys(f"{width:.1f}" for width in (min(widths), max(widths))))
        whose = "DIA" if len(widths) == len(census.runs) else f"{len(widths)} of them DIA"
        return [*lines, f"{spectra} in {runs}, {whose}; peaks are {wide} s wide at half height."]
    lines.append(f"{spectra} in {runs}: {single:,} single, {mixture:,} mixture, {unmatched:,} no match.")
    if totals.in_mixtures:
        lines.append(
            f"Mixtures gave {totals.in_mixtures:,} of the PSMs. {totals.later:,} were behind a spectrum's "
            f"best match, and {_count(totals.only_later, 'peptide')} showed only there."
        )
    return lines


def remark_lines(census: Census) -> list[str]:
    """Say how the spectra were searched, and what went wrong."""
    experiment = census.experiment
    return [
        *_shortfall_lines(census),
        *(f"Left out a damaged run: {fault}" for fault in experiment.faults),
        window_line(census),
        *_calibration_lines(census),
        *experiment.scoring.remarks(experiment.names),
        *_diagnosis(census),
        *(f"{experiment.manifest.space.label}: {line}" for line in experiment.manifest.skipped),
        *(f"Spectra: {line}" for line in census.skips().lines()),
        *disagreement_lines(census),
    ]


def detail_lines(census: Census) -> list[str]:
    """Return what only the log file and the report's details tell."""
    return list(_pair_lines(census))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _percent(census: Census) -> str:
    return f"{100 * accept_at(census.experiment.settings):g}%"


def _shortfall_lines(census: Census) -> Iterator[str]:
    """Explain a zero that stands beside accepted PSMs."""
    totals, fdr = census.totals, accept_at(census.experiment.settings)
    levels = {
        "peptide": (totals.named_peptides, totals.peptides),
        "protein group": (totals.named_proteins, totals.proteins),
    }
    if named := [_count(count, noun) for noun, (count, passed) in levels.items() if count and not passed]:
        yield (
            f"The matches name {' and '.join(named)}: too few to show {_percent(census)} FDR at that level, "
            f"which takes {_needed(fdr)}. The tables list them with their q-values."
        )


def _pair_lines(census: Census) -> Iterator[str]:
    tt, td, dt, dd = census.total("pairs")
    if tt:
        yield (
            f"Pairs that pass (T target, D decoy): TT {tt:,}, TD {td:,}, DT {dt:,}, DD {dd:,}; estimated FDR "
            f"{max(td + dt - dd, 0) / tt:.2%} of pairs, {(td + dt) / (2 * tt):.2%} of their peptides."
        )


def _calibration_lines(census: Census) -> Iterator[str]:
    """Yield a line for the analysers of each resolution; if there are several lines, each names its runs."""
    kinds: dict[tuple[bool, bool], list[tuple[str, Calibration]]] = {}
    for run, calibrations in zip(census.runs, census.experiment.calibrations, strict=True):
        for analyser, one in zip(run.analysers, calibrations, strict=True):
            name = f"{run.name} ({'high' if analyser.is_sharp else 'low'} resolution)"
            kinds.setdefault((analyser.is_sharp, one.suggested is None), []).append((name, one))
    for members in kinds.values():
        names, calibrations = [name for name, _ in members], [one for _, one in members]
        whose = f" for {first_few(names)}"
        yield _calibration_line(calibrations, whose if len(kinds) > 1 else "", census.experiment.settings)


def _calibration_line(calibrations: list[Calibration], whose: str, settings: SearchSettings) -> str:
    is_given = parse_tolerance(settings.fragment_tolerance) is not None
    used = sorted((one.tolerance for one in calibrations), key=lambda tolerance: tolerance.at(500))
    line = f"Fragment tolerance {' to '.join(dict.fromkeys([str(used[0]), str(used[-1])]))}"
    if calibrations[0].suggested is None:
        origin = "as given" if is_given else "a guess from the spacing of peaks"
        return f"{line} ({origin}){whose}; too few matches to measure it."
    origin = "as given" if is_given else f"measured on {sum(one.matches for one in calibrations):,} matches"
    line += f" ({origin}){whose}"
    if not settings.recalibrate:
        return line + "."
    fragments = [float(one.shift.fragments.at(np.array(500.0))) / 500e-6 for one in calibrations]
    line += f"; corrected errors of {_span(fragments)} ppm in fragments at m/z 500"
    if any(precursors := [one.shift.precursor_ppm for one in calibrations]):
        line += f" and {_span(precursors)} ppm in precursors"
    return line + "."


def _span(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:+.1f}" for value in (min(values), max(values))))


def _diagnosis(census: Census) -> Iterator[str]:
    """Yield the likely causes of an empty or a poor result."""
    experiment = census.experiment
    misfits = {
        one.suggested.is_fine: one.suggested
        for ours in experiment.calibrations
        for one in ours
        if one.suggested and not 1 / 3 < one.tolerance.at(500) / one.suggested.at(500) < 8
    }
    for suggested in misfits.values():
        yield (
            f"The fragment tolerance looks wrong: the errors of confident matches call for {suggested}. "
            "Try --fragment-tolerance auto."
        )
    if not census.is_found.any() and not census.total("has_candidates"):
        (low, high), spans = experiment.manifest.mz_range, [run.windows.span for run in census.runs]
        yield (
            "Nothing passed: there is no library entry in the precursor windows, or none with a matching "
            f"peak. The windows span m/z {np.min(spans):.1f} to {np.max(spans):.1f}, "
            f"the library {low:.1f} to {high:.1f}. Check the library, or try a wider --window."
        )
        return
    for kind in _KINDS:
        contests = [run.contests[kind] for run in census.runs]
        if any(one.tried for one in contests) and not any(one.accepted for one in contests):
            best_decoy = max(one.best_decoy for one in contests)
            yield _why_none(census, kind, sum(int((one.leading > best_decoy).sum()) for one in contests))


def _needed(fdr: float) -> str:
    if not fdr:
        return "more targets than any search has"
    return f"{math.ceil(STRAYS / fdr):,} to {math.ceil(1 / fdr):,} targets clear of the decoys"


def _why_none(census: Census, kind: int, ahead: int) -> str:
    fdr = accept_at(census.experiment.settings)
    whose = " of MixSplit's own" if census.total("upstream") else ""
    line = (
        f"No {_KINDS[kind]} component{whose} passed: too few targets for this FDR. "
        f"An FDR of {fdr:g} takes {_needed(fdr)}, and {ahead:,} score above all of them."
    )
    if ahead >= FEWEST_MATCHES:
        return f"{line} Search more runs in one call, or try --fdr {math.ceil(100 / ahead) / 100:g}."
    return f"{line} {census.experiment.manifest.space.advice}" if kind == FIRST else line
