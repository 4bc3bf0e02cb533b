"""The summary's lines on how a search met its files: the windows used, and where the two disagree."""

import math

import numpy as np

from mixsplit.experiment.experiment import Experiment
from mixsplit.library.alphabet import Alphabet
from mixsplit.run.loading import Runs
from mixsplit.run.probing import FEWEST_MATCHES
from mixsplit.runtime.arrays import Floats
from mixsplit.settings import DEFAULT_HALF_WINDOW, parse_window
from mixsplit.spectra.table import Spectra

_REPORTER_IONS = {
    "TMT": (126.128, 127.128, 128.131, 129.135, 130.138, 131.141),
    "iTRAQ": (114.111, 115.108, 116.111, 117.115),
}
_LABEL_MASSES = {"TMT": (224.152, 225.156, 229.163, 295.190, 304.207), "iTRAQ": (144.102, 304.205)}
_SAMPLE = 500


def window_line(runs: Runs, window: str) -> str:
    """Say which precursor windows were searched, and where they come from."""
    half_width, widths = parse_window(window), runs.isolation_width[np.isfinite(runs.isolation_width)]
    if half_width == math.inf:
        return "Precursor windows: open, with no precursor filter."
    if half_width:
        stated = f"; the files state isolation windows {_range(widths)} m/z wide" if len(widths) else ""
        return f"Precursor windows: {half_width:g} m/z on each side of the selected ion, as given{stated}."
    parts = [f"the files' isolation windows, {_range(widths)} m/z wide"] if len(widths) else []
    if assumed := len(runs.spectra) - len(widths):
        parts.append(
            f"{DEFAULT_HALF_WINDOW:g} m/z on each side of the selected ion, assumed for {assumed:,} spectra "
            "that state no isolation window (see --window)"
        )
    return f"Precursor windows: {'; '.join(parts)}."


def disagreement_lines(experiment: Experiment) -> list[str]:
    """Return a line for each thing that the spectra show and the search did not allow for."""
    return [line for tell in (_labels, _charges, _masses, _selected_ions) for line in tell(experiment)]


def _range(values: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def _labels(experiment: Experiment) -> list[str]:
    """Tell of reporter ions whose label no searched peptide carries."""
    residues = Alphabet.from_json(experiment.manifest.alphabet).residues
    searched = np.array([change.mass for residue in residues for _, change in residue.modifications])
    lines = []
    for run, name in enumerate(experiment.runs.names):
        rows = np.flatnonzero(experiment.runs.run == run)
        sample = experiment.runs.spectra.take(rows[:: 1 + len(rows) // _SAMPLE])
        for label, reporters in _REPORTER_IONS.items():
            share = _share_with(sample, np.array(reporters))
            if share > 0.3 and not (np.abs(searched[:, None] - _LABEL_MASSES[label]) < 0.01).any():
                lines.append(
                    f"{share:.0%} of the spectra of {name} show {label} reporter ions, but no searched "
                    f"peptide carries {label}. Check the library, or --fixed-modifications."
                )
    return lines


def _share_with(spectra: Spectra, reporters: Floats) -> float:
    """Return the share of spectra that have nearly all of these peaks."""
    spectrum = np.repeat(np.arange(len(spectra)), np.diff(spectra.peak_offsets))
    present = sum(
        np.bincount(spectrum[np.abs(spectra.mz - mz) < 0.008], minlength=len(spectra)) > 0 for mz in reporters
    )
    return float(np.mean(present >= 0.8 * len(reporters)))


def _charges(experiment: Experiment) -> list[str]:
    """Tell of the spectra whose selected ions an index cannot hold."""
    low, high, stated = (
        experiment.settings.min_charge,
        experiment.settings.max_charge,
        experiment.runs.spectra.charges,
    )
    outside = int(((stated != 0) & (stated & (2 << high) - (1 << low) == 0)).sum())
    if not experiment.manifest.space.is_digested or not outside:
        return []
    return [
        f"Spectra whose stated charge is outside the index's {low} to {high}: {outside:,}. "
        "See --min-charge and --max-charge."
    ]


def _masses(experiment: Experiment) -> list[str]:
    (low, high), spectra = experiment.manifest.mz_range, experiment.runs.spectra
    outside = int(((spectra.window_high < low) | (spectra.window_low > high)).sum())
    line = f"Spectra whose window lies outside the searched m/z {low:.1f} to {high:.1f}: {outside:,}."
    return [line] if outside else []


def _selected_ions(experiment: Experiment) -> list[str]:
    """Tell if the peptides found are mostly not the ions that the files say were selected."""
    is_found = experiment.accepted & (experiment.columns["component"] == 1)
    spectrum = experiment.findings.components["spectrum"][is_found]
    has_ion = experiment.runs.spectra.charges[spectrum] != 0
    off_by = experiment.columns["precursor_error_ppm"] * 1e-6 * experiment.columns["peptide_mz"]
    is_other = ~(np.abs(off_by[is_found][has_ion]) < 0.2)
    if len(is_other) < FEWEST_MATCHES or is_other.mean() <= 0.5:
        return []
    return [
        f"{is_other.mean():.0%} of the first components differ in m/z or charge from the selected ion that "
        "the file states. Check the conversion, and the modifications searched."
    ]
