"""Identifications spread along the pairs: a known peptide is the whole database of its neighbour."""

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mixsplit import unimod
from mixsplit.arrays import Floats
from mixsplit.network.identify import Evidence, Identity, Step, accessions
from mixsplit.network.lookup import Proteome, Span, TagIndex
from mixsplit.network.pairs import Pairs
from mixsplit.network.residues import Chemistry
from mixsplit.network.scoring import Tolerances
from mixsplit.network.spectra import PrmSpectra
from mixsplit.peptide import ISOTOPE_STEP, N_TERMINUS, RESIDUE_MASSES, WATER, Modification, Peptide
from mixsplit.progress import Progress

LEAST_SCORE = 7.0
"""The log-odds that a neighbour's own spectrum must give its peptide, after the cost of the change."""
COSTS = {"ends": 0.0, "common": 1.0, "isotope": 2.0, "unimod": 4.0, "unknown": 6.0}
"""The log-odds against each kind of change."""
SAME_SUPPORT = 1.0
SHORTEST = 4
LONGEST_FLANK = 12
MOST_ATTEMPTS = 4
_NO_RESIDUE = re.compile(f"[^{''.join(RESIDUE_MASSES)}]")


class _Variant(NamedTuple):
    """A peptide that a neighbour might be. ``start`` is its first residue's place in the known one."""

    score: float
    peptide: Peptide
    change: str
    start: int = 0
    positions: tuple[int, ...] = ()


@dataclass(frozen=True)
class Spreader:
    """What is needed to read a spectrum as a variant of a known peptide.

    ``accuracy`` is how far, in Da, a shift may be from the mass that names it.
    """

    spectra: PrmSpectra
    tolerances: Tolerances
    accuracy: float
    chemistry: Chemistry
    index: TagIndex | None

    def spread(
        self, seeds: dict[int, Identity], pairs: Pairs, max_q_value: float, progress: Progress
    ) -> dict[int, Identity]:
        """Return the identifications that the seeds lead to.

        The surest pairs are crossed first, and a q-value is the worst of the seed's and the pairs' on the
        way. A peptide with a shift that Unimod does not explain is reported, but leads no further.
        """
        edges: dict[int, list[tuple[float, float, int]]] = {}
        for light, heavy, score, rate in zip(
            *(values.tolist() for values in (pairs.light, pairs.heavy, pairs.score, pairs.q_value)),
            strict=True,
        ):
            if rate <= max_q_value:
                edges.setdefault(light, []).append((rate, -score, heavy))
                edges.setdefault(heavy, []).append((rate, -score, light))
        known, found = dict(seeds), dict[int, Identity]()
        front = list(seeds)
        while front:
            offers: dict[int, list[tuple[float, float, int]]] = {}
            for source in front:
                for rate, badness, target in edges.get(source, ()):
                    if target not in known:
                        offers.setdefault(target, []).append(
                            (max(rate, known[source].q_value), badness, source)
                        )
            front = []
            for target, offered in sorted(offers.items()):
                evidence = Evidence(self.spectra, target, self.tolerances.width)
                tried = heapq.nsmallest(MOST_ATTEMPTS, offered)
                readings = [self._cross(known[source], source, evidence, rate) for rate, _, source in tried]
                best = max(filter(None, readings), key=lambda identity: identity.score, default=None)
                if best and (target not in found or best.score > found[target].score):
                    found[target] = best
                    if all(modification.name for _, modification in best.peptide.modifications):
                        known[target] = best
                        front.append(target)
                progress("Spreading identifications", len(found), None)
        return found

    def _cross(self, known: Identity, source: int, evidence: Evidence, q_value: float) -> Identity | None:
        shift = evidence.parent + WATER - known.peptide.mass
        variants = [*self._other_ends(known, evidence), *self._modified(known.peptide, shift, evidence)]
        best = max(variants, key=lambda variant: variant.score, default=None)
        if not best or best.score < LEAST_SCORE:
            return None
        spans, proteins = known.spans, known.proteins
        if self.index and best.peptide.sequence != known.peptide.sequence and spans:
            start = spans[0].start + best.start
            found = self.index.occurrences(best.peptide.sequence)
            spans = tuple(found) or (Span(start, start + len(best.peptide.sequence)),)
            proteins = accessions(self.index.proteome, spans)
        step = Step(source, shift, best.change, (*best.positions, 0)[0], tuple(sorted(best.positions)))
        return Identity(best.peptide, proteins, False, best.score, q_value, "pair", spans, step)

    def _other_ends(self, known: Identity, evidence: Evidence) -> Iterator[_Variant]:
        """Yield the overlapping peptides of the right mass, or of one isotope less."""
        peptide, size = known.peptide, len(known.peptide.sequence)
        before, after = (
            _flanks(self.index.proteome, known.spans[0]) if self.index and known.spans else ("", "")
        )
        text, lead = before + peptide.sequence + after, len(before)
        inner = [(site + lead, kind) for site, kind in peptide.modifications if 0 <= site < size]
        on_ends = [(site, kind) for site, kind in peptide.modifications if not 0 <= site < size]
        for flanking in self._flank_modifications(text, lead, size):
            whole = Peptide(text, tuple(sorted(inner + flanking)))
            ladder = np.cumsum([0.0, *whole.residue_masses()])
            left = evidence.parent - sum(kind.mass for _, kind in on_ends) - (ladder - ladder[:, None])
            for isotopes in (0, 1):
                fits = np.abs(left - isotopes * ISOTOPE_STEP) <= self.accuracy
                for start, stop in np.argwhere(fits).tolist():
                    if min(stop, lead + size) - max(start, lead) >= SHORTEST:
                        kept = [
                            (site - start, kind) for site, kind in whole.modifications if start <= site < stop
                        ]
                        kept += [(site if site < 0 else stop - start, kind) for site, kind in on_ends]
                        variant = Peptide(text[start:stop], tuple(sorted(kept)))
                        score = evidence.of(variant) - COSTS["ends"]
                        if isotopes:
                            score = _site_scores(variant, ISOTOPE_STEP, evidence).max() - COSTS["isotope"]
                        change = _describe_ends(text, (lead, lead + size), (start, stop), isotopes)
                        yield _Variant(float(score), variant, change, start - lead)

    def _flank_modifications(self, text: str, lead: int, size: int) -> list[list[tuple[int, Modification]]]:
        """Return the flanks' fixed modifications, alone and with each variable rule at all its sites."""
        fixed, variable = (
            [
                {site: rule.modification for site in rule.sites(text) if not lead <= site < lead + size}
                for rule in rules
                if not rule.terminus
            ]
            for rules in (self.chemistry.fixed, self.chemistry.variable)
        )
        always = {site: kind for sites in reversed(fixed) for site, kind in sites.items()}
        return [list((sites | always).items()) for sites in ({}, *filter(None, variable))]

    def _modified(self, peptide: Peptide, shift: float, evidence: Evidence) -> Iterator[_Variant]:
        """Yield the peptide with the shift on the residue that explains the spectrum best."""
        if abs(shift) <= self.accuracy:
            return
        scores, masses = _site_scores(peptide, shift, evidence), peptide.residue_masses()
        choices = []
        for site in np.flatnonzero(scores >= scores.max() - COSTS["unknown"]).tolist():
            if masses[site] + shift > RESIDUE_MASSES["G"] - 1:
                cost, variant, change = self._named(peptide, site, shift)
                choices.append((float(scores[site]) - cost, -site, variant, change))
        if choices:
            choices.sort(key=lambda choice: choice[:2], reverse=True)
            score, _, variant, change = choices[0]
            positions = tuple(1 - choice[1] for choice in choices if choice[0] >= score - SAME_SUPPORT)
            yield _Variant(score, variant, change, positions=positions)

    def _named(self, peptide: Peptide, site: int, shift: float) -> tuple[float, Peptide, str]:
        """Put a shift on a residue as the loss of its modification, a known one, or a bare mass."""
        sequence, last = peptide.sequence, len(peptide.sequence) - 1
        for placed in peptide.modifications:
            if min(max(placed[0], 0), last) == site and abs(placed[1].mass + shift) <= self.accuracy:
                rest = tuple(other for other in peptide.modifications if other is not placed)
                return COSTS["common"], Peptide(sequence, rest), f"without {placed[1]}"
        own = [kind for place, kind in peptide.modifications if place == site]
        others = [placed for placed in peptide.modifications if placed[0] != site]
        total = shift + sum(kind.mass for kind in own)
        cost, place, kind = COSTS["unknown"], site, Modification(round(total, 4))
        for record in _records_near(total, self.accuracy):
            if fitting := record.sites & unimod.sites_at(sequence, site):
                is_common = record in unimod.COMMON
                ends = {N_TERMINUS: "N-term", last + 1: "C-term"}
                at = next((end for end, name in ends.items() if fitting == {name}), site)
                if at == site or not (own or at in dict(others)):
                    cost, place, kind = COSTS["common" if is_common else "unimod"], at, record.modification
                    break
        return cost, Peptide(sequence, tuple(sorted([*others, (place, kind)]))), str(kind)


def _records_near(mass: float, accuracy: float) -> list[unimod.Record]:
    """Return the common modifications near a mass and, if it is accurate, the rest of Unimod's."""
    masses, records = _unimod(accuracy <= 0.05)
    near = np.flatnonzero(np.abs(masses - mass) <= accuracy).tolist()
    near.sort(key=lambda number: (number >= len(unimod.COMMON), abs(masses[number] - mass)))
    return [records[number] for number in near]


@cache
def _unimod(whole: bool) -> tuple[Floats, tuple[unimod.Record, ...]]:
    records = unimod.COMMON + (unimod.all_records() if whole else ())
    return np.array([record.modification.mass for record in records]), records


def _site_scores(peptide: Peptide, shift: float, evidence: Evidence) -> Floats:
    """Return the peptide's score with the shift on each residue in turn."""
    prefixes = np.cumsum(peptide.residue_masses()[:-1])
    plain, shifted = evidence.at(prefixes), evidence.at(prefixes + shift)
    return np.asarray(shifted.sum() + np.append(0.0, np.cumsum(plain - shifted)))


def _flanks(proteome: Proteome, span: Span) -> tuple[str, str]:
    """Return the residues on both sides of a span, up to the protein's end or a residue without a mass."""
    before = proteome.sequence(Span(max(span.start - LONGEST_FLANK, 0), span.start))
    after = proteome.sequence(Span(span.stop, span.stop + LONGEST_FLANK))
    return _NO_RESIDUE.split(before)[-1], _NO_RESIDUE.split(after)[0]


def _describe_ends(text: str, old: tuple[int, int], new: tuple[int, int], isotopes: int) -> str:
    """Say what was gained and lost, as in ``N-terminal gain of K``."""
    parts = [
        f"{end}-terminal {'gain' if is_gain else 'loss'} of {text[min(places) : max(places)]}"
        for end, places, is_gain in (
            ("N", (old[0], new[0]), new[0] < old[0]),
            ("C", (old[1], new[1]), new[1] > old[1]),
        )
        if places[0] != places[1]
    ]
    return ", ".join(parts + ["isotope error"] * isotopes) or "none"
