"""The result of a restriction-free search, and its files."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.formats.results.identifications import Rows, Search
from mixsplit.formats.results.idxml_writer import write_idxml
from mixsplit.formats.results.tables import write_table
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.settings import parse_rules
from mixsplit.unrestricted.ladders import NAT
from mixsplit.unrestricted.null import q_values
from mixsplit.unrestricted.proteome import Proteome
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit.unrestricted.verdicts import Verdict
from mixsplit.version import __version__

if TYPE_CHECKING:
    import pandas as pd

_META = (
    "start", "end", "unexplained_mass", "n_terminal_mass", "c_terminal_mass", "region", "region_start",
    "region_end", "ion_type", "matched_peaks", "alignment_score", "p_value", "is_flagged",
    "flagged_ion_types", "spfvu", "ufvu", "other_sequence", "other_proteins",
    "fragment_tolerance",
)  # fmt: skip
"""The columns for which idXML has no attribute."""
COLUMNS = (
    "run", "spectrum_id", "spectrum_index", "retention_time", "precursor_mz", "charge", "proteins",
    "sequence", "peptide", "is_decoy", "q_value", *_META,
)  # fmt: skip


@dataclass(frozen=True)
class Inputs:
    """What was read: each run with its tolerance, and the spectra ``explained`` already or ``searched``."""

    runs: Sequence[Path]
    fasta: Sequence[Path]
    tolerances: Sequence[Tolerance]
    explained: int
    searched: int
    skips: Skips


@dataclass(frozen=True)
class Reported:
    """An alignment that is written, with its cells by the names in `COLUMNS`."""

    verdict: Verdict
    cells: dict[str, Any]


class AlignResult:
    """The alignments that `mixsplit.align` found. Its length is the number that it reports."""

    def __init__(
        self,
        verdicts: Sequence[Verdict],
        fence: float,
        inputs: Inputs,
        proteome: Proteome,
        settings: AlignSettings,
    ) -> None:
        self._verdicts, self._fence, self._inputs = verdicts, fence, inputs
        self._proteome, self._settings = proteome, settings
        self._is_decoy = np.array([verdict.candidate.is_decoy for verdict in verdicts], bool)
        self._is_flagged = np.array([verdict.is_flagged for verdict in verdicts], bool)
        p_values, is_sound = np.array([verdict.p_value for verdict in verdicts]), ~self._is_flagged
        self._q_values = np.ones(len(verdicts))
        self._q_values[is_sound] = q_values(p_values[is_sound], self._is_decoy[is_sound], inputs.searched)

    def __len__(self) -> int:
        return len(self._reported)

    @guarded
    def summary(self) -> str:
        """Return a few lines on what was searched, found and skipped."""
        inputs, fdr = self._inputs, self._settings.fdr if self._settings.fdr < 1 else 0.01
        accepted = [self._verdicts[row].reading for row in self._accepted(fdr)]
        odd = sum(one.unexplained_mass is not None and not one.explains_precursor for one in accepted)
        tolerances = ", ".join(dict.fromkeys(map(str, inputs.tolerances)))
        lines = [
            f"Aligned {inputs.searched:,} spectra to {len(self._proteome.accessions):,} proteins and their "
            f"shuffled decoys, with fragment tolerance {tolerances}.",
            f"{len(accepted):,} accepted at {100 * fdr:g}% FDR; "
            f"{odd:,} of them leave precursor mass unexplained.",
            f"{self._is_flagged.sum():,} flagged as repeats or polymers (UFVU fence {self._fence:.2g}).",
        ]
        if inputs.explained:
            lines.insert(0, f"Left out {inputs.explained:,} spectra that were identified already.")
        return "\n".join([*lines, *inputs.skips.lines()])

    @guarded
    def to_pandas(self) -> "pd.DataFrame":
        """Return one row per reported alignment, with the columns of the TSV."""
        import pandas as pd

        frame = pd.DataFrame(self._columns())
        frame.attrs = {**self._provenance(), "settings": self._settings.record()}
        return frame

    @guarded
    def write_tsv(self, path: StrPath) -> None:
        """Write one row per reported alignment."""
        write_table(
            path, self._columns() | {name: [text] * len(self) for name, text in self._provenance().items()}
        )

    @guarded
    def write_idxml(self, path: StrPath) -> None:
        """Write the inferred peptides for OpenMS. The other columns become UserParams."""
        columns, verdicts = self._columns(), [one.verdict for one in self._reported]
        rows = Rows(
            run=[verdict.query.run for verdict in verdicts],
            spectrum_reference=columns["spectrum_id"],
            retention_time=columns["retention_time"],
            mz=columns["precursor_mz"],
            peptide=[verdict.reading.peptide for verdict in verdicts],
            charge=columns["charge"],
            proteins=self._groups,
            is_decoy=columns["is_decoy"],
            score=columns["q_value"],
            meta={name: columns[name] for name in _META},
        )
        search = Search(
            runs=self._inputs.runs,
            database=";".join(map(str, self._inputs.fasta)),
            library_hash=self._proteome.hash,
            settings=self._settings.record(),
            fragment_tolerance=max(self._inputs.tolerances, key=lambda tolerance: tolerance.at(1000)),
            enzyme="unspecific cleavage",
            missed_cleavages=0,
            fixed=parse_rules(self._settings.fixed_modifications),
        )
        write_idxml(path, rows, search)

    def _accepted(self, fdr: float) -> list[int]:
        return np.flatnonzero((self._q_values <= fdr) & ~self._is_decoy & ~self._is_flagged).tolist()

    @cached_property
    def _rows(self) -> Sequence[int]:
        fdr = self._settings.fdr
        return self._accepted(fdr) if fdr < 1 else range(len(self._verdicts))

    @cached_property
    def _groups(self) -> list[list[str]]:
        return [self._verdicts[row].proteins(self._proteome) for row in self._rows]

    @cached_property
    def _reported(self) -> list[Reported]:
        return [
            Reported(self._verdicts[row], self._cells(self._verdicts[row], group, float(self._q_values[row])))
            for row, group in zip(self._rows, self._groups, strict=True)
        ]

    def _columns(self) -> dict[str, list[Any]]:
        return {name: [one.cells[name] for one in self._reported] for name in COLUMNS}

    def _provenance(self) -> dict[str, str]:
        return {
            "version": __version__,
            "library_hash": self._proteome.hash,
            "settings": self._settings.brief(),
        }

    def _cells(self, verdict: Verdict, proteins: list[str], q_value: float) -> dict[str, Any]:
        spectrum, reading, kind = verdict.query.spectrum, verdict.reading, verdict.ion_type
        other = verdict.displaced
        cells = {
            "run": self._inputs.runs[verdict.query.run].name,
            "spectrum_id": spectrum.native_id,
            "spectrum_index": spectrum.index,
            "retention_time": spectrum.retention_time,
            "precursor_mz": spectrum.precursor_mz,
            "charge": reading.charge,
            "proteins": ";".join(proteins),
            "sequence": reading.peptide.sequence,
            "peptide": reading.peptide.proforma,
            "start": reading.place.start + 1,
            "end": reading.place.stop,
            "unexplained_mass": reading.unexplained_mass,
            "n_terminal_mass": reading.terminal_masses[0],
            "c_terminal_mass": reading.terminal_masses[1],
            "region": reading.region.sequence,
            "region_start": reading.region.start + 1,
            "region_end": reading.region.stop,
            "ion_type": kind.name,
            "matched_peaks": len(verdict.peaks),
            "alignment_score": verdict.candidate.hit.score / NAT,
            "p_value": verdict.p_value,
            "is_decoy": verdict.candidate.is_decoy,
            "q_value": q_value,
            "is_flagged": verdict.is_flagged,
            "flagged_ion_types": ";".join(verdict.flagged),
            "spfvu": kind.spfvu,
            "ufvu": kind.ufvu,
            "other_sequence": other.reading.peptide.sequence if other else "",
            "other_proteins": ";".join(other.proteins(self._proteome)) if other else "",
            "fragment_tolerance": str(verdict.query.tolerance),
        }
        return {name: np.nan if value is None else value for name, value in cells.items()}


def reported_alignments(result: AlignResult) -> tuple[list[Reported], dict[str, str]]:
    """Return what a plot needs and the public class does not show: the alignments, and their provenance."""
    return result._reported, result._provenance()
