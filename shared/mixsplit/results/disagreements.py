"""The summary's lines on how a search met its files: the windows used, and where the two disagree."""

import math
from collections.abc import Iterator

import numpy as np

from mixsplit.results.census import Census
from mixsplit.run.probing import FEWEST_MATCHES
from mixsplit.settings import DEFAULT_HALF_WINDOW, parse_window
from mixsplit.spectra.reporters import LABEL_MASSES


def window_line(census: Census) -> str:
    """Say which precursor windows were searched, and where they come from."""
    half_width, windows = (
        parse_window(census.experiment.settings.window),
        [run.windows for run in census.runs],
    )
    if half_width == math.inf:
        return "Precursor windows: open, with no precursor filter."
    stated = sum(one.count for one in windows)
    ends = min(one.width[0] for one in windows), max(one.width[1] for one in windows)
    wide = " to ".join(dict.fromkeys(f"{width:.3g}" for width in ends)) + " m/z wide"
    if half_width:
        theirs = f"; the files state isolation windows {wide}" if stated else ""
        return f"Precursor windows: {half_width:g} m/z on each side of the selected ion, as given{theirs}."
    parts = [f"the files' isolation windows, {wide}"] if stated else []
    if assumed := census.total("verdicts").sum() - stated:
        parts.append(
            f"{DEFAULT_HALF_WINDOW:g} m/z on each side of the selected ion, assumed for {assumed:,} spectra "
            "that state no isolation window (see --window)"
        )
    return f"Precursor windows: {'; '.join(parts)}."


def disagreement_lines(census: Census) -> Iterator[str]:
    """Yield a line for each thing that the spectra show and the search did not allow for."""
    yield from _labels(census)
    settings, manifest = census.experiment.settings, census.experiment.manifest
    if manifest.space.is_digested and (outside := sum(run.windows.outside_charges for run in census.runs)):
        yield (
            f"Spectra whose stated charge is outside the index's {settings.min_charge} to "
            f"{settings.max_charge}: {outside:,}. See --min-charge and --max-charge."
        )
    if outside := sum(run.windows.outside_masses for run in census.runs):
        low, high = manifest.mz_range
        yield f"Spectra whose window lies outside the searched m/z {low:.1f} to {high:.1f}: {outside:,}."
    stated, others = census.total("selected")
    if stated >= FEWEST_MATCHES and others > stated / 2:
        yield (
            f"{others / stated:.0%} of the first components differ in m/z or charge from the selected ion "
            "that the file states. Check the conversion, and the modifications searched."
        )


def _labels(census: Census) -> Iterator[str]:
    """Tell of reporter ions whose label no searched peptide carries."""
    residues = census.experiment.alphabet.residues
    searched = np.array([change.mass for residue in residues for _, change in residue.modifications])
    for label, masses in LABEL_MASSES.items():
        labelled = [run for run in census.runs if run.reporters[label] > 0.3]
        if labelled and not (np.abs(searched[:, None] - masses) < 0.01).any():
            run, more = labelled[0], f", as do {len(labelled) - 1} more runs" if labelled[1:] else ""
            yield (
                f"{run.reporters[label]:.0%} of the spectra of {run.name} show {label} reporter ions"
                f"{more}, but no searched peptide carries {label}. "
                "Check the library, or --fixed-modifications."
            )
