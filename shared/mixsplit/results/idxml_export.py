"""An experiment in the terms of the idXML and PIN writers."""

from dataclasses import replace
from itertools import chain

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.experiment.experiment import Experiment, RunResult
from mixsplit.formats.results.idxml_writer import Kept, Rows, Search, write_idxml_runs
from mixsplit.formats.results.pin import write_pin
from mixsplit.library.alphabet import Alphabet
from mixsplit.results.components import Components, reported
from mixsplit.results.upstream_merge import merge
from mixsplit.runtime.paths import StrPath
from mixsplit.settings import parse_tolerance

_OWN_ATTRIBUTES = {
    "run", "spectrum_id", "peptide", "sequence", "charge", "peptide_mz", "proteins", "is_decoy", "q_value",
    "retention_time",
}  # fmt: skip
"""Columns that idXML has a place of its own for; the others become meta values."""
FEATURES = (
    "component", "score", "evidence", "mixgf_log10_p", "cosine", "projected_cosine", "gain", "dot_bias",
    "ion_current_share", "matched_peaks", "envelope",
)  # fmt: skip
_ROUND_TOLERANCES = (Tolerance(ppm=50), Tolerance(ppm=200), Tolerance(da=0.1), Tolerance(da=1))


def search_rows(components: Components) -> Rows:
    """Return some components of a run."""
    columns = components.columns
    return Rows(
        run=np.full(len(components.rows), components.run.number),
        spectrum_reference=columns["spectrum_id"],
        retention_time=columns["retention_time"],
        mz=columns["peptide_mz"],
        peptide=components.peptides,
        charge=columns["charge"],
        proteins=components.proteins,
        is_decoy=columns["is_decoy"],
        score=columns["q_value"],
        meta={name: values for name, values in columns.items() if name not in _OWN_ATTRIBUTES},
    )


def search_description(experiment: Experiment) -> Search:
    """Return what was searched, and how.

    A measured tolerance differs from run to run, and OpenMS merges only runs with equal ones. So a round
    bound of it is declared, and the value itself is recorded beside the settings.
    """
    used = experiment.tolerances[-1]
    bounds = (bound for bound in _ROUND_TOLERANCES if bound.ppm >= used.ppm and bound.da >= used.da)
    is_digested = experiment.manifest.space.is_digested
    return Search(
        runs=experiment.paths,
        database=", ".join(experiment.manifest.sources),
        library_hash=experiment.manifest.hash,
        settings={
            **experiment.settings.record(),
            "fragment_tolerance_used": ", ".join(map(str, experiment.tolerances)),
        },
        fragment_tolerance=parse_tolerance(experiment.settings.fragment_tolerance) or next(bounds, used),
        enzyme=experiment.settings.enzyme,
        missed_cleavages=experiment.settings.missed_cleavages if is_digested else Search.missed_cleavages,
        modified=Alphabet.from_json(experiment.manifest.alphabet).residues,
        features=FEATURES,
    )


def write_search_idxml(path: StrPath, experiment: Experiment) -> None:
    """Write the reported components as idXML, together with any upstream identifications."""
    search = search_description(experiment)
    sources = [claim.source for upstream in experiment.upstream for claim in upstream.claims]

    def identifications(run: RunResult) -> tuple[Rows, list[Kept]]:
        rows, labels = search_rows(components := reported(run)), run.table.labels
        if not sources:
            return rows, []
        spectra, claims = run.table.spectrum[components.rows].tolist(), experiment.upstream[run.number].claims
        return merge(rows, spectra, claims, labels.native_ids(np.arange(len(labels))), search)

    write_idxml_runs(path, map(identifications, experiment.results()), search, sources)


def write_search_pin(path: StrPath, experiment: Experiment) -> None:
    """Write what a rescorer needs. Upstream peptides are left out, since no decoy competed with them.

    So is MixSplit's own score, which was learned from the very labels that the rescorer is judged on.
    """

    def with_features(run: RunResult) -> Rows:
        own = np.flatnonzero(~run.is_upstream)
        rows = search_rows(Components(run, own))
        features = {name: rows.meta[name] for name in FEATURES if name != "score"}
        return replace(rows, meta=features | experiment.scoring.features(run.number, run.table, own))

    first = next(parts := map(with_features, experiment.results()))
    write_pin(path, chain([first], parts), replace(search_description(experiment), features=list(first.meta)))
