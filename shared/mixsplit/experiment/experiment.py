"""Everything that a search found, whether it is reported or not: the source of every output."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.confidence.fdr import GATES, group_q_values
from mixsplit.confidence.proteins import ProteinGroups, protein_groups
from mixsplit.engine.findings import Findings
from mixsplit.experiment.assess import Circumstances, Confidence, assess
from mixsplit.experiment.features import digestion_features
from mixsplit.experiment.relatives import WIDE_WINDOW
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.manifest import Manifest
from mixsplit.run.calibration import Calibration
from mixsplit.run.loading import Runs
from mixsplit.run.upstream_peptides import UpstreamPeptide
from mixsplit.runtime.arrays import Array, Bools, Floats, Ints
from mixsplit.settings import SearchSettings

NO_MATCH, SINGLE, MIXTURE = VERDICTS = ("no match", "single", "mixture")
_SCORES = (
    "ion_current_share", "cosine", "projected_cosine", "gain", "dot_bias", "evidence", "fit", "mixgf_score",
    "mixgf_log10_p", "mixgf_log10_joint", "pair_p", "pair_delta", "pair_alpha_cosine", "pair_alpha_residual",
    "fragment_error_ppm", "precursor_error_ppm", "isotope_error", "envelope",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Experiment:
    """One row for each peptide component of each spectrum, decoys and failures included.

    ``columns`` are those of the TSV. ``accepted`` marks the targets that pass `accept_at`, and ``reported``
    the rows that outputs hold. ``verdicts`` has, for each spectrum of ``runs``, an index into `VERDICTS`, and
    ``calibrations`` one for each of their analysers.
    """

    settings: SearchSettings
    manifest: Manifest
    runs: Runs
    calibrations: list[Calibration]
    findings: Findings
    peptides: list[Peptide]
    proteins: list[tuple[str, ...]]
    protein_groups: ProteinGroups
    confidence: Confidence
    columns: dict[str, Array]
    accepted: Bools
    reported: Bools
    verdicts: Ints

    def tolerances(self, rows: Ints) -> list[Tolerance]:
        """Return the fragment tolerance at which each of some components was found."""
        analysers = self.runs.analyser[self.findings.components["spectrum"][rows]]
        return [self.calibrations[analyser].tolerance for analyser in analysers.tolist()]

    @property
    def widest_tolerance(self) -> Tolerance:
        """The widest fragment tolerance of any analyser."""
        return max((one.tolerance for one in self.calibrations), key=lambda tolerance: tolerance.at(500))

    @property
    def tolerances_used(self) -> str:
        """The distinct fragment tolerances, in words."""
        return ", ".join(dict.fromkeys(str(calibration.tolerance) for calibration in self.calibrations))


def accept_at(settings: SearchSettings) -> float:
    """Return the q-value up to which a component counts as found; writing everything does not move it."""
    return settings.fdr if settings.fdr < 1 else GATES[0]


def conclude(
    settings: SearchSettings, manifest: Manifest, alphabet: Alphabet, runs: Runs,
    calibrations: list[Calibration], found: Findings, upstream: Sequence[UpstreamPeptide],
) -> Experiment:  # fmt: skip
    """Give the findings their error rates and their table. ``upstream`` is in order of spectrum."""
    given_q = np.full(len(found.components), np.nan)
    given_q[found.components["is_upstream"] > 0] = [one.q_value for one in upstream]
    if not (is_peptide := found.entries.lengths > 0).all():
        rows = np.flatnonzero(is_peptide)
        found, given_q = (
            Findings(found.components[rows], found.entries.take(rows), found.owners),
            given_q[rows],
        )
    components, entries = found.components, found.entries
    spectrum = components["spectrum"]
    first = np.searchsorted(spectrum, spectrum)
    place = np.arange(len(components)) - first
    is_wide = (runs.spectra.window_high - runs.spectra.window_low)[spectrum] >= WIDE_WINDOW
    features = digestion_features(entries, alphabet, settings) if manifest.space.is_digested else {}
    is_fine = np.array([one.tolerance.is_fine for one in calibrations])[runs.analyser[spectrum]]
    circumstances = Circumstances(place, given_q, is_wide, is_fine)
    confidence = assess(components, entries, circumstances, alphabet.letters, settings, features)

    is_upstream = components["is_upstream"] > 0
    accepted = (confidence.q_value <= accept_at(settings)) & ~entries.is_decoy
    for depth in range(1, place.max(initial=0) + 1):
        accepted[place == depth] &= np.roll(accepted | is_upstream, 1)[place == depth]
    verdicts = np.bincount(spectrum[accepted], minlength=len(runs.spectra)).clip(max=2)

    peptides = [peptide for peptide in alphabet.decode(entries.residue_offsets, entries.residues) if peptide]
    proteins, names = entries.proteins(), _objects([peptide.proforma for peptide in peptides])
    for row, one in zip(np.flatnonzero(is_upstream).tolist(), upstream, strict=True):
        proteins[row] = proteins[row] or one.proteins
    numbers: dict[tuple[str, bool], int] = {}
    keys = zip(names.tolist(), entries.is_decoy.tolist(), strict=True)
    peptide_numbers = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    groups = protein_groups(proteins, strength(confidence), entries.is_decoy, confidence.q_value <= GATES[2])
    columns = {
        "run": _objects(runs.names)[runs.run[spectrum]],
        "spectrum_id": _objects(runs.native_ids)[spectrum],
        "component": place + 1,
        "peptide": names,
        "sequence": _objects([peptide.sequence for peptide in peptides]),
        "charge": entries.charge.astype(np.int64),
        "peptide_mz": entries.precursor_mz,
        "proteins": _objects([";".join(accessions) for accessions in proteins]),
        "alpha": _alphas(components, first),
        "is_decoy": entries.is_decoy,
        "q_value": confidence.q_value,
        "pep": confidence.pep,
        "peptide_q_value": group_q_values(strength(confidence), entries.is_decoy, peptide_numbers),
        "protein_q_value": groups.match_q_values,
        "score": confidence.score,
        "verdict": _objects(list(VERDICTS))[verdicts[spectrum]],
        "source": _objects(["MixSplit", "upstream"])[is_upstream.astype(np.int64)],
        "spectrum_index": runs.index[spectrum],
        "retention_time": runs.retention_time[spectrum],
        "precursor_mz": runs.precursor_mz[spectrum],
        "matched_peaks": components["matched_peaks"].astype(np.int64),
        "candidates": components["candidates"].astype(np.int64),
        **{name: components[name].astype(np.float64) for name in _SCORES},
    }
    reported = accepted | is_upstream | (settings.fdr >= 1)
    return Experiment(
        settings,
        manifest,
        runs,
        calibrations,
        found,
        peptides,
        proteins,
        groups,
        confidence,
        columns,
        accepted,
        reported,
        verdicts,
    )


def strength(confidence: Confidence) -> Floats:
    """Return one ranking of first and later components together: by PEP, then by score."""
    error = np.where(np.isnan(confidence.pep), confidence.q_value, confidence.pep)
    return np.asarray(-np.log(error.clip(1e-9)) + 1e-3 * np.arctan(confidence.score / 10))


def _alphas(components: Array, first: Ints) -> Floats:
    abundance = components["abundance"].astype(np.float64).clip(1e-9)
    return np.asarray(abundance / abundance[first])


def _objects(texts: list[str]) -> Array:
    return np.array(texts, object)
