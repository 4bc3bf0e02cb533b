"""A run's peptide ions as retention time and ion mobility see them, and the sample that is learned from."""

from dataclasses import dataclass

import numpy as np

from mixsplit.chromatography.retention_model import Peptides
from mixsplit.library.entries import Entries
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.runtime.tables import Table, column, offsets

FOLDS = 5
LEARNING_FDR = 0.02
MOST_CONFIDENT = 1500
MOST_WRONG = 400


@dataclass(frozen=True, eq=False)
class Ions(Table):
    """Peptide ions, with the library's values on any scale, or NaN.

    All forms of a peptide and its shuffles share a ``fold``, whose predictor has seen none of them.
    """

    fold: Array = column("u1")
    charge: Array = column("u1")
    library_time: Floats = column("<f8")
    library_mobility: Floats = column("<f8")
    residue_offsets: Ints = offsets()
    residues: Array = column("<u2", "residue_offsets")

    @property
    def peptides(self) -> Peptides:
        """The residues, for kernels."""
        return Peptides(self.residue_offsets, self.residues)


@dataclass(frozen=True, eq=False)
class Matches:
    """Matches of one run: each one's row in ``ions``, and its spectrum's time in seconds and mobility."""

    ions: Ions
    ion: Array
    time: Floats
    mobility: Floats

    def take(self, rows: Array) -> "Matches":
        """Return some of the matches, with only their own ions."""
        kept, ion = np.unique(self.ion[rows], return_inverse=True)
        return Matches(self.ions.take(kept), ion, self.time[rows], self.mobility[rows])

    def __len__(self) -> int:
        return len(self.ion)


@dataclass(frozen=True, eq=False)
class Sample:
    """Bounded parts of one run, with the best match of each ion. ``weak`` targets score as decoys do.

    A decoy that scores well enough is ``confident`` too. So it shapes a curve as far as a wrong target does,
    and neither is favoured by being judged on it.
    """

    confident: Matches
    decoys: Matches
    weak: Matches


def ions_of(entries: Entries, groups: Ints) -> Ions:
    """Return the ions of some entries; those of one group share a fold.

    A library value of exactly 0 counts as none: that is how predicted entries, and many files, say so.
    """
    return Ions.of(
        fold=groups % FOLDS,
        charge=entries.charge,
        library_time=np.where(entries.retention_time == 0, np.nan, entries.retention_time),
        library_mobility=np.where(entries.ion_mobility == 0, np.nan, entries.ion_mobility),
        residue_offsets=entries.residue_offsets,
        residues=entries.residues,
    )


def sample_of(matches: Matches, score: Floats, is_decoy: Bools) -> Sample:
    """Return what a run can teach. Confident matches are those down to `LEARNING_FDR` decoys for each target.

    That is no error rate to report: it lacks the + 1, so that a few dozen matches can teach too.
    """
    best, row = np.full(len(matches.ions), -np.inf), np.full(len(matches.ions), -1)
    np.maximum.at(best, matches.ion, score)
    leading = np.flatnonzero(score == best[matches.ion])
    np.maximum.at(row, matches.ion[leading], leading)
    rows = row[row >= 0]
    score, is_decoy = score[rows], is_decoy[rows]
    targets, decoys = np.sort(score[~is_decoy]), np.sort(score[is_decoy])
    rivals = len(decoys) - np.searchsorted(decoys, targets)
    least = targets[rivals <= LEARNING_FDR * np.arange(len(targets), 0, -1)].min(initial=np.inf)
    is_weak = ~is_decoy & (score <= (decoys[len(decoys) // 2] if len(decoys) else -np.inf))
    return Sample(
        confident=matches.take(_thinned(rows[score >= least], MOST_CONFIDENT)),
        decoys=matches.take(_thinned(rows[is_decoy], MOST_WRONG)),
        weak=matches.take(_thinned(rows[is_weak], MOST_WRONG)),
    )


def _thinned(rows: Ints, most: int) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(np.int64)]
