"""The report of a search: what it counts, and what it chooses to list."""

from typing import Any

import numpy as np

from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.results.annotations import annotated
from mixsplit.results.quantity_columns import protein_quantities
from mixsplit.results.rollup import roll_up
from mixsplit.results.search_result import SearchResult
from mixsplit.results.summary import detail_lines, remark_lines
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.options import Option
from mixsplit.runtime.paths import StrPath
from mixsplit_plugin.report import packing
from mixsplit_plugin.report.agreement import agreement_charts
from mixsplit_plugin.report.charts import search_charts
from mixsplit_plugin.report.packing import list_spectra, rounded, shortened
from mixsplit_plugin.report.page import write_page
from mixsplit_plugin.report.quantities import (
    MOST_RUN_COLUMNS,
    fitting,
    protein_rows,
    run_rows,
    time_curves,
    traces,
)
from mixsplit_plugin.report.style import COLOURS, INK, MUTED, UNEXPLAINED

PEPTIDES_BYTES = 2_000_000
_SCRIPTS = ("data.js", "table.js", "mirror.js", "small.js", "quantities.js", "report.js")


def write_search_report(path: StrPath, result: SearchResult) -> None:
    """Write the page."""
    experiment, census, quantities = result._experiment, result._census, result._quantities
    rollup = result._rollup if experiment.settings.fdr < 1 else roll_up(experiment, everything=False)
    peptides, best = rollup.peptide_table(), rollup.best[rollup.leaders]
    only_mixed = np.flatnonzero(peptides["mixture_matches"] == peptides["matches"])
    is_only_later = peptides["later_matches"] == peptides["matches"]
    only_mixed = only_mixed[np.argsort(~is_only_later[only_mixed], kind="stable")]
    best_spectra = (experiment.spectrum_offsets[best["run"]] + best["spectrum"])[only_mixed]
    runs = [(run.verdicts.astype(np.int8), run.table.elution is not None) for run in experiment.results()]
    verdicts, are_dia = np.concatenate([ours for ours, _ in runs]), [is_dia for _, is_dia in runs]
    listing = list_spectra(experiment, _by_priority(verdicts, best_spectra))
    places = {spectrum: place for place, spectrum in enumerate(listing.spectra)}
    peptide_rows = _peptide_rows(peptides, only_mixed, [places.get(s) for s in best_spectra.tolist()])

    has_proteins, protein_amounts = any(peptides["proteins"]), protein_quantities(rollup, quantities)
    proteins = annotated(rollup.protein_table(), result._proteins)
    write_page(
        path,
        "search.html",
        _SCRIPTS,
        fdr=f"{100 * accept_at(experiment.settings):g}%",
        total=_by_verdict(census.total("verdicts")),
        listed=_by_verdict(np.bincount(verdicts[listing.spectra], minlength=3)),
        totals=census.totals,
        peptides={"only_mixed": len(only_mixed), "listed": len(peptide_rows)},
        summary=[*remark_lines(census), *quantities.lacks()],
        details=detail_lines(census),
        runs=run_rows(census, quantities),
        agreement=agreement_charts(quantities, protein_amounts),
        points_per_trace=packing.POINTS_PER_TRACE,
        charts=search_charts(experiment, verdicts, all(are_dia)),
        has_dia=any(are_dia),
        has_proteins=has_proteins,
        manifest=experiment.manifest,
        settings=experiment.settings,
        options=_options_in_effect(experiment),
        has_upstream=census.total("upstream") > 0,
        tolerance=", ".join(map(str, experiment.tolerances)),
        longest_text=packing.LONGEST_TEXT,
        blocks=listing.blocks,
        data={
            "runs": experiment.names,
            "peptides": peptide_rows,
            "proteins": protein_rows(proteins, protein_amounts),
            "quantityColumns": experiment.names if len(census.runs) <= MOST_RUN_COLUMNS else None,
            "traces": traces(quantities),
            "curves": time_curves(census),
            "hasProteins": has_proteins,
            "errorUnit": "ppm" if experiment.tolerances[-1].ppm else "Da",
            "mzStep": packing.MZ_STEP,
            "heightStep": packing.HEIGHT_STEP,
            "timeStep": packing.TIME_STEP,
            "traceStep": packing.TRACE_STEP,
            "colours": {"components": COLOURS, "ink": INK, "muted": MUTED, "unexplained": UNEXPLAINED},
        },
    )


def _options_in_effect(experiment: Experiment) -> list[Option]:
    """Return the search's settings, less those of digestion if nothing was digested."""
    unused = () if experiment.manifest.space.is_digested else experiment.settings.digestion()
    return [option for option in experiment.settings.options() if option.name not in unused]


def _by_verdict(counts: Array) -> dict[str, int]:
    unmatched, single, mixture = counts.tolist()
    return {"all": unmatched + single + mixture, "unmatched": unmatched, "single": single, "mixture": mixture}


def _by_priority(verdicts: Array, first: Ints) -> Ints:
    """Return the identified spectra: ``first``, the other mixtures, then the single matches.

    The last two are shuffled, so that a page that cannot hold them all shows a fair sample, not the best.
    """
    shuffled = np.random.default_rng(0).permutation(len(verdicts))
    mixtures, singles = (shuffled[verdicts[shuffled] == kind][: packing.MOST_SPECTRA] for kind in (2, 1))
    order = np.r_[first, mixtures, singles]
    return np.array(list(dict.fromkeys(order.tolist())), np.int64)


def _peptide_rows(table: dict[str, Array], chosen: Ints, places: list[int | None]) -> list[list[Any]]:
    """Return as many of the chosen peptides as fit; ``places`` has each one's best spectrum, if listed."""
    rows = zip(
        table["peptide"][chosen].tolist(),
        map(shortened, table["proteins"][chosen]),
        (table["matches"] - table["later_matches"])[chosen].tolist(),
        table["later_matches"][chosen].tolist(),
        rounded(table["ion_current"][chosen]),
        rounded(table["q_value"][chosen], 2),
        places,
        strict=True,
    )
    return fitting((list(row) for row in rows if row[-1] is not None), PEPTIDES_BYTES)
