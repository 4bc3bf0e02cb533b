"""Identifications spread along the pairs: a known peptide is the whole database of its neighbour."""

import re
from dataclasses import dataclass

from mixsplit.chemistry.peptide import RESIDUE_MASSES, WATER
from mixsplit.network.pairs.finding import Pairs
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.network.pairs.spectra import PrmSpectra
from mixsplit.network.sequencing.identify import Evidence, Identity, Step, accessions
from mixsplit.network.sequencing.lookup import Proteome, Span, TagIndex
from mixsplit.network.sequencing.variants import COSTS, Variant, with_modification, with_other_ends
from mixsplit.runtime.progress import Progress

LEAST_SCORE = 3.0
"""The log-odds that a neighbour's own spectrum must give its peptide, after the cost of the change."""
LONGEST_FLANK = 12
MOST_ATTEMPTS = 4
_NO_RESIDUE = re.compile(f"[^{''.join(RESIDUE_MASSES)}]")
_Links = dict[int, list[tuple[float, float, int]]]
"""By cluster: the q-value and negated score of each pair, so that the best sorts first, and the partner."""


@dataclass(frozen=True)
class Spreader:
    """What is needed to read a spectrum as a variant of a known peptide.

    ``shift_tolerance`` is how far, in Da, a shift may be from the mass that names it.
    """

    spectra: PrmSpectra
    tolerance: float
    shift_tolerance: float
    chemistry: Chemistry
    index: TagIndex | None

    def spread(
        self, seeds: dict[int, Identity], pairs: Pairs, max_q_value: float, progress: Progress
    ) -> dict[int, Identity]:
        """Return the identifications that the seeds lead to, one ring of neighbours after another.

        A q-value is the worst of the seed's and the pairs' on the way. A peptide that took an uncommon
        modification is reported, but leads no further, since errors would pile up.
        """
        links, known, front = _links(pairs, max_q_value), dict(seeds), list(seeds)
        found: dict[int, Identity] = {}
        while front:
            offers: _Links = {}
            for source in front:
                for rate, badness, target in links.get(source, ()):
                    if target not in known:
                        rate = max(rate, known[source].q_value)
                        offers.setdefault(target, []).append((rate, badness, source))
            front = []
            for target, offered in sorted(offers.items()):
                evidence = Evidence(self.spectra, target, self.tolerance)
                tried = [
                    (variant, source, rate)
                    for rate, _, source in sorted(offered)[:MOST_ATTEMPTS]
                    for variant in self._variants(known[source], evidence)
                    if variant.score > (found[target].score if target in found else LEAST_SCORE)
                ]
                if tried:
                    variant, source, rate = max(tried, key=lambda attempt: attempt[0].score)
                    found[target] = self._identity(variant, known[source], source, evidence, rate)
                    if variant.cost <= COSTS["isotope"]:
                        known[target] = found[target]
                        front.append(target)
                    progress("Spreading identifications", len(found), None)
        return found

    def _variants(self, known: Identity, evidence: Evidence) -> list[Variant]:
        flanks = _flanks(self.index.proteome, known.spans[0]) if self.index and known.spans else ("", "")
        return [
            *with_other_ends(known.peptide, flanks, self.chemistry, evidence, self.shift_tolerance),
            *with_modification(known.peptide, evidence, self.shift_tolerance),
        ]

    def _identity(
        self, variant: Variant, known: Identity, source: int, evidence: Evidence, rate: float
    ) -> Identity:
        spans, proteins, sequence = known.spans, known.proteins, variant.peptide.sequence
        if self.index and spans and sequence != known.peptide.sequence:
            start = spans[0].start + variant.start
            spans = tuple(self.index.occurrences(sequence)) or (Span(start, start + len(sequence)),)
            proteins = accessions(self.index.proteome, spans)
        shift, position = evidence.parent + WATER - known.peptide.mass, (*variant.positions, 0)[0]
        step = Step(source, shift, variant.change, position, tuple(sorted(variant.positions)))
        return Identity(variant.peptide, proteins, False, variant.score, rate, "pair", spans, step)


def _links(pairs: Pairs, max_q_value: float) -> _Links:
    links: _Links = {}
    columns = (pairs.light, pairs.heavy, pairs.score, pairs.q_value)
    for light, heavy, score, rate in zip(*(values.tolist() for values in columns), strict=True):
        if rate <= max_q_value:
            links.setdefault(light, []).append((rate, -score, heavy))
            links.setdefault(heavy, []).append((rate, -score, light))
    return links


def _flanks(proteome: Proteome, span: Span) -> tuple[str, str]:
    """Return the residues on both sides of a span, up to the protein's end or a residue without a mass."""
    before = proteome.sequence(Span(max(span.start - LONGEST_FLANK, 0), span.start))
    after = proteome.sequence(Span(span.stop, span.stop + LONGEST_FLANK))
    return _NO_RESIDUE.split(before)[-1], _NO_RESIDUE.split(after)[0]
