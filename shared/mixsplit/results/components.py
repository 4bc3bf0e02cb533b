"""The table of components, for some rows of one run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.experiment.experiment import VERDICTS, RunResult
from mixsplit.results.measures import MZ_SOURCES, MeasuredMz, measured_mz, purities, scan_numbers
from mixsplit.runtime.arrays import Array, Floats, Ints, objects

_SCORES = (
    "ion_current_share cosine projected_cosine gain dot_bias evidence fit mixgf_score mixgf_log10_p "
    "mixgf_log10_joint pair_p pair_delta pair_alpha_cosine pair_alpha_residual fragment_error_ppm "
    "precursor_error_ppm isotope_error envelope"
)


@dataclass(frozen=True, eq=False)
class Components:
    """Some components of a run, with their peptides and proteins spelled out."""

    run: RunResult
    rows: Ints

    @cached_property
    def _distinct(self) -> tuple[Ints, Ints]:
        return np.unique(self.run.entry[self.rows], return_inverse=True)

    @cached_property
    def _peptides(self) -> list[Peptide]:
        return self.run.experiment.peptides(self._distinct[0])

    @cached_property
    def _proteins(self) -> list[tuple[str, ...]]:
        return self.run.experiment.catalogue.entries.take(self._distinct[0]).proteins()

    @property
    def peptides(self) -> list[Peptide]:
        """The peptide of each."""
        return [self._peptides[place] for place in self._distinct[1].tolist()]

    @property
    def proteins(self) -> list[tuple[str, ...]]:
        """The accessions of each."""
        return [self._proteins[place] for place in self._distinct[1].tolist()]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The columns that the table and idXML share; docs/results.md describes them."""
        run, rows, catalogue, distinct = self.run, self.rows, self.run.experiment.catalogue, self._distinct[1]
        components, labels, entry = run.table.components[rows], run.table.labels, run.entry[rows]
        spectrum = components["spectrum"]
        return {
            "run": np.full(len(rows), run.name, object),
            "spectrum_id": objects(labels.native_ids(spectrum)),
            "component": run.place[rows] + 1,
            "peptide": objects([peptide.proforma for peptide in self._peptides])[distinct],
            "sequence": objects([peptide.sequence for peptide in self._peptides])[distinct],
            "charge": catalogue.entries.charge[entry].astype(np.int64),
            "peptide_mz": catalogue.entries.precursor_mz[entry],
            "proteins": objects([";".join(accessions) for accessions in self._proteins])[distinct],
            "alpha": alphas(run)[rows],
            "is_decoy": catalogue.entries.is_decoy[entry],
            "q_value": run.confidence.q_value[rows],
            "pep": run.confidence.pep[rows],
            "peptide_q_value": catalogue.peptide_q[entry],
            "protein_q_value": catalogue.groups.match_q_values[entry],
            "score": run.confidence.score[rows],
            "verdict": objects(VERDICTS)[run.verdicts[spectrum]],
            "source": objects(["MixSplit", "upstream"])[run.is_upstream[rows].astype(np.int64)],
            "spectrum_index": labels.index[spectrum],
            "retention_time": labels.retention_time[spectrum],
            "precursor_mz": labels.precursor_mz[spectrum],
            "matched_peaks": components["matched_peaks"].astype(np.int64),
            "candidates": components["candidates"].astype(np.int64),
            **{name: components[name].astype(np.float64) for name in _SCORES.split()},
        }

    @cached_property
    def _measured(self) -> MeasuredMz:
        return MeasuredMz(*(values[self.rows] for values in measured_mz(self.run)))

    @property
    def best_mz(self) -> Floats:
        """The measured m/z of each or, if there is none, its estimate."""
        return np.where(np.isnan(self._measured.mz), self._measured.estimate, self._measured.mz)

    @cached_property
    def measures(self) -> dict[str, Array]:
        """Further such columns, on what the run's file measured."""
        labels, spectrum = self.run.table.labels, self.run.table.spectrum[self.rows]
        scan, (purity, is_dominant) = labels.scan[spectrum], purities(self.run)
        unnumbered, place = np.unique(spectrum[np.isnan(scan)], return_inverse=True)
        scan[np.isnan(scan)] = scan_numbers(labels.native_ids(unnumbered))[place]
        return {
            "scan": scan,
            "measured_mz": self._measured.mz,
            "mz_source": objects(MZ_SOURCES)[self._measured.source],
            "purity": purity[self.rows],
            "is_dominant": is_dominant[self.rows],
            **self.run.experiment.scoring.time_columns(self.run.number, self.run.table, self.rows),
        }

    def table(self) -> dict[str, Array]:
        """Return the columns with each row's tolerance, and the error taken off its fragments."""
        table = self.run.table
        analyser, each = table.labels.analyser[table.spectrum[self.rows]], table.calibrations
        calibrations = {
            "fragment_tolerance": objects([str(one.tolerance) for one in each])[analyser],
            "fragment_shift_da": np.array([one.shift.fragments.da for one in each])[analyser],
            "fragment_shift_ppm": np.array([one.shift.fragments.ppm for one in each])[analyser],
        }
        return self.columns | calibrations | self.measures


def reported(run: RunResult) -> Components:
    """Return the components of a run that outputs hold."""
    return Components(run, np.flatnonzero(run.reported))


def alphas(run: RunResult) -> Floats:
    """Return each component's abundance, relative to the first of its spectrum."""
    abundance = run.table.components["abundance"].astype(np.float64).clip(1e-9)
    return np.asarray(abundance / abundance[np.arange(len(abundance)) - run.place])
