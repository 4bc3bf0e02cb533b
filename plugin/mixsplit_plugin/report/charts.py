"""The report's charts of a whole search."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter

from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.results.components import alphas
from mixsplit.results.excerpt import Excerpt
from mixsplit.runtime.arrays import Array, Bools, Floats
from mixsplit_plugin.report.style import COLOURS, INK, MUTED, house_style, svg_text

FIRST, LATER, PEPTIDES = COLOURS[:3]
DECOY = "#4a5560"
ERROR_SAMPLE = 1000
"""Fragment errors are those of about this many first components, and as many later ones."""
_BINS = 40
_STRONGEST = 12
_LINEAR_SCORES = 5.0


@dataclass(frozen=True)
class Chart:
    """A chart as inline SVG, which is empty if there is nothing to draw."""

    title: str
    caption: str
    svg: Markup


@dataclass(frozen=True, eq=False)
class _Marks:
    """What the charts show of each component of all runs. ``first_q`` is that of its spectrum's first."""

    score: Floats
    q_value: Floats
    first_q: Floats
    alpha: Floats
    precursor_error: Floats
    is_first: Bools
    is_decoy: Bools
    is_ours: Bools
    accepted: Bools

    @classmethod
    def of(cls, experiment: Experiment) -> "_Marks":
        runs = []
        for run in experiment.results():
            score, q, error = (
                run.confidence.score,
                run.confidence.q_value,
                run.table.components["precursor_error_ppm"],
            )
            numbers = score, q, q[np.arange(len(q)) - run.place], alphas(run).astype(np.float32), error.copy()
            runs.append((*numbers, run.place == 0, run.table.is_decoy, ~run.is_upstream, run.accepted))
        return cls(*map(np.concatenate, zip(*runs, strict=True)))


def search_charts(experiment: Experiment, verdicts: Array, is_dia: bool) -> list[Chart]:
    """Return the charts, in the page's order. ``verdicts`` has that of every spectrum."""
    marks, fdr = _Marks.of(experiment), accept_at(experiment.settings)
    is_first, is_ours, accepted = marks.is_first, marks.is_ours, marks.accepted
    errors = marks.precursor_error[accepted & is_first]
    errors = errors[np.isfinite(errors)]
    reach = max(6 * float(np.median(np.abs(errors))), 2.0) if len(errors) else 0.0
    is_near = np.abs(errors) <= reach
    corrected = "after recalibration" if experiment.settings.recalibrate else "without recalibration"
    against = "as MS1 shows them" if is_dia else f"against the selected ion, {corrected}"
    drawings: list[tuple[str, str, Callable[[Axes], bool]]] = [
        (
            "Scores of first components",
            "Where matches are wrong, targets and decoys should lie on top of each other.",
            lambda axes: _scores(axes, marks, fdr, is_first & is_ours, FIRST),
        ),
        (
            "Scores of later components",
            "In spectra whose first component passes."
            + " These have a score and an FDR of their own." * (not is_dia),
            lambda axes: _scores(axes, marks, fdr, ~is_first & is_ours & (marks.first_q <= fdr), LATER),
        ),
        (
            "Identifications against FDR",
            "Targets up to each q-value. Distinct peptides are counted by their own q-value.",
            lambda axes: _identifications(axes, experiment, marks),
        ),
        (
            "Abundance of later components",
            "Alpha is an accepted component's abundance relative to the first of its spectrum.",
            lambda axes: _alphas(axes, marks.alpha[accepted & ~is_first]),
        ),
        (
            "Fragment mass errors",
            f"The {_STRONGEST} strongest library peaks of accepted components (a sample, if there are over "
            f"{ERROR_SAMPLE:,} spectra), {corrected}. The axis spans the tolerance.",
            lambda axes: _fragment_errors(axes, experiment, verdicts),
        ),
        (
            "Precursor mass errors",
            f"Accepted first components {against}. {(~is_near).sum():,} of "
            f"{len(errors):,} lie beyond the axis, as a co-isolated peptide does.",
            lambda axes: _errors(axes, errors[is_near], np.empty(0), "ppm", reach),
        ),
    ]
    with house_style():
        return [
            Chart(title, caption, drawn_chart(draw, f"chart{n}"))
            for n, (title, caption, draw) in enumerate(drawings)
        ]


def drawn_chart(draw: Callable[[Axes], bool], name: str) -> Markup:
    """Return what ``draw`` puts on new axes as SVG, or nothing if it returns False."""
    figure = Figure(figsize=(3.6, 2.4))
    axes = figure.add_axes((0.17, 0.17, 0.79, 0.73))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    if not draw(axes):
        return Markup()
    if not axes.images:
        axes.set_ylim(bottom=0)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1.03, 0.98),
            ncols=3,
            handlelength=1.1,
            handletextpad=0.5,
            columnspacing=1.1,
        )
    text = svg_text(figure)
    # Several charts share one page, so their IDs must differ.
    return Markup(re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", text[text.index("<svg") :]))


def histograms(
    axes: Axes, series: Mapping[str, tuple[Floats, str]], edges: Floats, as_share: bool = False
) -> None:
    """Draw the first series filled and the second in outline; the outer bins take what lies beyond."""
    for number, (label, (values, colour)) in enumerate(series.items()):
        if len(values):
            counts = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / (
                len(values) if as_share else 1
            )
            is_filled = number == 0
            axes.stairs(
                counts, edges, color=colour, label=label, fill=is_filled, alpha=0.55 if is_filled else 1
            )
    axes.set_xlim(edges[0], edges[-1])


def _scores(axes: Axes, marks: _Marks, fdr: float, rows: Bools, colour: str) -> bool:
    score, is_decoy = marks.score[rows], marks.is_decoy[rows]
    if not len(score):
        return False
    passing = score[marks.accepted[rows]]
    low, high = np.percentile(score, [0.5, 99.5])
    low, high = low - 0.1, max(high, passing.min() if len(passing) else high) + 0.1
    edges = np.linspace(low, high, _BINS + 1)
    if high > 10 * _LINEAR_SCORES:  # The fixed score's long tail would squeeze the decoys into a bin or two.
        low, high = np.arcsinh([low / _LINEAR_SCORES, high / _LINEAR_SCORES])
        edges = _LINEAR_SCORES * np.sinh(np.linspace(low, high, _BINS + 1))
        axes.set_xscale("asinh", linear_width=_LINEAR_SCORES)
        axes.set_xticks([-100, -30, -10, 0, 10, 30, 100, 300, 1000])
        axes.xaxis.set_major_formatter("{x:.0f}")
        axes.xaxis.set_minor_locator(NullLocator())
    histograms(axes, {"Targets": (score[~is_decoy], colour), "Decoys": (score[is_decoy], DECOY)}, edges)
    if len(passing):
        _mark_fdr(axes, passing.min(), f"{100 * fdr:g}% FDR")
    axes.set(xlabel="Score", ylabel="Components")
    return True


def _mark_fdr(axes: Axes, x: float, label: str | None) -> None:
    axes.axvline(x, color=INK, linewidth=0.7, linestyle=(0, (3, 2)), label=label)


def _identifications(axes: Axes, experiment: Experiment, marks: _Marks) -> bool:
    catalogue, fdr = experiment.catalogue, accept_at(experiment.settings)
    is_target, is_first = ~marks.is_decoy, marks.is_first
    _, peptides = np.unique(catalogue.peptide, return_index=True)
    levels = np.linspace(0, min(max(0.05, 2 * fdr), 1), 501)
    for label, q, colour in (
        ("First", marks.q_value[is_target & is_first], FIRST),
        ("Later", marks.q_value[is_target & ~is_first], LATER),
        ("Distinct peptides", catalogue.peptide_q[peptides[~catalogue.entries.is_decoy[peptides]]], PEPTIDES),
    ):
        counts = np.searchsorted(np.sort(q), levels, "right")
        axes.step(levels, counts, where="post", color=colour, label=label, linewidth=1.4, clip_on=False)
    _mark_fdr(axes, fdr, None)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(
        xlabel="FDR", ylabel="Identifications", xlim=(0, levels[-1]), ylim=(0, max(axes.get_ylim()[1], 1))
    )
    return bool(is_target.any())


def _alphas(axes: Axes, alpha: Floats) -> bool:
    histograms(axes, {"_alpha": (alpha, LATER)}, np.geomspace(0.01, 10, 31))
    axes.set(xscale="log", xlabel="Alpha", ylabel="Components")
    axes.set_xticks([0.01, 0.03, 0.1, 0.3, 1, 3, 10], ["≤ 0.01", "0.03", "0.1", "0.3", "1", "3", "≥ 10"])
    axes.xaxis.set_minor_locator(NullLocator())
    return bool(len(alpha))


def _fragment_errors(axes: Axes, experiment: Experiment, verdicts: Array) -> bool:
    if not len(spectra := np.flatnonzero(verdicts)):
        return False
    excerpt = Excerpt.of(experiment, spectra[:: -(-len(spectra) // ERROR_SAMPLE)])
    mirrors, tolerance = excerpt.mirrors(), experiment.tolerances[-1]
    ions = mirrors.ions
    rank = np.arange(len(ions)) - np.searchsorted(ions["component"], ions["component"])
    ions = ions[(rank < _STRONGEST) & (ions["fitted"] > 0) & (ions["peak"] >= 0)]
    error = (mirrors.spectra.mz[ions["peak"]] - ions["mz"]) * (1e6 / ions["mz"] if tolerance.ppm else 1)
    is_first, unit = excerpt.columns["component"][ions["component"]] == 1, "ppm" if tolerance.ppm else "Da"
    return _errors(axes, error[is_first], error[~is_first], unit, tolerance.ppm or tolerance.da)


def _errors(axes: Axes, first: Floats, later: Floats, unit: str, reach: float) -> bool:
    if not len(first) + len(later):
        return False
    series = {"First components": (first, FIRST), "Later components": (later, LATER)}
    histograms(axes, series, np.linspace(-reach, reach, _BINS + 2), as_share=True)
    axes.axvline(0, color=MUTED, linewidth=0.5)
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlabel=f"Observed \N{MINUS SIGN} calculated ({unit})", ylabel="Share")
    return True
