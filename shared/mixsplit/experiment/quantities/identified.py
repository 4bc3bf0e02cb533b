"""The ions that each run identified, with error rates that are counted over ions."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.chromatography.elution import best_of
from mixsplit.confidence.fdr import fine_q_values
from mixsplit.experiment.catalogue import Catalogue
from mixsplit.experiment.experiment import RunResult, accept_at
from mixsplit.runtime.arrays import Bools, Floats, Floats32, Ints
from mixsplit.runtime.tables import Table, column


@dataclass(frozen=True, eq=False)
class PeptideIons:
    """The peptide ions of an experiment, in order of modified peptide and charge.

    ``of_entry`` is the ion of each row of the catalogue, and ``entry`` the row that stands for each ion.
    """

    catalogue: Catalogue
    entry: Ints
    of_entry: Ints

    @classmethod
    def of(cls, catalogue: Catalogue) -> Self:
        """Number the ions. A library may have several entries for one."""
        keys = 256 * catalogue.peptide + catalogue.entries.charge
        _, entry, of_entry = np.unique(keys, return_index=True, return_inverse=True)
        return cls(catalogue, entry, of_entry)

    def __len__(self) -> int:
        return len(self.entry)

    def are_decoys(self, ions: Ints) -> Bools:
        """Tell which of some ions are decoys."""
        return self.catalogue.entries.is_decoy[self.entry[ions]]


@dataclass(frozen=True, eq=False)
class Identified(Table):
    """The best match of each ion in one run, by rising ion.

    Time, voltage and mobility are those of its most intense accepted match, which is nearest to its apex.
    An ion ``is_accepted`` if one of its matches passes, and ``is_sure`` if its own ``q_value`` does too.
    """

    ion: Ints = column("<i8")
    strength: Floats = column("<f8")
    q_value: Floats = column("<f8")
    is_accepted: Bools = column("?")
    is_sure: Bools = column("?")
    is_upstream: Bools = column("?")
    time: Floats = column("<f8")
    voltage: Floats32 = column("<f4")
    mobility: Floats32 = column("<f4")


def identified(run: RunResult, ions: PeptideIons) -> Identified:
    """Return all the ions that a run matched. None has a lower q-value than the best of its matches."""
    confidence, labels, fdr = run.confidence, run.table.labels, accept_at(run.experiment.settings)
    ion, strength = ions.of_entry[run.entry], confidence.strength
    passes = run.accepted | run.is_upstream | (run.table.is_decoy & (confidence.q_value <= fdr))
    best = best_of(ion, strength + 1000 * passes)
    q = ion_q_values(strength[best], run.table.is_decoy[best], run.is_upstream[best])
    current = run.table.components["ion_current_share"] * labels.current[run.table.spectrum]
    most_intense = best_of(ion, np.where(passes, np.nan_to_num(current), -np.inf))
    # In a DIA run each match is an ion already.
    q = confidence.q_value[best] if run.table.elution else np.maximum(q, confidence.q_value[best])
    spectrum = run.table.spectrum[np.where(passes[best], most_intense, best)]
    return Identified.of(
        ion=ion[best],
        strength=strength[best],
        q_value=q,
        is_accepted=passes[best],
        is_sure=passes[best] & (q <= fdr),
        is_upstream=run.is_upstream[best],
        time=labels.retention_time[spectrum],
        voltage=labels.faims_voltage[spectrum],
        mobility=labels.ion_mobility[spectrum],
    )


def ion_q_values(strength: Floats, is_decoy: Bools, is_upstream: Bools) -> Floats:
    """Return q-values among ions. Those of an upstream engine come without their decoys, and get 0."""
    q, ours = np.where(is_upstream, 0.0, 1.0), ~is_upstream & np.isfinite(strength)
    q[ours] = fine_q_values(strength[ours], is_decoy[ours])
    return q
