"""An alignment as a figure for print: the mass patterns over the spectrum, and the null distribution."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixsplit.chemistry.peptide import PROTON, WATER
from mixsplit.formats.outputs import atomic
from mixsplit.runtime.progress import Progress, silent
from mixsplit.unrestricted.ladders import NAT
from mixsplit.unrestricted.peptides import Fragment, Reading
from mixsplit.unrestricted.result import AlignResult, Reported, reported_alignments
from mixsplit.unrestricted.verdicts import Verdict
from mixsplit_plugin.console import one_line
from mixsplit_plugin.report.style import COLOURS, INK, MUTED, UNEXPLAINED, house_style, save_figure

_SIZE = (180 / 25.4, 3.1)  # In inches: the width of a journal's page.
_COLOUR = {"y": COLOURS[1], "b": COLOURS[0]}
_RULER = {"y": 136.0, "b": 120.0}  # Heights in percent of the base peak.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_LINE = 120
_CAPTION: dict[float, dict[str, Any]] = {
    0.95: {"fontweight": "bold", "size": 8.5},
    0.9: {"size": 7},
    0.855: {"size": 6.5, "color": MUTED},
}


def write_plots(result: AlignResult, path: Path, progress: Progress = silent) -> None:
    """Write a PDF with a page for each alignment, the best first, or a PNG or SVG of the best one."""
    reported, provenance = reported_alignments(result)
    reported = sorted(reported, key=lambda one: (one.cells["q_value"], one.cells["p_value"]))
    about = one_line("MixSplit {version}; proteins {library_hash}; settings {settings}".format(**provenance))
    figures = map(alignment_figure, reported) if reported else iter([_empty_figure()])
    with house_style(), atomic(path) as temporary:
        if path.suffix.lower() in (".png", ".svg"):
            save_figure(next(figures), temporary, path.suffix, about)
        else:
            with PdfPages(temporary, metadata={"Subject": about, "CreationDate": None}) as pages:
                for done, figure in enumerate(figures):
                    progress("Drawing alignments", done, len(reported))
                    pages.savefig(figure)


def alignment_figure(reported: Reported) -> Figure:
    """Draw one alignment."""
    figure = Figure(figsize=_SIZE)
    for line, (y, style) in zip(_caption(reported.cells), _CAPTION.items(), strict=True):
        text = one_line(line)
        figure.text(0.07, y, text if len(text) <= _LONGEST_LINE else text[:_LONGEST_LINE] + "…", style)
    _spectrum(figure.add_axes((0.07, 0.13, 0.66, 0.7)), reported.verdict)
    _null(figure.add_axes((0.81, 0.13, 0.18, 0.62)), reported.verdict)
    return figure


def _empty_figure() -> Figure:
    figure = Figure(figsize=_SIZE)
    figure.text(0.5, 0.5, "No alignment was accepted.", ha="center", va="center")
    return figure


def _caption(cells: dict[str, Any]) -> Iterator[str]:
    first, *others = cells["proteins"].split(";")
    yield f"{cells['sequence']}   {first[:40]}, {cells['start']} to {cells['end']}" + (
        f" (and {len(others)} more)" if others else ""
    )
    facts = [f"p = {cells['p_value']:.1g}", f"q = {cells['q_value']:.1g}"]
    facts += [f"charge {cells['charge']}"] * bool(cells["charge"])
    for name, label in (
        ("unexplained_mass", "unexplained mass"),
        ("n_terminal_mass", "N-terminus"),
        ("c_terminal_mass", "C-terminus"),
    ):
        if abs(cells[name]) >= (0.5 if "terminal" in name else 0):
            facts.append(f"{label} {cells[name]:+.3f} Da")
    yield ",  ".join(facts + ["flagged as a repeat"] * cells["is_flagged"])
    beside = f"; co-isolated with {cells['other_sequence']}" if cells["other_sequence"] else ""
    yield f"{cells['run']}, {cells['spectrum_id']}{beside}"


def _spectrum(axes: Axes, verdict: Verdict) -> None:
    mz, intensity = verdict.query.spectrum.peaks
    heights, reading = 100 * np.sqrt(intensity / intensity.max()), verdict.reading
    axes.set(xlim=(0, 1.04 * mz[-1] + 20), ylim=(0, 144))
    axes.vlines(mz, 0, heights, color=UNEXPLAINED, linewidth=0.5)
    matched = [(one, float(heights[np.abs(mz - one.mz).argmin()])) for one in reading.fragments]
    for series, colour in _COLOUR.items():
        ours = [(one, height) for one, height in matched if one.series == series]
        if ours:
            peaks = [one.mz for one, _ in ours]
            axes.vlines(peaks, 0, [height for _, height in ours], color=colour, linewidth=0.9)
            charge = Counter(one.charge for one, _ in ours).most_common(1)[0][0]
            _ruler(axes, reading, series, charge)
    _label_peaks(axes, reading, matched)
    percents = np.array([0, 5, 25, 50, 100])
    axes.set_yticks(10 * np.sqrt(percents), map(str, percents))
    axes.spines["left"].set_bounds(0, 100)
    axes.xaxis.set_major_locator(MaxNLocator(9, steps=[1, 2, 5, 10]))
    axes.set_xlabel("m/z", fontstyle="italic")
    axes.set_ylabel("Intensity (%, square-root scale)", y=0.37)


def _ruler(axes: Axes, reading: Reading, series: str, charge: int) -> None:
    """Draw the peptide's part of a mass pattern at its shift, with a bold tick at each matched point."""
    step, level, colour = (-1 if series == "y" else 1), _RULER[series], _COLOUR[series]
    start = (reading.terminal_masses[series == "y"] or 0) + WATER * (series == "y")
    points = (start + np.cumsum([0, *reading.peptide.residue_masses()[::step]])) / charge + PROTON
    cuts = np.arange(reading.place.start, reading.place.stop + 1)[::step]
    seen = [one.cut for one in reading.fragments if (one.series, one.charge) == (series, charge)]
    is_seen, right = np.isin(cuts, seen), axes.get_xlim()[1]
    axes.hlines(level, points[0], points[-1], color=colour, linewidth=0.5)
    reach = np.where(is_seen, 4, 2)
    axes.vlines(points, level - reach, level + reach, color=colour, linewidth=np.where(is_seen, 1.0, 0.5))
    axes.vlines(points[is_seen], 0, level, color=colour, linewidth=0.3, alpha=0.3, zorder=0)
    size = min(7.5, 330 * 70 / charge / right)
    for letter, middle in zip(reading.peptide.sequence[::step], (points[1:] + points[:-1]) / 2, strict=True):
        if 0 < middle < right:
            axes.text(middle, level + 2, letter, ha="center", color=colour, size=size, fontweight="bold")
    name = series + _charge_mark(charge)
    axes.text(-0.012 * right, level, name, ha="right", va="center", color=colour, fontstyle="italic")


def _label_peaks(axes: Axes, reading: Reading, matched: list[tuple[Fragment, float]]) -> None:
    """Label the strongest peaks first, each at the lowest spot above it that is clear."""
    letter = 0.011 * axes.get_xlim()[1]
    taken: list[tuple[float, float, float]] = []
    for one, height in sorted(matched, key=lambda pair: -pair[1]):
        size = one.cut - reading.place.start if one.series == "b" else reading.place.stop - one.cut
        name = f"{one.series}{size}{_charge_mark(one.charge)}"
        reach = letter * (len(name) + 0.3) / 2
        beside = [top for other, top in matched if 0 < abs(other.mz - one.mz) < reach]
        for y in np.arange(height + 1.5, min(height + 40, 108), 3.5):
            is_clear = all(abs(one.mz - x) > reach + wide or abs(y - other) > 7 for x, other, wide in taken)
            if is_clear and y > max(beside, default=0):
                taken.append((one.mz, y, reach))
                axes.text(one.mz, y + 1, name, ha="center", color=_COLOUR[one.series], size=6)
                break


def _charge_mark(charge: int) -> str:
    return f"{charge}⁺".translate(_SUPERSCRIPTS) if charge > 1 else ""


def _null(axes: Axes, verdict: Verdict) -> None:
    kind, score = verdict.ion_type, verdict.candidate.hit.score / NAT
    colour, filled = _COLOUR["by"[kind.terminus]], np.flatnonzero(kind.histogram)
    bins = np.arange(kind.null.start, max(int(score), kind.null.start + 10) + 2)
    expected = kind.null.in_bins(bins)
    low = max(kind.null.start - 10, 0)
    top = max(kind.histogram[low:].max(initial=1), expected.max())
    axes.set(yscale="log", xlim=(low, bins[-1] + 4), ylim=(min(max(expected[-1], 1e-4), 0.1), 30 * top))
    axes.plot(filled + 0.5, kind.histogram[filled], ".", color=MUTED, markersize=2.5, label="Observed")
    axes.plot(bins + 0.5, expected, color=INK, linewidth=0.8, label="Null fit")
    axes.plot([score], [1], "o", color=colour, markersize=4.5, label="This one")
    axes.minorticks_off()
    # The default labels are formulas, which the house style does not set.
    axes.yaxis.set_major_formatter(lambda count, _: "10" + f"{np.log10(count):.0f}".translate(_SUPERSCRIPTS))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper right", fontsize=6, handlelength=1.2, borderaxespad=0, labelspacing=0.3)
    axes.set_xlabel("Score")
    axes.set_ylabel(f"Alignments of ion type {kind.name}", labelpad=1)
