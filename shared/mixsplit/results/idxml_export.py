"""An experiment in the terms of the idXML and PIN writers."""

from dataclasses import replace

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.experiment.experiment import Experiment
from mixsplit.formats.results.idxml_writer import Rows, Search, write_idxml
from mixsplit.formats.results.pin import write_pin
from mixsplit.library.alphabet import Alphabet
from mixsplit.results.upstream_merge import merge
from mixsplit.run.upstream import Upstream
from mixsplit.runtime.arrays import Ints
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


def search_rows(experiment: Experiment, rows: Ints) -> Rows:
    """Return some of the components."""
    columns = experiment.columns
    return Rows(
        run=experiment.runs.run[experiment.findings.components["spectrum"][rows]],
        spectrum_reference=columns["spectrum_id"][rows],
        retention_time=columns["retention_time"][rows],
        mz=columns["peptide_mz"][rows],
        peptide=[experiment.peptides[row] for row in rows],
        charge=columns["charge"][rows],
        proteins=[experiment.proteins[row] for row in rows],
        is_decoy=columns["is_decoy"][rows],
        score=columns["q_value"][rows],
        meta={name: values[rows] for name, values in columns.items() if name not in _OWN_ATTRIBUTES},
    )


def search_description(experiment: Experiment) -> Search:
    """Return what was searched, and how.

    A measured tolerance differs from run to run, and OpenMS merges only runs with equal ones. So a round
    bound of it is declared, and the value itself is recorded beside the settings.
    """
    used = experiment.widest_tolerance
    bounds = (bound for bound in _ROUND_TOLERANCES if bound.ppm >= used.ppm and bound.da >= used.da)
    is_digested = experiment.manifest.space.is_digested
    return Search(
        runs=experiment.runs.paths,
        database=", ".join(experiment.manifest.sources),
        library_hash=experiment.manifest.hash,
        settings={**experiment.settings.record(), "fragment_tolerance_used": experiment.tolerances_used},
        fragment_tolerance=parse_tolerance(experiment.settings.fragment_tolerance) or next(bounds, used),
        enzyme=experiment.settings.enzyme,
        missed_cleavages=experiment.settings.missed_cleavages if is_digested else Search.missed_cleavages,
        modified=Alphabet.from_json(experiment.manifest.alphabet).residues,
        features=FEATURES,
    )


def write_search_idxml(path: StrPath, experiment: Experiment, upstream: Upstream | None = None) -> None:
    """Write the reported components as idXML, together with any upstream identifications."""
    reported = np.flatnonzero(experiment.reported)
    rows, search = search_rows(experiment, reported), search_description(experiment)
    if not upstream or not upstream.claims:
        write_idxml(path, rows, search)
        return
    spectra = experiment.findings.components["spectrum"][reported].tolist()
    added, kept = merge(rows, spectra, upstream.claims, experiment.runs.native_ids, search)
    write_idxml(path, added, search, kept)


def write_search_pin(path: StrPath, experiment: Experiment) -> None:
    """Write what a rescorer needs. Upstream peptides are left out, since no decoy competed with them.

    So is MixSplit's own score, which was learned from the very labels that the rescorer is judged on.
    """
    own = np.flatnonzero(experiment.columns["source"] != "upstream")
    rows = search_rows(experiment, own)
    features = {name: rows.meta[name] for name in FEATURES if name != "score"}
    features |= {name: values[own] for name, values in experiment.confidence.features.items()}
    write_pin(
        path, replace(rows, meta=features), replace(search_description(experiment), features=list(features))
    )
