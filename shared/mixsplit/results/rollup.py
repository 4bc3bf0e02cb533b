"""Peptide and protein tables, in which each component adds its fitted share of its scan's ion current."""

import re

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.experiment import MIXTURE, Experiment, strength
from mixsplit.results.mirror import spectra_currents
from mixsplit.runtime.arrays import Array, Floats, Ints


def counted_rows(experiment: Experiment) -> Ints:
    """Return the components that the tables sum: the accepted ones or, at an FDR of 1, all."""
    return np.flatnonzero(experiment.accepted | (experiment.settings.fdr >= 1))


def peptide_table(experiment: Experiment, rows: Ints) -> tuple[dict[str, Array], Ints]:
    """Return one row for each peptide of some components, the best first, and each one's best component.

    The charges of a peptide are taken together, and its modified forms apart.
    """
    columns = experiment.columns
    rows = rows[np.argsort(-strength(experiment.confidence)[rows], kind="stable")]
    numbers: dict[tuple[str, bool], int] = {}
    keys = zip(columns["peptide"][rows].tolist(), columns["is_decoy"][rows].tolist(), strict=True)
    peptide = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    best = rows[np.unique(peptide, return_index=True)[1]]

    charges: list[set[int]] = [set() for _ in best]
    proteins: list[dict[str, None]] = [{} for _ in best]
    for number, row, charge in zip(
        peptide.tolist(), rows.tolist(), columns["charge"][rows].tolist(), strict=True
    ):
        charges[number].add(charge)
        proteins[number].update(dict.fromkeys(experiment.proteins[row]))
    table = {
        "peptide": columns["peptide"][best],
        "sequence": columns["sequence"][best],
        "charges": np.array([";".join(map(str, sorted(found))) for found in charges], object),
        "proteins": np.array([";".join(found) for found in proteins], object),
        "is_decoy": columns["is_decoy"][best],
        "q_value": columns["peptide_q_value"][best],
        "pep": columns["pep"][best],
        **_sums(experiment, rows, peptide, len(best)),
        "best_run": columns["run"][best],
        "best_spectrum_id": columns["spectrum_id"][best],
    }
    return table, best


def protein_table(experiment: Experiment, rows: Ints) -> dict[str, Array]:
    """Return one row for each protein group that explains some of these components, the best first.

    A peptide that several groups hold counts towards the best of them alone.
    """
    groups = experiment.protein_groups
    rows = rows[groups.of_match[rows] != NO_GROUP]
    listed, group = np.unique(groups.of_match[rows], return_inverse=True)
    sequences: list[set[str]] = [set() for _ in listed]
    unique: list[set[str]] = [set() for _ in listed]
    for number, row in zip(group.tolist(), rows.tolist(), strict=True):
        sequences[number].add(sequence := experiment.peptides[row].sequence)
        if set(experiment.proteins[row]) <= set(groups.members[listed[number]]):
            unique[number].add(sequence)
    return {
        "proteins": np.array([";".join(groups.members[number]) for number in listed], object),
        "is_decoy": groups.is_decoy[listed],
        "q_value": groups.q_value[listed],
        "sequences": np.array(list(map(len, sequences)), np.int64),
        "unique_sequences": np.array(list(map(len, unique)), np.int64),
        **_sums(experiment, rows, group, len(listed)),
    }


def ion_currents(experiment: Experiment, rows: Ints) -> Floats:
    """Return the ion current of some components, in the runs' units of intensity."""
    totals = spectra_currents(experiment.runs.spectra)[experiment.findings.components["spectrum"][rows]]
    return np.asarray(experiment.columns["ion_current_share"][rows] * totals)


def _sums(experiment: Experiment, rows: Ints, group: Ints, count: int) -> dict[str, Array]:
    """Count the components of each group and sum their ion current, for each run too if there are several."""
    columns, names = experiment.columns, experiment.runs.names
    current, run = (
        ion_currents(experiment, rows),
        experiment.runs.run[experiment.findings.components["spectrum"][rows]],
    )
    by_run = np.bincount(group * len(names) + run, current, count * len(names)).reshape(count, len(names))
    sums = {
        "matches": np.bincount(group, minlength=count),
        "mixture_matches": np.bincount(group[columns["verdict"][rows] == MIXTURE], minlength=count),
        "later_matches": np.bincount(group[columns["component"][rows] > 1], minlength=count),
        "ion_current": by_run.sum(axis=1, dtype=np.float64),
    }
    if len(names) > 1:
        titles = ["ion_current:" + re.sub(r'["\t\r\n]', "_", name) for name in names]
        sums |= dict(zip(titles, by_run.T, strict=True))
    return sums
