"""An experiment in the terms of the idXML and PIN writers."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain

import numpy as np

from mixsplit.experiment.experiment import Experiment, RunResult
from mixsplit.formats.results.identifications import Rows, Search
from mixsplit.formats.results.idxml_reader import minor_reference
from mixsplit.formats.results.idxml_writer import Kept, RunIdentifications, write_idxml_runs
from mixsplit.formats.results.pin import write_pin
from mixsplit.results.components import Components, reported
from mixsplit.results.exports.description import FEATURES
from mixsplit.results.exports.upstream_merge import merge
from mixsplit.runtime.arrays import Floats, Ints
from mixsplit.runtime.paths import StrPath
from mixsplit.spectra.reporters import LABEL_MASSES

_OWN_ATTRIBUTES = str.split(
    "run spectrum_id peptide sequence charge measured_mz proteins is_decoy q_value retention_time"
)
"""Columns that `Rows` has a place of its own for; the others become meta values."""


def search_rows(components: Components) -> Rows:
    """Return some components of a run."""
    columns = components.columns | components.measures
    return Rows(
        run=np.full(len(components.rows), components.run.number),
        spectrum_reference=columns["spectrum_id"],
        retention_time=columns["retention_time"],
        mz=components.best_mz,
        peptide=components.peptides,
        charge=columns["charge"],
        proteins=components.proteins,
        is_decoy=columns["is_decoy"],
        score=columns["q_value"],
        meta={name: values for name, values in columns.items() if name not in _OWN_ATTRIBUTES},
    )


def write_search_idxml(path: StrPath, experiment: Experiment, search: Search, runs: Iterable[int]) -> None:
    """Write the reported components of some runs, together with any upstream identifications."""
    sources = [claim.source for upstream in experiment.upstream for claim in upstream.claims]

    def identifications(run: RunResult) -> RunIdentifications:
        rows, labels, kept = search_rows(components := reported(run)), run.table.labels, list[Kept]()
        if sources:
            spectra, claims = run.table.spectrum[components.rows], experiment.upstream[run.number].claims
            native_ids = labels.native_ids(np.arange(len(labels)))
            rows, kept = merge(rows, spectra.tolist(), claims, native_ids, search)
        found = RunIdentifications(run.number, rows, kept)
        return _with_minors_set_apart(found) if _is_isobaric(run) else found

    write_idxml_runs(path, map(identifications, map(experiment.result, runs)), search, sources)


def _is_isobaric(run: RunResult) -> bool:
    """Tell whether a run shows reporter ions, or most of its peptides carry a label that gives them."""
    if max(run.table.contents.reporters.values(), default=0) > 0.3:
        return True
    labels, entries = list(chain(*LABEL_MASSES.values())), run.table.entries
    is_label = [
        any(abs(change.mass - mass) < 0.01 for _, change in residue.modifications for mass in labels)
        for residue in run.experiment.alphabet.residues
    ]
    if not any(is_label) or not run.accepted.any():
        return False
    is_labelled = np.logical_or.reduceat(np.array(is_label)[entries.residues], entries.residue_offsets[:-1])
    return bool(is_labelled[run.table.entry[run.accepted]].mean() > 0.5)


def _with_minors_set_apart(found: RunIdentifications) -> RunIdentifications:
    """Let only a scan's dominant peptide bear its native ID, by which IDMapper hands out reporter ions."""
    rows, kept = found.rows, []
    columns = zip(rows.spectrum_reference, rows.meta["component"], rows.meta["is_dominant"], strict=True)
    references = [text if is_dominant else minor_reference(text, n) for text, n, is_dominant in columns]
    for one in found.kept:
        best, reference = one.identification.best, one.identification.spectrum_reference
        if best and best.element.param("is_dominant") == "0":
            reference = minor_reference(reference, int(best.element.param("component")))
        kept.append(one._replace(identification=replace(one.identification, spectrum_reference=reference)))
    return found._replace(rows=replace(rows, spectrum_reference=references), kept=kept)


def write_search_pin(path: StrPath, experiment: Experiment, search: Search) -> None:
    """Write what a rescorer needs. Upstream peptides are left out, since no decoy competed with them.

    So is MixSplit's own score, which was learned from the very labels that the rescorer is judged on.
    """

    def features(run: RunResult, rows: Ints) -> dict[str, Floats]:
        return experiment.scoring.features(run.number, run.table, rows)

    # DDA and DIA runs have features of their own, which are 0 in the other kind's rows.
    weighed = {name: None for run in experiment.results() for name in features(run, np.arange(0))}
    names = list(dict.fromkeys([*(name for name in FEATURES if name != "score"), *weighed]))

    def with_features(run: RunResult) -> Rows:
        rows = search_rows(Components(run, own := np.flatnonzero(~run.is_upstream)))
        known = {name: rows.meta[name] for name in FEATURES} | features(run, own)
        return replace(rows, meta={name: known.get(name, np.zeros(len(own))) for name in names})

    write_pin(path, map(with_features, experiment.results()), replace(search, features=names))
