"""The report's charts of how well runs agree."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.runtime.arrays import Floats, Floats32
from mixsplit_plugin.report.charts import DECOY, Chart, drawn_chart, histograms
from mixsplit_plugin.report.quantities import variations
from mixsplit_plugin.report.style import COLOURS, house_style

MOST_IONS = 5000
FEWEST_SHARED = 10
_MOST_LABELLED = 12


def agreement_charts(quantities: Quantities, proteins: Floats32) -> list[Chart]:
    """Return the charts, or none unless two runs have quantities."""
    targets = np.flatnonzero(~quantities.ions.are_decoys(quantities.accepted))
    ions = quantities.of_ions[:, targets[:: 1 + len(targets) // MOST_IONS]]
    if np.isfinite(ions).any(axis=1).sum() < 2:
        return []
    with house_style():
        return [
            Chart(
                "Variation between runs",
                "Coefficients of variation over all runs, after normalisation. They include any true "
                "difference between conditions.",
                drawn_chart(lambda axes: _variations(axes, ions, proteins), "variation"),
            ),
            Chart(
                "Correlation between runs",
                "Of the log quantities of the ions that both runs have, with the runs numbered as in the "
                f"table. White pairs share fewer than {FEWEST_SHARED} ions.",
                drawn_chart(lambda axes: _correlations(axes, correlations(ions)), "correlation"),
            ),
        ]


def correlations(amounts: Floats32) -> Floats:
    """Return Pearson's r of the logarithms for each pair of rows, over the columns that both have."""
    seen, logs = (
        np.isfinite(amounts).astype(np.float64),
        np.log(np.nan_to_num(amounts, nan=1), dtype=np.float64),
    )
    count, sums = seen @ seen.T, logs @ seen.T
    spread = count * (logs**2 @ seen.T) - sums**2
    r = (count * (logs @ logs.T) - sums * sums.T) / np.sqrt((spread * spread.T).clip(1e-30))
    return np.where(count >= FEWEST_SHARED, r, np.nan)


def _variations(axes: Axes, ions: Floats32, proteins: Floats32) -> bool:
    series = {}
    for name, amounts, colour in ("Ions", ions, COLOURS[0]), ("Proteins", proteins, DECOY):
        if len(cv := (cv := variations(amounts))[np.isfinite(cv)]):
            series[f"{name} (median {np.median(cv):.0%})"] = cv, colour
    histograms(axes, series, np.linspace(0, 1, 41), as_share=True)
    axes.locator_params(axis="y", integer=False)
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlabel="Coefficient of variation", ylabel="Share", xticks=[0, 0.2, 0.4, 0.6, 0.8])
    return bool(series)


def _correlations(axes: Axes, r: Floats) -> bool:
    edge, lowest = len(r) + 0.5, min(float(np.nanmin(r, initial=1)), 0.9)
    image = axes.imshow(
        r, "viridis", vmin=lowest, vmax=1, extent=(0.5, edge, edge, 0.5), interpolation="none"
    )
    ticks = np.arange(1, len(r) + 1, -(-len(r) // _MOST_LABELLED))
    axes.set(xticks=ticks, yticks=ticks, xlabel="Run", ylabel="Run", autoscale_on=False)
    axes.figure.colorbar(image, label="Pearson's r")
    return bool(np.isfinite(r).any())
