"""An upstream engine's results: which of them a search is conditional on."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mixsplit.chemistry import limits
from mixsplit.chemistry.peptide import PROTON, Peptide
from mixsplit.confidence.fdr import passing_q, q_values_for
from mixsplit.errors import SettingsError
from mixsplit.formats.results.idxml_reader import Hit, Identification, IdentificationRun
from mixsplit.formats.results.locating import Location, Match, match_identifications
from mixsplit.run.loading import Contents, Labels
from mixsplit.run.upstream_peptides import UpstreamPeptide
from mixsplit.runtime.arrays import Bools, Floats
from mixsplit.runtime.skips import Skips
from mixsplit.settings import SearchSettings, parse_window

log = logging.getLogger(__name__)

MAX_Q_VALUE = 0.05
"""An upstream match that is less sure than this, and than the FDR asked for, takes no part in a search."""
_ERROR_PROBABILITIES = ("posterior error probability", "pep", "ms:1001493")


@dataclass(frozen=True, slots=True)
class Claim:
    """One upstream identification. ``spectrum`` is its row in its run, if it is there.

    ``q_values`` has one for each hit, as the file gives or allows them, or else is empty.
    """

    run: int
    spectrum: int | None
    identification: Identification
    source: IdentificationRun
    q_values: tuple[float, ...]

    @property
    def q_value(self) -> float:
        """That of the best hit. One that has none is taken as certain."""
        return min(self.q_values, default=0.0)


@dataclass(frozen=True)
class Upstream:
    """A run's upstream identifications, the peptides among them to condition on, and what was unusable."""

    claims: list[Claim]
    peptides: list[UpstreamPeptide]
    skips: Skips


def read_upstream(
    paths: Sequence[Path], runs: Mapping[Path, Contents], settings: SearchSettings
) -> dict[Path, Upstream]:
    """Read idXML files and find their spectra. The first run counts what is of no use to any."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise SettingsError("an idXML file is named twice, which would count its matches twice")
    has_isolation, skips, found = parse_window(settings.window) is None, Skips(), {}
    located = [(path, _locations(run.labels, has_isolation)) for path, run in runs.items()]
    for run, (path, matches) in enumerate(
        zip(runs, match_identifications(paths, located, skips), strict=True)
    ):
        if not matches:
            log.warning("%s has no upstream identification; it is searched without any.", path.name)
        claims = _claims(run, matches)
        found[path] = Upstream(claims, _upstream_peptides(claims, runs[path].labels, settings, skips), skips)
        skips = Skips()
    claims = [claim for one in found.values() for claim in one.claims]
    for path in dict.fromkeys(c.source.path for c in claims if c.identification.hits and not c.q_values):
        log.warning(
            "%s has neither q-values nor decoys. Its matches are taken as certain, and keep a score of "
            "another type than MixSplit's; run FalseDiscoveryRate on them first.",
            path,
        )
    chosen = sum(len(one.peptides) for one in found.values())
    log.info("Keeping %d upstream identifications; %d of them take part in the search.", len(claims), chosen)
    return found


def _claims(run: int, matches: Sequence[Match]) -> list[Claim]:
    searches: dict[tuple[int, str], list[Identification]] = {}
    for _, identification, source in matches:
        searches.setdefault((id(source), identification.score_type), []).append(identification)
    q_values = {key: iter(_q_values(identifications)) for key, identifications in searches.items()}
    return [
        Claim(run, spectrum, identification, source, next(q_values[id(source), identification.score_type]))
        for spectrum, identification, source in matches
    ]


def ion_key(peptide: Peptide) -> tuple[float, ...]:
    """Return what two engines' spellings of one peptide share: its residues' masses."""
    return tuple(round(mass, 2) for mass in peptide.residue_masses())


def _locations(labels: Labels, has_isolation: bool) -> list[Location]:
    times, mzs = (
        [None if math.isnan(value) else value for value in values.tolist()]
        for values in (labels.retention_time, labels.precursor_mz)
    )
    bounds = zip(labels.window_low.tolist(), labels.window_high.tolist(), strict=True)
    windows = [window if has_isolation else None for window in bounds]
    return list(
        map(Location, labels.native_ids(np.arange(len(labels))), labels.index.tolist(), times, mzs, windows)
    )


def _q_values(identifications: list[Identification]) -> list[tuple[float, ...]]:
    """Return each hit's q-value: the engine's own, or else one from its PEPs, or else from its decoys."""
    pairs = [(hit, hit is one.best) for one in identifications for hit in one.hits]
    hits, is_best = [hit for hit, _ in pairs], np.array([flag for _, flag in pairs], bool)
    scores, is_decoy = np.array([hit.score for hit in hits]), np.array([hit.is_decoy for hit in hits], bool)
    if any(hit.q_value is not None for hit in hits):
        values = np.array([1.0 if hit.q_value is None else hit.q_value for hit in hits])
    elif identifications[0].score_type.lower() in _ERROR_PROBABILITIES:
        values = _mean_errors(np.nan_to_num(scores, nan=1).clip(0, 1), is_best & ~is_decoy)
    elif (is_decoy & is_best).any():
        signed = scores if identifications[0].higher_score_better else -scores
        values = q_values_for(np.nan_to_num(signed, nan=-np.inf), is_decoy, is_best)
    else:
        return [()] * len(identifications)
    stream = iter(values.tolist())
    return [tuple(next(stream) for _ in one.hits) for one in identifications]


def _mean_errors(errors: Floats, counted: Bools) -> Floats:
    """Return q-values from PEPs: the mean PEP of the counted matches that are at least as good."""
    ranked = np.sort(errors[counted])
    means = np.r_[0, ranked.cumsum() / np.arange(1, len(ranked) + 1)]
    ahead = np.searchsorted(ranked, errors, "right")
    return np.where(ahead > 0, means[ahead], errors)


def _upstream_peptides(
    claims: list[Claim], labels: Labels, settings: SearchSettings, skips: Skips
) -> list[UpstreamPeptide]:
    """Choose each spectrum's confident target peptides, the surest first, and each only once."""
    fdr = passing_q(settings.fdr)
    limit = max(MAX_Q_VALUE, fdr)
    chosen: dict[int, dict[object, UpstreamPeptide]] = {}
    for claim in sorted(claims, key=lambda claim: claim.q_value):
        hit = claim.identification.best
        if claim.spectrum is None or not hit or not hit.peptide or hit.is_decoy or claim.q_value > limit:
            continue
        charge = _charge(hit, claim.identification.mz or float(labels.precursor_mz[claim.spectrum]))
        ours = chosen.setdefault(claim.spectrum, {})
        if not charge:
            skips.add(
                "upstream match without a positive charge",
                claim.source.path,
                f"line {claim.identification.line}",
            )
        elif len(ours) < settings.max_peptides:
            q = claim.q_value
            one = UpstreamPeptide(claim.spectrum, hit.peptide, charge, q, hit.proteins, is_sure=q <= fdr)
            ours.setdefault((ion_key(hit.peptide), charge), one)
    return [one for spectrum in sorted(chosen) for one in chosen[spectrum].values()]


def _charge(hit: Hit, mz: float) -> int:
    """Return a hit's charge or, if it states none, the one that its mass implies; 0 if that fails too."""
    if hit.charge or not hit.peptide or not mz > 2 * PROTON:
        return max(hit.charge, 0)
    charge = round(hit.peptide.mass / (mz - PROTON))
    return charge if charge <= limits.MAX_CHARGE else 0
