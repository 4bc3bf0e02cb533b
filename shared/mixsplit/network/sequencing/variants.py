"""The variants of a known peptide that a related spectrum may be: with other ends, or one modification."""

from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry import unimod
from mixsplit.chemistry.peptide import ISOTOPE_STEP, N_TERMINUS, RESIDUE_MASSES, WATER, Modification, Peptide
from mixsplit.chemistry.stacking import claims_of, compatible
from mixsplit.network.pairs.residues import Chemistry
from mixsplit.network.pairs.shifts import ADDUCTS, is_label
from mixsplit.network.sequencing.identify import Evidence
from mixsplit.runtime.arrays import Floats

COSTS = {"ends": 0.0, "common": 1.0, "isotope": 2.0, "uncommon": 3.0, "unimod": 4.0, "unknown": 6.0}
"""The log-odds against each kind of change."""
SAME_SUPPORT = 1.0
"""Positions this close to the best one's log-odds are possible too."""
LEAST_OVERLAP = 4
Placed = tuple[int, Modification]


class Variant(NamedTuple):
    """A peptide with its log-odds, of which ``cost`` has been taken.

    ``start`` is its first residue's place in the known peptide. ``positions`` are where a modification
    may be, from 1, the best first.
    """

    score: float
    cost: float
    peptide: Peptide
    change: str
    start: int = 0
    positions: tuple[int, ...] = ()


def with_other_ends(
    peptide: Peptide,
    flanks: tuple[str, str],
    chemistry: Chemistry,
    evidence: Evidence,
    shift_tolerance: float,
) -> Iterator[Variant]:
    """Yield the overlapping peptides of the spectrum's mass, or of one isotope less."""
    text, lead, size = peptide.sequence.join(flanks), len(flanks[0]), len(peptide.sequence)
    inner = [(site + lead, kind) for site, kind in peptide.modifications if 0 <= site < size]
    on_ends = [(site, kind) for site, kind in peptide.modifications if not 0 <= site < size]
    for flanking in _flank_modifications(text, range(lead, lead + size), chemistry):
        whole = Peptide(text, tuple(sorted(inner + flanking)))
        ladder = np.cumsum([0.0, *whole.residue_masses()])
        missing = evidence.parent - (ladder - ladder[:, None])
        # A label moves to the new terminus, but a protein's own modification does not.
        for terminal, isotopes in product([on_ends, []] if on_ends else [[]], (0, 1)):
            extra = sum(kind.mass for _, kind in terminal) + isotopes * ISOTOPE_STEP
            for cell in np.flatnonzero(np.abs(missing - extra) <= shift_tolerance).tolist():
                start, stop = divmod(cell, len(ladder))
                if min(stop, lead + size) - max(start, lead) >= LEAST_OVERLAP:
                    variant = _cut(whole, start, stop, terminal)
                    score = _site_scores(variant, isotopes * ISOTOPE_STEP, evidence).max()
                    cost = COSTS["isotope" if isotopes else "ends"]
                    notes = [f"without {kind}" for _, kind in on_ends if not terminal]
                    notes = _describe_ends(text, (lead, lead + size), (start, stop)) + notes
                    change = ", ".join(notes + ["isotope error"] * isotopes) or "none"
                    yield Variant(float(score) - cost, cost, variant, change, start - lead)


def _cut(whole: Peptide, start: int, stop: int, terminal: list[Placed]) -> Peptide:
    kept = [(site - start, kind) for site, kind in whole.modifications if start <= site < stop]
    kept += [(site if site < 0 else stop - start, kind) for site, kind in terminal]
    return Peptide(whole.sequence[start:stop], tuple(sorted(kept)))


def _flank_modifications(text: str, known: range, chemistry: Chemistry) -> list[list[Placed]]:
    """Return the flanks' fixed modifications, alone and with each variable rule at all its sites."""
    fixed, *variable = (
        [claim for claim in claims_of(rules, text) if not claim.rule.terminus and claim.site not in known]
        for rules in (chemistry.fixed, *([rule] for rule in chemistry.variable))
    )
    return [
        [claim.placed for claim in compatible([*claims, *fixed])] for claims in ([], *filter(None, variable))
    ]


def _describe_ends(text: str, old: tuple[int, int], new: tuple[int, int]) -> list[str]:
    """Say what was gained and lost, as in ``N-terminal gain of K``."""
    ends = (("N", old[0], new[0], new[0] < old[0]), ("C", old[1], new[1], new[1] > old[1]))
    return [
        f"{end}-terminal {'gain' if is_gain else 'loss'} of {text[min(a, b) : max(a, b)]}"
        for end, a, b, is_gain in ends
        if a != b
    ]


def with_modification(peptide: Peptide, evidence: Evidence, shift_tolerance: float) -> Iterator[Variant]:
    """Yield the peptide with its missing mass on the residue that explains the spectrum best."""
    shift = evidence.parent + WATER - peptide.mass
    if abs(shift) <= shift_tolerance:
        return
    scores, masses = _site_scores(peptide, shift, evidence), peptide.residue_masses()
    choices = []
    for site in np.flatnonzero(scores >= scores.max() - COSTS["unknown"]).tolist():
        if masses[site] + shift > RESIDUE_MASSES["G"] - 1:
            cost, variant, change = _named(peptide, site, shift, shift_tolerance)
            choices.append(Variant(float(scores[site]) - cost, cost, variant, change, 0, (site + 1,)))
    if choices:
        choices.sort(key=lambda choice: -choice.score)
        possible = (choice for choice in choices if choice.score >= choices[0].score - SAME_SUPPORT)
        yield choices[0]._replace(positions=tuple(choice.positions[0] for choice in possible))


def _named(peptide: Peptide, site: int, shift: float, shift_tolerance: float) -> tuple[float, Peptide, str]:
    """Put a shift on a residue as the loss of its modification, a known one, or a bare mass."""
    sequence, last = peptide.sequence, len(peptide.sequence) - 1
    for placed in peptide.modifications:
        if min(max(placed[0], 0), last) == site and abs(placed[1].mass + shift) <= shift_tolerance:
            rest = tuple(other for other in peptide.modifications if other is not placed)
            return COSTS["common"], Peptide(sequence, rest), f"without {placed[1]}"
    own = [kind for place, kind in peptide.modifications if place == site]
    others = [placed for placed in peptide.modifications if placed[0] != site]
    total = shift + sum(kind.mass for kind in own)
    cost, place, kind = COSTS["unknown"], site, Modification(round(total, 4))
    for price, record in _records_near(total, shift_tolerance):
        if fitting := record.sites & unimod.sites_at(sequence, site):
            ends = {N_TERMINUS: "N-term", last + 1: "C-term"}
            at = next((end for end, name in ends.items() if fitting == {name}), site)
            if at == site or not (own or at in dict(others)):
                cost, place, kind = price, at, record.modification
                break
    return cost, Peptide(sequence, tuple(sorted([*others, (place, kind)]))), str(kind)


@lru_cache(maxsize=8)
def _records_near(mass: float, shift_tolerance: float) -> list[tuple[float, unimod.Record]]:
    """Return the modifications near a mass with their costs, the likeliest first."""
    masses, costs, records = _unimod(shift_tolerance <= 0.05)
    near = np.flatnonzero(np.abs(masses - mass) <= shift_tolerance).tolist()
    near.sort(key=lambda number: (costs[number], abs(masses[number] - mass)))
    return [(costs[number], records[number]) for number in near]


@cache
def _unimod(whole: bool) -> tuple[Floats, list[float], list[unimod.Record]]:
    """List the common modifications and, for accurate masses, the rest of Unimod but for isotope labels."""
    rest = [record for record in unimod.all_records() if not is_label(record.modification)] if whole else []
    costs = [COSTS["unimod" if is_label(record.modification) else "common"] for record in unimod.COMMON]
    names = (record.modification.name for record in rest)
    costs += [COSTS["uncommon" if n in ADDUCTS or unimod.common_record(n) else "unimod"] for n in names]
    records = [*unimod.COMMON, *rest]
    return np.array([record.modification.mass for record in records]), costs, records


def _site_scores(peptide: Peptide, shift: float, evidence: Evidence) -> Floats:
    """Return the peptide's score with the shift on each residue in turn."""
    prefixes = np.cumsum(peptide.residue_masses()[:-1])
    plain, shifted = evidence.at(prefixes), evidence.at(prefixes + shift)
    return np.asarray(shifted.sum() + np.append(0.0, np.cumsum(plain - shifted)))
