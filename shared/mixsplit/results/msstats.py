"""The input of MSstats: a row for each ion and run with a quantity, in the columns that OpenMS writes."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.quantities.quantities import Quantities
from mixsplit.formats.runs.design import Sample
from mixsplit.runtime.arrays import Array, objects


def msstats_parts(quantities: Quantities, design: Mapping[Path, Sample]) -> Iterator[dict[str, Array]]:
    """Yield the rows of one run after another.

    MSstats takes every peptide to be its protein's alone, so those that groups share are left out. One that
    names no protein stands for itself.
    """
    experiment = quantities.experiment
    entry, groups = quantities.ions.entry[quantities.accepted], experiment.catalogue.groups
    entries, peptides = experiment.catalogue.entries.take(entry), experiment.peptides(entry)
    group = groups.of_match[entry].tolist()
    members = [() if number == NO_GROUP else groups.members[number] for number in group]
    is_unique = [set(names) <= set(ours) for names, ours in zip(entries.proteins(), members, strict=True)]
    protein = objects([";".join(ours) or one.sequence for ours, one in zip(members, peptides, strict=True)])
    peptide, protein_q = objects([one.proforma for one in peptides]), groups.match_q_values[entry]
    is_listed = np.array(is_unique, np.bool_) & ~entries.is_decoy
    is_fractionated = len({sample.fraction for sample in design.values()}) > 1

    for path, name, measured in zip(experiment.paths, experiment.names, quantities.of_ions, strict=True):
        rows, sample = np.flatnonzero(is_listed & np.isfinite(measured)), design[path]
        yield {
            "ProteinName": protein[rows],
            "PeptideSequence": peptide[rows],
            "PrecursorCharge": entries.charge[rows].astype(np.int64),
            "FragmentIon": np.full(len(rows), "NA", object),
            "ProductCharge": np.zeros(len(rows), np.int64),
            "IsotopeLabelType": np.full(len(rows), "L", object),
            "Condition": np.full(len(rows), sample.condition, object),
            "BioReplicate": np.full(len(rows), sample.replicate, object),
            "Run": np.full(len(rows), name, object),
            **({"Fraction": np.full(len(rows), sample.fraction)} if is_fractionated else {}),
            "Intensity": measured[rows].astype(np.float64),
            "ProteinQValue": protein_q[rows],
        }
