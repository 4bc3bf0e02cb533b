"""The report of a search: what it counts, and what it chooses to list."""

from typing import Any

import numpy as np

from mixsplit.experiment.experiment import Experiment, accept_at
from mixsplit.results.rollup import peptide_table
from mixsplit.results.summary import summary_lines
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.options import Option
from mixsplit.runtime.paths import StrPath
from mixsplit_plugin.report import packing
from mixsplit_plugin.report.charts import search_charts
from mixsplit_plugin.report.packing import compact_json, list_spectra, rounded, shortened
from mixsplit_plugin.report.page import write_page
from mixsplit_plugin.report.style import COLOURS, INK, MUTED, UNEXPLAINED

PEPTIDES_BYTES = 2_000_000
_SCRIPTS = ("data.js", "table.js", "mirror.js", "report.js")


def write_search_report(path: StrPath, experiment: Experiment) -> None:
    """Write the page."""
    peptides, best = peptide_table(experiment, np.flatnonzero(experiment.accepted))
    only_mixed = np.flatnonzero(peptides["mixture_matches"] == peptides["matches"])
    is_only_later = peptides["later_matches"] == peptides["matches"]
    only_mixed = only_mixed[np.argsort(~is_only_later[only_mixed], kind="stable")]
    best_spectra = experiment.findings.components["spectrum"][best[only_mixed]]
    listing = list_spectra(experiment, _by_priority(experiment.verdicts, best_spectra))
    places = {spectrum: place for place, spectrum in enumerate(listing.spectra)}
    peptide_rows = _peptide_rows(peptides, only_mixed, [places.get(s) for s in best_spectra.tolist()])

    has_proteins = any(experiment.columns["proteins"][experiment.accepted])
    write_page(
        path,
        "search.html",
        _SCRIPTS,
        fdr=f"{100 * accept_at(experiment.settings):g}%",
        total=_by_verdict(experiment.verdicts),
        listed=_by_verdict(experiment.verdicts[listing.spectra]),
        peptides={
            "all": len(best),
            "passing": (peptides["q_value"] <= accept_at(experiment.settings)).sum(),
            "only_mixed": len(only_mixed),
            "only_later": is_only_later.sum(),
            "listed": len(peptide_rows),
        },
        summary=summary_lines(experiment)[1:],  # the tiles tell the first line
        runs=_run_rows(experiment),
        charts=search_charts(experiment),
        has_proteins=has_proteins,
        manifest=experiment.manifest,
        settings=experiment.settings,
        options=_options_in_effect(experiment),
        has_upstream=(experiment.columns["source"] == "upstream").any(),
        tolerance=experiment.tolerances_used,
        longest_text=packing.LONGEST_TEXT,
        blocks=listing.blocks,
        data={
            "runs": experiment.runs.names,
            "peptides": peptide_rows,
            "hasProteins": has_proteins,
            "errorUnit": "ppm" if experiment.widest_tolerance.ppm else "Da",
            "mzStep": packing.MZ_STEP,
            "heightStep": packing.HEIGHT_STEP,
            "colours": {"components": COLOURS, "ink": INK, "muted": MUTED, "unexplained": UNEXPLAINED},
        },
    )


def _options_in_effect(experiment: Experiment) -> list[Option]:
    """Return the search's settings, less those of digestion if nothing was digested."""
    unused = () if experiment.manifest.space.is_digested else experiment.settings.digestion()
    return [option for option in experiment.settings.options() if option.name not in unused]


def _by_verdict(verdicts: Ints) -> dict[str, int]:
    unmatched, single, mixture = np.bincount(verdicts, minlength=3).tolist()
    return {"all": len(verdicts), "unmatched": unmatched, "single": single, "mixture": mixture}


def _by_priority(verdicts: Ints, first: Ints) -> Ints:
    """Return the identified spectra: ``first``, the other mixtures, then the single matches.

    The last two are shuffled, so that a page that cannot hold them all shows a fair sample, not the best.
    """
    shuffled = np.random.default_rng(0).permutation(len(verdicts))
    order = np.r_[first, shuffled[verdicts[shuffled] == 2], shuffled[verdicts[shuffled] == 1]]
    return np.array(list(dict.fromkeys(order.tolist())), np.int64)


def _peptide_rows(table: dict[str, Array], chosen: Ints, places: list[int | None]) -> list[list[Any]]:
    """Return as many of the chosen peptides as fit; ``places`` has each one's best spectrum, if listed."""
    rows: list[list[Any]] = []
    size = 0
    for row in zip(
        table["peptide"][chosen].tolist(),
        map(shortened, table["proteins"][chosen]),
        (table["matches"] - table["later_matches"])[chosen].tolist(),
        table["later_matches"][chosen].tolist(),
        rounded(table["ion_current"][chosen]),
        rounded(table["q_value"][chosen], 2),
        places,
        strict=True,
    ):
        if row[-1] is not None:
            if (size := size + len(compact_json(row)) + 1) > PEPTIDES_BYTES:
                break
            rows.append(list(row))
    return rows


def _run_rows(experiment: Experiment) -> list[dict[str, Any]]:
    runs = experiment.runs
    return [
        {"name": name, **_by_verdict(experiment.verdicts[runs.run == n])} for n, name in enumerate(runs.names)
    ]
