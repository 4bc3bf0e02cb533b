"""Peptide and protein tables, in which each component adds its fitted share of its scan's ion current."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixsplit.confidence.proteins import NO_GROUP
from mixsplit.experiment.experiment import MIXTURE, VERDICTS, Experiment, RunResult
from mixsplit.runtime.arrays import Array, Floats, Ints, objects

_COUNTS = ("matches", "mixture_matches", "later_matches")
_BEST = np.dtype([("strength", "f8"), ("pep", "f8"), ("run", "i8"), ("row", "i8"), ("spectrum", "i8")])


@dataclass(frozen=True, eq=False)
class Rollup:
    """Sums over the components of some ``rows`` of the catalogue, the best first.

    ``counts`` has a column for each of `_COUNTS`, and ``currents`` one for each run. ``best`` tells of each
    one's best component, which is in the spectrum ``best_ids``.
    """

    experiment: Experiment
    rows: Ints
    counts: Ints
    currents: Floats
    best: Array
    best_ids: Array

    @cached_property
    def peptide(self) -> Ints:
        """The place of each row in the peptide table."""
        numbers: dict[int, int] = {}
        keys = self.experiment.catalogue.peptide[self.rows].tolist()
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)

    @cached_property
    def leaders(self) -> Ints:
        """The best row of each peptide."""
        return np.unique(self.peptide, return_index=True)[1]

    def peptide_table(self) -> dict[str, Array]:
        """Return one row for each peptide, the best first: its charges together, its modified forms apart."""
        experiment, leaders = self.experiment, self.leaders
        entries, peptides = (
            experiment.catalogue.entries.take(self.rows),
            experiment.peptides(self.rows[leaders]),
        )
        charges: list[set[int]] = [set() for _ in leaders]
        proteins: list[dict[str, None]] = [{} for _ in leaders]
        for number, charge, names in zip(
            self.peptide, entries.charge.tolist(), entries.proteins(), strict=True
        ):
            charges[number].add(charge)
            proteins[number].update(dict.fromkeys(names))
        return {
            "peptide": objects([peptide.proforma for peptide in peptides]),
            "sequence": objects([peptide.sequence for peptide in peptides]),
            "charges": objects([";".join(map(str, sorted(found))) for found in charges]),
            "proteins": objects([";".join(found) for found in proteins]),
            "is_decoy": entries.is_decoy[leaders],
            "q_value": experiment.catalogue.peptide_q[self.rows[leaders]],
            "pep": self.best["pep"][leaders],
            **self._sums(np.arange(len(self.rows)), self.peptide, len(leaders)),
            "best_run": objects(experiment.names)[self.best["run"][leaders]],
            "best_spectrum_id": self.best_ids[leaders],
        }

    def protein_table(self) -> dict[str, Array]:
        """Return one row for each protein group that explains some of these components, the best first.

        A peptide that several groups hold counts towards the best of them alone.
        """
        catalogue = self.experiment.catalogue
        groups = catalogue.groups
        places = np.flatnonzero(groups.of_match[self.rows] != NO_GROUP)
        rows = self.rows[places]
        listed, group = np.unique(groups.of_match[rows], return_inverse=True)
        sequences: list[set[str]] = [set() for _ in listed]
        unique: list[set[str]] = [set() for _ in listed]
        peptides, proteins = self.experiment.peptides(rows), catalogue.entries.take(rows).proteins()
        for number, peptide, names in zip(group.tolist(), peptides, proteins, strict=True):
            sequences[number].add(peptide.sequence)
            if set(names) <= set(groups.members[listed[number]]):
                unique[number].add(peptide.sequence)
        return {
            "proteins": objects([";".join(groups.members[number]) for number in listed]),
            "is_decoy": groups.is_decoy[listed],
            "q_value": groups.q_value[listed],
            "sequences": np.array(list(map(len, sequences)), np.int64),
            "unique_sequences": np.array(list(map(len, unique)), np.int64),
            **self._sums(places, group, len(listed)),
        }

    def _sums(self, places: Ints, group: Ints, count: int) -> dict[str, Array]:
        """Sum some rows by group, and the ion current for each run too if there are several."""

        def total(values: Array) -> Array:
            return np.bincount(group, values[places], count).astype(values.dtype)

        sums = dict(zip(_COUNTS, map(total, self.counts.T), strict=True))
        sums["ion_current"] = total(self.currents.sum(axis=1))
        if len(names := self.experiment.names) > 1:
            sums |= dict(zip(run_titles("ion_current", names), map(total, self.currents.T), strict=True))
        return sums


def run_titles(measure: str, names: list[str]) -> list[str]:
    """Return the titles of the columns that hold one measure for each run."""
    return [f"{measure}:" + re.sub(r'["\t\r\n]', "_", name) for name in names]


def roll_up(experiment: Experiment, everything: bool) -> Rollup:
    """Sum the accepted components or, for ``everything``, all of them."""
    size, currents = len(experiment.catalogue.keys), []
    counts, best, best_ids = (
        np.zeros((size, len(_COUNTS)), np.int64),
        np.zeros(size, _BEST),
        objects([""] * size),
    )
    best["strength"] = -np.inf
    for run in experiment.results():
        rows = np.flatnonzero(run.accepted | everything)
        spectrum, entry = run.table.spectrum[rows], run.entry[rows]
        kinds = slice(None), run.verdicts[spectrum] == VERDICTS.index(MIXTURE), run.place[rows] > 0
        for column, kind in enumerate(kinds):
            counts[:, column] += np.bincount(entry[kind], minlength=size)
        current = run.table.components["ion_current_share"][rows] * run.table.labels.current[spectrum]
        listed, place = np.unique(entry, return_inverse=True)
        currents.append((listed.astype(np.int32), np.bincount(place, current)))
        _note_best(run, rows, best, best_ids)
    rows = np.flatnonzero(counts[:, 0])
    rows = rows[np.lexsort((best["row"][rows], best["run"][rows], -best["strength"][rows]))]
    place_of, by_run = np.zeros(size, np.int64), np.zeros((len(rows), len(currents)))
    place_of[rows] = np.arange(len(rows))
    for number, (found, values) in enumerate(currents):
        by_run[place_of[found], number] = values
    return Rollup(experiment, rows, counts[rows], by_run, best[rows], best_ids[rows])


def _note_best(run: RunResult, rows: Ints, best: Array, best_ids: Array) -> None:
    strength = run.confidence.strength
    rows = rows[strength[rows] > best["strength"][run.entry[rows]]]
    rows = rows[np.argsort(-strength[rows], kind="stable")]
    entry, first = np.unique(run.entry[rows], return_index=True)
    rows = rows[first]
    values = strength[rows], run.confidence.pep[rows], run.number, rows, run.table.spectrum[rows]
    for name, value in zip(_BEST.names or (), values, strict=True):
        best[name][entry] = value
    best_ids[entry] = run.table.labels.native_ids(run.table.spectrum[rows])
