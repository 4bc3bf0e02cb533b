"""Identifications of clusters: tag hits checked against their spectra, or another search's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from mixsplit.chemistry.peptide import WATER, Peptide
from mixsplit.confidence.fdr import q_values
from mixsplit.formats.results.locating import confident_hits, match_identifications
from mixsplit.network.pairs.clusters import Clusters
from mixsplit.network.pairs.job import Job
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.network.pairs.scans import Origin
from mixsplit.network.pairs.spectra import SCORE_WEIGHT, PrmSpectra
from mixsplit.network.sequencing.denovo import Readings
from mixsplit.network.sequencing.lookup import BORDER, Proteome, Span, TagIndex
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.runtime.skips import Skips

PRIOR_HITS = 20
"""What is learned from confident hits is blended with this many hits that show nothing."""
FINEST_MASS = 0.002
"""No parent mass is taken to be more accurate than this, in Da."""


@dataclass(frozen=True)
class Step:
    """How an identification crossed a pair: from which cluster, and by what shift in Da.

    ``position`` counts residues from 1, and is 0 unless the shift is a modification. The spectrum
    supports any of ``positions`` about as well.
    """

    source: int
    shift: float
    change: str
    position: int = 0
    positions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Identity:
    """A cluster's peptide. ``spans`` are its places in the proteome, as far as they are known."""

    peptide: Peptide
    proteins: tuple[str, ...]
    is_decoy: bool
    score: float
    q_value: float
    evidence: Literal["tag", "search", "pair"]
    spans: tuple[Span, ...] = ()
    step: Step | None = None


class Evidence:
    """What a spectrum says of a cleavage at each mass: log-odds against a mass that is picked at random."""

    def __init__(self, spectra: PrmSpectra, row: int, tolerance: float) -> None:
        mass, score = spectra.peaks(row)
        self.parent, self._tolerance = float(spectra.parent[row]), tolerance
        # A PRM score is that of a whole nominal mass, of which peptides use about a quarter.
        chance = min(8 * tolerance, 1)
        odds = np.exp(np.minimum(SCORE_WEIGHT * score.astype(np.float64), 50))
        self._missing = -np.log1p((odds - chance).sum() / self.parent)
        self._mass, self._gain = np.append(mass, np.inf), np.append(np.log(odds / chance), 0.0)
        self._borders = (self._mass[1:] + self._mass[:-1]) / 2

    def at(self, prefixes: Floats) -> Floats:
        """Return the log-odds of each prefix mass."""
        nearest = self._borders.searchsorted(prefixes)
        is_seen = np.abs(self._mass[nearest] - prefixes) <= self._tolerance
        return np.asarray(self._gain[nearest] * is_seen + self._missing)

    def of(self, peptide: Peptide) -> float:
        """Return the sum over a peptide's cleavages."""
        return float(self.at(np.cumsum(peptide.residue_masses()[:-1])).sum())


def identify_by_tags(
    spectra: PrmSpectra, rows: Ints, readings: Readings, index: TagIndex, job: Job
) -> dict[int, Identity]:
    """Return the best hit, target or decoy, of each of ``rows`` that has any, with its q-value."""
    clusters: list[int] = []
    hits: list[Identity] = []
    tolerances = job.tolerances
    found = index.spans(readings, spectra.parent[rows], tolerances)
    for done, (row, spans) in enumerate(zip(rows.tolist(), found, strict=True), 1):
        if spans:
            evidence = Evidence(spectra, row, tolerances.width)
            checked = _check(spans, evidence, index.proteome, index.chemistry, tolerances.parent_width)
            hits += checked
            clusters += [row] * len(checked)
        if done % 200 == 0:
            job.progress("Looking up tags", done, len(rows))
    if not hits:
        return {}
    owners, scores = np.array(clusters), np.array([hit.score for hit in hits])
    errors = np.array([hit.peptide.mass for hit in hits]) - WATER - spectra.parent[owners]
    # These are picked without a look at their labels, so that targets and decoys gain alike.
    confident = _best_of_each(owners, scores)
    confident = confident[scores[confident] > np.log(len(index.proteome.text))]
    scores += _cleavage_odds(hits, confident, index.proteome)
    scores += _mass_error_odds(errors, confident, tolerances.parent_width)
    best = _best_of_each(owners, scores, np.array([hit.is_decoy for hit in hits]))
    rates = q_values(scores[best], np.array([hits[number].is_decoy for number in best]))
    return {
        clusters[number]: replace(hits[number], score=float(scores[number]), q_value=float(rate))
        for number, rate in zip(best, rates, strict=True)
    }


def _check(
    spans: list[Span], evidence: Evidence, proteome: Proteome, chemistry: Chemistry, parent_width: float
) -> list[Identity]:
    """Score each sequence's best form of the right mass. One that any target holds is a target."""
    places: dict[str, list[Span]] = {}
    for span in spans:
        places.setdefault(proteome.sequence(span).replace("I", "L"), []).append(span)
    hits = []
    for everywhere in places.values():
        own = [span for span in everywhere if not proteome.protein(span)[1]] or everywhere
        starts, ends = map(any, zip(*map(proteome.termini, own), strict=True))
        forms = chemistry.forms(proteome.sequence(own[0]), starts, ends)
        if fitting := [form for form in forms if abs(form.mass - WATER - evidence.parent) <= parent_width]:
            scores = [evidence.of(form) for form in fitting]
            best, is_decoy = fitting[scores.index(max(scores))], proteome.protein(own[0])[1]
            proteins = accessions(proteome, own)
            hits.append(Identity(best, proteins, is_decoy, max(scores), 1.0, "tag", tuple(own)))
    return hits


def accessions(proteome: Proteome, spans: Sequence[Span]) -> tuple[str, ...]:
    """Return the proteins of some spans, each once."""
    return tuple(dict.fromkeys(proteome.protein(span)[0] for span in spans))


def _best_of_each(owners: Ints, scores: Floats, is_decoy: Bools | None = None) -> Ints:
    """Return each owner's best hit. Of equals, a decoy wins for every other owner."""
    ties = np.zeros(len(owners)) if is_decoy is None else is_decoy ^ (owners % 2 == 0)
    order = np.lexsort((ties, -scores, owners))
    return order[np.unique(owners[order], return_index=True)[1]]


def _cleavage_odds(hits: list[Identity], confident: Ints, proteome: Proteome) -> Floats:
    """Learn after which residues the sample's proteases cut, and return each hit's log-odds by that."""
    text = proteome.text
    starts, stops = np.array([span for hit in hits for span in hit.spans]).T
    firsts = np.cumsum([0] + [len(hit.spans) for hit in hits[:-1]])
    sampled = np.bincount(text[:: len(text) // 1_000_000 + 1], minlength=BORDER + 1) + 1
    background, odds = sampled / sampled.sum(), np.zeros(len(starts))
    for cut in (text[starts - 1], np.where(text[stops] == BORDER, BORDER, text[stops - 1])):
        seen = np.bincount(cut[firsts[confident]], minlength=BORDER + 1) + PRIOR_HITS * background
        odds += np.log(seen / seen.sum() / background)[cut]
    return np.asarray(np.maximum.reduceat(odds, firsts))


def _mass_error_odds(errors: Floats, confident: Ints, width: float) -> Floats:
    """Learn how accurate the parent masses are, and return each hit's log-odds against an even spread."""
    if not len(confident):
        return np.zeros(len(errors))
    centre = np.median(errors[confident])
    distances = np.abs(errors - centre)
    scale = max(float(np.median(distances[confident])) / np.log(2), FINEST_MASS)
    # A Laplace distribution, and strays that are spread evenly.
    strays = (np.count_nonzero(distances[confident] > 5 * scale) + 1) / (len(confident) + 2)
    return np.asarray(np.log((1 - strays) * width / scale * np.exp(-distances / scale) + strays))


def read_upstream(
    ids: Sequence[Path], runs: Sequence[Path], origins: list[Origin], max_q_value: float, skips: Skips
) -> dict[int, list[Identity]]:
    """Return the confident peptides that a search gave each spectrum."""
    rows = [[row for row, origin in enumerate(origins) if origin.run == run] for run in range(len(runs))]
    located = [(path, [origins[row].location for row in own]) for path, own in zip(runs, rows, strict=True)]
    upstream: dict[int, list[Identity]] = {}
    for own, matches in zip(rows, match_identifications(ids, located, skips), strict=True):
        for position, hit in confident_hits(matches, max_q_value):
            if hit.peptide:
                identity = Identity(hit.peptide, hit.proteins, False, 0.0, hit.q_value or 0.0, "search")
                upstream.setdefault(own[position], []).append(identity)
    return upstream


def identify_by_upstream(
    clusters: Clusters, upstream: dict[int, list[Identity]], index: TagIndex | None, tolerance: float
) -> dict[int, Identity]:
    """Give each cluster the peptide of its members that explains its consensus best.

    A peptide of another mass, such as a later component of a mixture, is not the cluster's.
    """
    identities = {}
    for row, members in enumerate(clusters.members):
        mass = clusters.consensus.parent[row] + WATER
        offered = [identity for member in members.tolist() for identity in upstream.get(member, ())]
        if offered := [identity for identity in offered if abs(identity.peptide.mass - mass) < 3.5]:
            evidence = Evidence(clusters.consensus, row, tolerance)
            scores = {peptide: evidence.of(peptide) for peptide in {identity.peptide for identity in offered}}
            best = max(offered, key=lambda identity: (scores[identity.peptide], -identity.q_value))
            spans = index.occurrences(best.peptide.sequence) if index else []
            proteins = best.proteins or (accessions(index.proteome, spans) if index else ())
            identities[row] = replace(best, proteins=proteins, score=scores[best.peptide], spans=tuple(spans))
    return identities
