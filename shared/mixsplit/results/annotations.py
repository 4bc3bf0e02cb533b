"""What FASTA files add to results: sequences, genes, descriptions and coverage."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from mixsplit.chemistry.enzymes import find_enzyme
from mixsplit.experiment.experiment import Experiment
from mixsplit.formats.fasta import read_fastas
from mixsplit.formats.results.proteins import DECOY_PREFIX, Group, Proteins, as_decoy, joined
from mixsplit.results.census import Census
from mixsplit.runtime.arrays import Array, objects
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import Protein


def matched_records(experiment: Experiment, fasta: Sequence[Path]) -> dict[str, Protein]:
    """Return, by accession, the records of the proteins that were matched, or whose decoys were."""
    if not fasta:
        return {}
    named = set[str]().union(*experiment.catalogue.entries.proteins())
    named |= {accession.removeprefix(DECOY_PREFIX) for accession in named}
    # The search has told of all that is amiss in these files.
    return {one.accession: one for _, one in read_fastas(fasta, Skips()) if one.accession in named}


def proteins_of(census: Census, records: Mapping[str, Protein]) -> Proteins:
    """Return all that result files say of an experiment's proteins."""
    experiment, groups = census.experiment, census.experiment.catalogue.groups
    group_of: dict[str, Group] = {}
    for members, is_decoy, q_value in zip(groups.members, groups.is_decoy, groups.q_value, strict=True):
        group = Group(tuple(map(as_decoy, members)) if is_decoy else members, float(q_value))
        group_of |= dict.fromkeys(group.members, group)
    found: dict[str, list[str]] = {}
    if records:
        rows = np.flatnonzero(census.is_found.any(axis=0))
        accessions = experiment.catalogue.entries.take(rows).proteins()
        for peptide, names in zip(experiment.peptides(rows), accessions, strict=True):
            for name in names:
                found.setdefault(name, []).append(peptide.sequence)
    return Proteins(records, group_of, found, re.compile(find_enzyme(experiment.settings.enzyme)[1]))


def annotated(table: dict[str, Array], proteins: Proteins, with_coverage: bool = False) -> dict[str, Array]:
    """Add the genes and descriptions of a table's ``proteins``, and perhaps the first one's coverage."""
    cells, gene, description = table["proteins"].tolist(), cache(proteins.gene), cache(proteins.description)
    accessions = {cell: [cell] if cell in proteins.records else cell.split(";") for cell in set(cells)}
    recorded = {
        cell: names for cell, names in accessions.items() if not proteins.records.keys().isdisjoint(names)
    }
    added: dict[str, Array] = {}
    for name, tell in (("gene", gene), ("description", description)):
        texts = {cell: joined(map(tell, names)) for cell, names in recorded.items()}
        added[name] = objects([texts.get(cell, "") for cell in cells])
    if with_coverage:
        added["coverage"] = np.array([proteins.coverage(accessions[cell][0]) for cell in cells], np.float64)
    return table | added
