"""An experiment in the terms of the mzTab and mzIdentML writers."""

from collections.abc import Iterator

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.formats.results.identifications import Rows, Search, protein_references
from mixsplit.formats.results.proteins import Group, as_decoy
from mixsplit.results.components import reported
from mixsplit.results.exports.idxml import search_rows
from mixsplit.results.rollup import Rollup
from mixsplit.runtime.arrays import Array, Ints
from mixsplit.runtime.paths import StrPath


def write_search_mzid(path: StrPath, experiment: Experiment, search: Search) -> None:
    """Write the reported components, and their protein groups."""
    from mixsplit.formats.results.psi.mzid import write_mzid

    write_mzid(path, lambda: _runs(experiment), search)


def write_search_mztab(path: StrPath, rollup: Rollup, quantities: Quantities, search: Search) -> None:
    """Write the groups of the protein table, the quantified ions, and the reported components."""
    from mixsplit.formats.results.psi.mztab import GroupRows, IonRows, write_mztab

    experiment = rollup.experiment
    catalogue, groups = experiment.catalogue, experiment.catalogue.groups
    listed = np.setdiff1d(groups.of_match[rollup.rows], NO_GROUP)
    members = [
        tuple(map(as_decoy, ours)) if flag else ours
        for ours, flag in zip(groups.members, groups.is_decoy, strict=True)
    ]
    psms, distinct, unique = _counts(experiment, listed)
    proteins = GroupRows(
        groups=[Group(members[number], float(groups.q_value[number])) for number in listed],
        is_decoy=groups.is_decoy[listed],
        psms=psms,
        distinct=distinct,
        unique=unique,
        quantities=quantities.of_proteins(listed),
    )

    columns = np.flatnonzero(~quantities.ions.are_decoys(quantities.accepted))
    rows = quantities.ions.entry[quantities.accepted[columns]]
    entries, peptides = catalogue.entries.take(rows), experiment.peptides(rows)
    leaders = [() if number == NO_GROUP else members[number][:1] for number in groups.of_match[rows]]
    ions = IonRows(
        peptide=peptides,
        accessions=[
            protein_references(peptide, (*leader, *names), False)
            for peptide, leader, names in zip(peptides, leaders, entries.proteins(), strict=True)
        ],
        charge=entries.charge,
        mz=entries.precursor_mz,
        q_value=catalogue.peptide_q[rows],
        quantities=quantities.of_ions[:, columns],
    )
    write_mztab(path, proteins, ions, _runs(experiment), search)


def _runs(experiment: Experiment) -> Iterator[Rows]:
    return (search_rows(reported(run)) for run in experiment.results())


def _counts(experiment: Experiment, listed: Ints) -> Array:
    """Return, for each run and listed group, its PSMs, its peptides, and those that no other protein has."""
    catalogue, groups = experiment.catalogue, experiment.catalogue.groups
    pairs = zip(catalogue.entries.proteins(), groups.of_match.tolist(), strict=True)
    is_unique = np.array(
        [bool(names) and set(names) <= set(groups.members[n]) for names, n in pairs], np.bool_
    )
    counts = np.zeros((3, len(experiment.runs), len(listed)), np.int32)
    for run in experiment.results():
        psms = run.entry[run.reported]
        psms = psms[np.isin(groups.of_match[psms], listed)]
        peptides = psms[np.unique(catalogue.peptide[psms], return_index=True)[1]]
        for kind, rows in enumerate((psms, peptides, peptides[is_unique[peptides]])):
            counts[kind, run.number] = np.bincount(
                np.searchsorted(listed, groups.of_match[rows]), minlength=len(listed)
            )
    return counts
