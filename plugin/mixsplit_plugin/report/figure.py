"""One spectrum as a figure for print: its peptides, the observed peaks, and the fitted library spectra."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mixsplit.chemistry.peptide import Peptide
from mixsplit.formats.outputs import atomic
from mixsplit.results.mirror import ISOTOPE, MAIN, IonName, Mirrors
from mixsplit.results.redraw import Redrawn
from mixsplit.runtime.arrays import Floats
from mixsplit_plugin.console import one_line
from mixsplit_plugin.report.style import COLOURS, MUTED, UNEXPLAINED, house_style, save_figure

# Lengths are in points. The width is that of a journal's page, 180 mm.
_WIDTH, _LEFT, _RIGHT, _BOTTOM, _PLOT, _TITLE, _ROW = 510.0, 40.0, 16.0, 30.0, 230.0, 20.0, 22.0
_LABEL_SIZE, _LETTER_WIDTH, _LABEL_HEIGHT, _LIFTS = 6.5, 3.9, 7.5, 10
_LABEL_BOX = {"facecolor": "white", "linewidth": 0, "pad": 0}
_LONGEST_TITLE = 110


@dataclass(frozen=True)
class _Label:
    name: IonName
    mz: float
    height: float
    colour: str


def write_figure(path: Path, drawn: Redrawn, root_scale: bool, title: str | None) -> None:
    """Write SVG, PNG or PDF, as the name says. A ``title`` of None names the spectrum."""
    with house_style(), atomic(path) as temporary:
        figure = _figure(drawn, root_scale, one_line(drawn.title if title is None else title))
        save_figure(figure, temporary, path.suffix, one_line(drawn.provenance))


def _figure(drawn: Redrawn, root_scale: bool, title: str) -> Figure:
    mirrors = drawn.mirrors
    top = _BOTTOM + _PLOT + _ROW * len(mirrors.peptides) + 6
    height = top + (_TITLE if title else 2)
    figure = Figure(figsize=(_WIDTH / 72, height / 72))
    axes = figure.add_axes((_LEFT / _WIDTH, _BOTTOM / height, 1 - (_LEFT + _RIGHT) / _WIDTH, _PLOT / height))
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(0, height))
    page.set_axis_off()
    page.text(
        _LEFT, top + 6, title if len(title) <= _LONGEST_TITLE else f"…{title[-_LONGEST_TITLE:]}", color=MUTED
    )

    distinct, places = mirrors.names()
    names = [distinct[place] for place in places]
    step = min(11.0, 230 / max(len(peptide.sequence) for peptide in mirrors.peptides))
    indent = _LEFT + step * max(len(peptide.sequence) for peptide in mirrors.peptides) + 10
    for number, (peptide, facts) in enumerate(zip(mirrors.peptides, drawn.facts, strict=True)):
        seen = np.flatnonzero((mirrors.ions["component"] == number) & (mirrors.ions["peak"] >= 0))
        y = top - _ROW * (number + 0.5)
        _ladder(page, peptide, [names[ion] for ion in seen], y, step, _colour(number))
        sites = one_line(_sites(peptide))
        page.text(indent, y + 4.5 * bool(sites), facts, va="center_baseline", fontsize=7.5)
        if sites:
            page.text(indent, y - 4.5, sites, va="center_baseline", fontsize=6.5, color=MUTED)
    _mirror(axes, mirrors, names, 0.5 if root_scale else 1.0)
    return figure


def _colour(component: int) -> str:
    return COLOURS[component % len(COLOURS)]


def _sites(peptide: Peptide) -> str:
    letters = ["N-term", *(f"{letter}{n}" for n, letter in enumerate(peptide.sequence, 1)), "C-term"]
    return ", ".join(f"{letters[site + 1]} {change}" for site, change in peptide.modifications)


def _ladder(
    page: Axes, peptide: Peptide, seen: Sequence[IonName], y: float, step: float, colour: str
) -> None:
    """Write the sequence, with a mark at each bond that a y ion (above) or a b ion (below) shows."""
    length = len(peptide.sequence)
    modified = {min(max(site, 0), length - 1) for site, _ in peptide.modifications}
    font = {"ha": "center", "color": colour, "fontsize": 0.8 * step, "fontweight": "bold"}
    for site, letter in enumerate(peptide.sequence):
        text = letter.lower() if site in modified else letter
        page.text(_LEFT + step * (site + 0.5), y - 0.28 * step, text, font)
    for series, size in sorted({(name.series, name.size) for name in seen if name.series}):
        x, side = (_LEFT + step * size, -1) if series == "b" else (_LEFT + step * (length - size), 1)
        page.plot([x, x, x + side * step / 3], [y, y + side * 5, y + side * 7.5], color=colour, linewidth=0.6)


def _mirror(axes: Axes, mirrors: Mirrors, names: list[IonName], power: float) -> None:
    ions, mz, base = (
        mirrors.ions,
        mirrors.spectra.mz.astype(np.float64),
        float(mirrors.spectra.intensity.max()),
    )
    found, listed = ions["peak"] >= 0, ions["fitted"] > 0
    observed = (mirrors.spectra.intensity.astype(np.float64) / base) ** power
    fitted = (mirrors.stacked() / base) ** power
    colours = np.array([_colour(component) for component in ions["component"]])
    shown = np.r_[mz, ions["mz"][ions["fitted"] > 0.02 * base]]
    margin, depth = 0.03 * np.ptp(shown) + 5, max(fitted.max(initial=0), 0.25)
    axes.set(xlim=(shown.min() - margin, shown.max() + margin), ylim=(-depth - 0.13, 1.15))

    is_left = ~np.isin(np.arange(len(mz)), ions["peak"])
    axes.vlines(mz[is_left], 0, observed[is_left], color=UNEXPLAINED, linewidth=0.5, zorder=1)
    for side, heights in ((1, observed[ions["peak"]]), (-1, fitted)):
        filled = np.zeros(len(mz))
        for component in range(len(mirrors.peptides)):
            rows = (ions["component"] == component) & found & (heights > 0)
            peak, length = ions["peak"][rows], side * ions["part"][rows] * heights[rows]
            x = mz[peak] if side > 0 else ions["mz"][rows]
            axes.vlines(x, filled[peak], filled[peak] + length, color=_colour(component), linewidth=0.9)
            filled[peak] += length
    missing = listed & ~found
    axes.vlines(
        ions["mz"][missing], 0, -fitted[missing], colors=colours[missing].tolist(), linewidth=0.9, alpha=0.35
    )
    axes.axhline(0, color=MUTED, linewidth=0.6)

    percents = np.array([5, 25, 50, 100] if power < 1 else [25, 50, 75, 100])
    levels = np.r_[-percents[(percents / 100) ** power <= depth + 0.05], 0, percents]
    axes.set_yticks(np.sign(levels) * (np.abs(levels) / 100) ** power, map(str, np.abs(levels)))
    axes.xaxis.set_major_locator(MaxNLocator(12, steps=[1, 2, 5, 10]))
    axes.set_xlabel("m/z", fontstyle="italic")
    axes.set_ylabel("Intensity (% of base peak" + (", square-root scale)" if power < 1 else ")"))
    for text, y in (("Observed", 0.575), ("Fitted", -(depth + 0.13) / 2)):
        axes.text(
            1.005, y, text, transform=axes.get_yaxis_transform(), rotation=-90, va="center", color=MUTED
        )

    above = [_Label(names[n], mz[p], observed[p], colours[n]) for n, p in enumerate(ions["peak"]) if p >= 0]
    _place_labels(axes, above, mz[~is_left], observed[~is_left], 1)
    below = [_Label(names[n], ions["mz"][n], fitted[n], colours[n]) for n in np.flatnonzero(listed)]
    _place_labels(axes, [one for one in below if one.name.kind == MAIN], ions["mz"], fitted, -1)


def _place_labels(axes: Axes, labels: list[_Label], mz: Floats, heights: Floats, side: int) -> None:
    """Label the most telling ions first, each at the nearest spot beyond its peak that is clear."""
    (low, high), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    width = _WIDTH - _LEFT - _RIGHT
    across, upward = width / (high - low), _PLOT / (top - bottom)
    room = upward * (top if side > 0 else -bottom)
    taken = [(x, x, 0.0, y) for x, y in zip((mz - low) * across, heights * upward, strict=True)]
    for label in sorted(labels, key=lambda one: (one.name.kind, -one.height)):
        x, tip, is_main = (label.mz - low) * across, label.height * upward, label.name.kind == MAIN
        if label.name.kind == ISOTOPE or (not is_main and tip < room / 10):
            continue
        half = len(label.name.text) * _LETTER_WIDTH / 2 + 1
        for lift, shift in product(
            range(_LIFTS if side > 0 and (is_main or tip > room / 5) else 1), (0, -1, 1)
        ):
            centre, near = x + shift * (half - 3), tip + 1.5 + lift * _LABEL_HEIGHT / 2
            left, right, far = centre - half, centre + half, near + _LABEL_HEIGHT
            is_hit = any(a < right and b > left and c < far and d > near for a, b, c, d in taken)
            if is_hit or far > room or left < 0 or right > width:
                continue
            taken += [(left, right, near, far), (x, x, tip, near)]
            if lift:
                axes.plot(
                    [label.mz] * 2, [label.height, near / upward], ":", color=label.colour, lw=0.4, zorder=1
                )
            spot = low + centre / across, (near + 1.5 if side > 0 else 2 - far) / upward
            font = {"color": label.colour, "size": _LABEL_SIZE, "weight": "bold" if is_main else "normal"}
            axes.text(*spot, label.name.text, font, ha="center", bbox=_LABEL_BOX, zorder=1.5)
            break
