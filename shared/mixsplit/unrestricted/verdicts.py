"""From the tallies to one verdict per spectrum: null fits, flags, the best hit and its proteins."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from mixsplit.runtime.arrays import Array
from mixsplit.unrestricted.ladders import NAT, Ladders, evidence_of
from mixsplit.unrestricted.null import Null, fit_null, target_excess, unexplained_variance
from mixsplit.unrestricted.peptides import Hit, Query, Reading, precursor_chance, read_hit
from mixsplit.unrestricted.proteome import Proteome
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit.unrestricted.tally import Hits
from mixsplit.unrestricted.tasks import Searched

CONVINCING = 0.01
"""A hit that chance would give at most this often may displace a better one that misses the precursor."""
_PLAUSIBLE = 1.0  # Hits that chance gives more often than this are dropped, unless they lead.
_SHORTEST_RUN = 8
_FEWEST_ENDS, _USUAL_SHARE = 10, 0.2


class Grounds(NamedTuple):
    """What all spectra are judged by. An ion type whose UFVU is above ``fence`` is flagged."""

    fence: float
    proteome: Proteome
    settings: AlignSettings


class Candidate(NamedTuple):
    """A hit, and the number of target alignments of any ion type that would be as good by chance."""

    e_value: float
    is_decoy: bool
    hit: Hit


@dataclass(frozen=True)
class IonType:
    """One terminus at one fragment charge: its targets' ``histogram``, null fit and leading hits."""

    terminus: int
    charge: int
    histogram: Array
    null: Null
    spfvu: float
    ufvu: float
    candidates: tuple[Candidate, ...]

    @property
    def name(self) -> str:
        """Such as ``C1``, for the C-terminal pattern at charge 1."""
        return f"{'NC'[self.terminus]}{self.charge}"


@dataclass(frozen=True)
class Verdict:
    """A spectrum's alignment. ``ties`` are the hits that score the same, itself among them."""

    query: Query
    ion_type: IonType
    candidate: Candidate
    ties: tuple[Hit, ...]
    reading: Reading
    flagged: tuple[str, ...]
    """The names of the spectrum's ion types whose null fits badly."""
    displaced: "Verdict | None" = None
    """The better alignment of a co-isolated peptide, passed over since this one explains the precursor."""

    @property
    def is_flagged(self) -> bool:
        """Whether this hit is mostly a run of one residue, or is that of a flagged ion type.

        Shuffled proteins lack such runs, and a few real ones hold too few to spoil every ion type's fit.
        """
        sequence = self.reading.region.sequence
        run = max((len(list(same)) for _, same in groupby(sequence)), default=0)
        return self.ion_type.name in self.flagged or run >= max(_SHORTEST_RUN, len(sequence) / 2)

    @property
    def p_value(self) -> float:
        """The chance of a target alignment as good as this, among all of the spectrum's."""
        return float(-np.expm1(-self.candidate.e_value))

    @property
    def peaks(self) -> set[float]:
        """The m/z of the peaks that it explains."""
        return {fragment.mz for fragment in self.reading.fragments}

    def proteins(self, proteome: Proteome) -> list[str]:
        """Return the accessions of its protein, and then of all that tie or hold the same peptide."""
        holders = proteome.holders(self.reading.peptide.sequence, self.candidate.is_decoy)
        others = sorted({*holders, *(proteome.protein_at(hit.site) for hit in self.ties)})
        return list(dict.fromkeys(map(proteome.accession, [self.reading.protein, *others])))


def ion_types(batch: Sequence[Ladders], searched: Searched, proteome: Proteome) -> Iterator[list[IonType]]:
    """Yield the ion types of each spectrum of a batch, given as its ladders."""
    share, first = proteome.target_letters / proteome.random_letters, 0
    for ladders in batch:
        count, found = 2 * len(ladders), []
        for row in range(first, first + count):
            terminus, charge = row % 2, int(ladders.charge[(row - first) // 2])
            histogram, null = searched.targets.histogram[row], fit_null(searched.null[row], share)
            expected = null.in_bins(np.arange(null.start, len(histogram)))
            spfvu, ufvu = unexplained_variance(histogram[null.start :], expected)
            null = replace(null, count=null.count * target_excess(null, histogram))
            candidates = []
            for is_decoy, tally in ((False, searched.targets), (True, searched.decoys)):
                hits = _hits_of(tally.hits, row, terminus, charge)
                e_values = count * null.reaching(np.array([hit.score / NAT for hit in hits]))
                candidates += [Candidate(float(e), is_decoy, h) for e, h in zip(e_values, hits, strict=True)]
            best = max((one.hit.score for one in candidates), default=0)
            leading = tuple(one for one in candidates if one.hit.score == best or one.e_value <= _PLAUSIBLE)
            histogram = np.trim_zeros(histogram, "b").astype(np.int32)
            found.append(IonType(terminus, charge, histogram, null, spfvu, ufvu, leading))
        first += count
        yield found


def _hits_of(hits: Hits, ion_type: int, terminus: int, charge: int) -> list[Hit]:
    part = hits.slice(*np.searchsorted(hits.ion_type, [ion_type, ion_type + 1]))
    columns = (part.score, part.site, part.mass, part.span)
    return [Hit(terminus, charge, *row) for row in zip(*(values.tolist() for values in columns), strict=True)]


def judge(query: Query, types: Sequence[IonType], grounds: Grounds) -> Verdict | None:
    """Return a spectrum's best hit outside its flagged ion types, or None if it has no hit at all.

    A spectrum may hold a second peptide, and a protein may have close relatives. So of the hits that tie
    or are each `CONVINCING`, the best one that explains the precursor's mass comes first.
    """
    ranked = _ranked(query, types, grounds, CONVINCING)
    if not (first := next(ranked, None)):
        return None
    chosen = next((one for one in chain([first], ranked) if one.reading.explains_precursor), first)
    # A point between two unknown residues has no sequence.
    return _instead_of(first, chosen) if chosen.reading.peptide.sequence else None


def residual_query(verdict: Verdict) -> Query | None:
    """Return the spectrum less the peaks of a convincing alignment that is not the precursor's peptide."""
    if verdict.candidate.e_value > CONVINCING or verdict.is_flagged or not verdict.reading.is_foreign:
        return None
    return verdict.query._replace(taken=tuple(verdict.peaks))


def judge_again(first: Verdict, types: Sequence[IonType], grounds: Grounds) -> Verdict:
    """Return the best hit that is `CONVINCING` because it explains the precursor, or else ``first``.

    ``types`` are those of the spectrum and of its residual, which makes two tries. The hit's E-value takes
    in the chance of meeting the precursor, but is never below that of ``first``: the precursor chooses
    among a spectrum's peptides, and makes no spectrum more significant.
    """
    chance = 2 * precursor_chance(first.query.spectrum, first.query.tolerance)
    for one in _ranked(first.query, types, grounds, CONVINCING / chance):
        e_value = chance * one.candidate.e_value
        if e_value <= CONVINCING and one.reading.explains_precursor and not one.is_flagged:
            candidate = one.candidate._replace(e_value=max(e_value, first.candidate.e_value))
            return _instead_of(first, replace(one, candidate=candidate))
    return first


def settle_ends(verdicts: Sequence[Verdict], proteome: Proteome, settings: AlignSettings) -> list[Verdict]:
    """Put the ends that the masses leave open after the residues where the sample's sure ends lie.

    An unknown mass on an end is also one more residue and a smaller mass. No score changes.
    """
    sure = {
        int(proteome.starts[one.reading.protein]) + cut
        for one in verdicts
        if one.candidate.e_value <= CONVINCING and not one.candidate.is_decoy and not one.is_flagged
        for cut, mass in zip(one.reading.place[:2], one.reading.terminal_masses, strict=True)
        if mass is not None and abs(mass) <= one.query.tolerance.at(1000)
    }
    if len(sure) < _FEWEST_ENDS:
        return list(verdicts)
    counts = Counter(proteome.text[place - 1] for place in sure)
    cleaved = bytes(letter for letter, count in counts.items() if count >= _USUAL_SHARE * len(sure))

    def settled(one: Verdict) -> Verdict:
        evidence = evidence_of(one.query.spectrum, one.query.tolerance, settings)
        return replace(one, reading=read_hit(one.candidate.hit, proteome, one.query, evidence, cleaved))

    return [one if one.reading.explains_precursor else settled(one) for one in verdicts]


def _instead_of(first: Verdict, chosen: Verdict) -> Verdict:
    """Return ``chosen``, with ``first`` as `Verdict.displaced` if that is a target on peaks of its own."""
    is_another = first.reading.is_foreign and 2 * len(chosen.peaks & first.peaks) < len(first.peaks)
    return replace(chosen, displaced=first) if is_another and not first.candidate.is_decoy else chosen


def _ranked(query: Query, types: Sequence[IonType], grounds: Grounds, limit: float) -> Iterator[Verdict]:
    """Yield the best hit, its ties, and the others with an E-value up to ``limit``; decoys win a draw."""
    flagged = tuple(dict.fromkeys(kind.name for kind in types if kind.ufvu > grounds.fence))
    entries = [(one, kind) for kind in types for one in kind.candidates]
    entries = [entry for entry in entries if entry[1].name not in flagged] or entries
    entries.sort(key=lambda entry: (entry[0].e_value, -entry[0].hit.score, not entry[0].is_decoy))
    evidence = evidence_of(query.spectrum, query.tolerance, grounds.settings)
    for one, kind in entries:
        if one.e_value <= limit or one[:2] == entries[0][0][:2]:
            equals = (other.hit for other in kind.candidates if other[:2] == one[:2])
            ties = tuple(hit for hit in equals if hit.score == one.hit.score)
            reading = read_hit(one.hit, grounds.proteome, query, evidence)
            yield Verdict(query, kind, one, ties, reading, flagged)
