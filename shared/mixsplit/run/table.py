"""What is kept of a run once it has been searched: a compact table and, if plots need them, its peaks."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from mixsplit.engine.coelution.peaks import PEAK
from mixsplit.engine.findings import COMPONENT, Findings
from mixsplit.library.entries import Entries
from mixsplit.run.calibration import Calibration
from mixsplit.run.loading import Contents, Labels
from mixsplit.run.survey_peaks import survey_mz
from mixsplit.runtime.arrays import Array, Floats, Ints, ragged_hashes
from mixsplit.spectra.table import Spectra


@dataclass(frozen=True, eq=False)
class Elution:
    """The elution peak of each component of a DIA run, and their typical standard deviation in seconds."""

    peaks: Annotated[Array, PEAK]
    sigma: float


@dataclass(frozen=True, eq=False)
class RunTable:
    """A run's peptide components in order of spectrum and rank, decoys and failures included.

    ``entry`` is each one's row in ``entries``, which are distinct, have no peaks, and rise by ``keys``.
    ``given_q`` is its q-value upstream, or NaN. ``calibrations`` has one for each of the run's analysers.
    ``survey_mz`` is each component's monoisotopic peak in the MS1 scan, or NaN.
    If upstream peptides changed anything, ``unaided`` is the table of the search without them.
    A DIA run has an ``elution``, and one component for each precursor, at its apex; none depends on another.
    """

    contents: Contents
    calibrations: list[Calibration]
    components: Annotated[Array, COMPONENT]
    given_q: Floats
    entry: Array
    entries: Entries
    keys: Array
    survey_mz: Floats
    unaided: "RunTable | None" = None
    elution: Elution | None = None

    @property
    def labels(self) -> Labels:
        """One row for each spectrum."""
        return self.contents.labels

    @property
    def spectrum(self) -> Array:
        """Each component's row in `labels`."""
        return np.ascontiguousarray(self.components["spectrum"])

    @property
    def place(self) -> Ints:
        """Each component's place in its spectrum, 0 for the first."""
        rows = np.arange(len(self.components))
        return rows - np.maximum.accumulate(rows * (np.diff(self.spectrum, prepend=-1) > 0))

    @property
    def is_decoy(self) -> Array:
        """Whether each component is a decoy."""
        return np.asarray(self.entries.is_decoy[self.entry])


@dataclass(frozen=True, eq=False)
class RunPeaks:
    """A run's spectra as they were searched, `Findings.owners`, and the table's entries with their peaks."""

    spectra: Spectra
    owners: Array
    entries: Entries


def tabulate(
    contents: Contents, spectra: Spectra, calibrations: list[Calibration], found: Findings, given_q: Floats
) -> tuple[RunTable, RunPeaks]:
    """Return a run's findings with each entry only once. One that names no peptide has done its work."""
    rows = np.flatnonzero(found.entries.lengths > 0)
    keys, first, entry = np.unique(entry_keys(found.entries)[rows], return_index=True, return_inverse=True)
    entries = found.entries.take(rows[first])
    components, entry = found.components[rows], entry.astype(np.int32)
    seen = survey_mz(spectra, components["spectrum"], entries.precursor_mz[entry])
    table = RunTable(
        contents, calibrations, components, given_q[rows], entry, without_peaks(entries), keys, seen
    )
    return table, RunPeaks(spectra, found.owners, entries)


def without_peaks(entries: Entries) -> Entries:
    """Return entries that only name their peptides."""
    empty = {name: getattr(entries, name)[:0] for name in ("peak_mz", "peak_weight", "peak_ion")}
    return replace(entries, peak_offsets=np.zeros_like(entries.peak_offsets), **empty)


def entry_keys(entries: Entries) -> Array:
    """Return a hash of all that tells one entry from another, in any run of a search."""
    parts = (
        ragged_hashes(entries.residue_offsets, entries.residues),
        ragged_hashes(entries.protein_offsets, entries.protein_text),
        entries.precursor_mz.view(np.uint64),
        entries.retention_time.view(np.uint32),
        entries.replicates,
        entries.is_decoy,
    )
    columns = np.column_stack([part.astype(np.uint64) for part in parts])
    return ragged_hashes(np.arange(len(entries) + 1) * len(parts), columns.ravel())
