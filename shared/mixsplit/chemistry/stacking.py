"""Which modifications of one residue add up, and which exclude each other.

A modification takes parts of its residue: the isotopes, the side chain, or the amine or carboxyl group of a
terminus. Two add up unless they take the same part. There a variable one displaces a fixed one, and of two
fixed ones the more narrowly placed wins.

>>> from mixsplit.settings import parse_rules
>>> fixed, variable = parse_rules(["Lys8 (K)", "TMT6plex (K)"]), parse_rules(["Acetyl (K)"])
>>> [form.proforma for _, form in residue_forms("K", fixed, variable)]
['K[Label:13C(6)15N(2)][TMT6plex]', 'K[Label:13C(6)15N(2)][Acetyl]']
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from mixsplit.chemistry.modifications import ModificationRule, with_cyclised_cysteine
from mixsplit.chemistry.peptide import Modification, Peptide
from mixsplit.errors import SettingsError

_ISOTOPES, _SIDE_CHAIN = "isotopes", "side chain"
_MOST_ON_A_RESIDUE = 3
_LABEL = re.compile(r"Label:[0-9]+[A-Z]\(")
_LABEL_AND_MORE = re.compile(r"Label:.+\+|.+\+Label:")
_REMAKES_RESIDUE = re.compile(r"->|^Pyro-carbamidomethyl|^(?:Met|Lys|Arg)-loss")


@dataclass(frozen=True, slots=True)
class Claim:
    """A rule at one site of a peptide, and the parts that it takes of the residue at ``position``."""

    rule: ModificationRule
    site: int
    position: int
    parts: frozenset[str]

    @property
    def placed(self) -> tuple[int, Modification]:
        """The site and the modification, as a `Peptide` lists them."""
        return self.site, self.rule.modification

    @property
    def narrowness(self) -> tuple[bool, bool, bool]:
        """How few sites the rule allows, as a key to sort by."""
        return self.rule.protein_terminal, bool(self.rule.terminus), bool(self.rule.residues)

    def excludes(self, other: "Claim") -> bool:
        """Tell whether the two take the same part of one residue."""
        return self.position == other.position and not self.parts.isdisjoint(other.parts)


def claims_of(
    rules: Sequence[ModificationRule], sequence: str, starts_protein: bool = False, ends_protein: bool = False
) -> list[Claim]:
    """Return every site of a peptide that the rules allow."""
    return [
        Claim(rule, site, min(max(site, 0), len(sequence) - 1), _parts_taken(rule))
        for rule in rules
        for site in rule.sites(sequence, starts_protein, ends_protein)
    ]


def _parts_taken(rule: ModificationRule) -> frozenset[str]:
    name = rule.modification.name
    if rule.terminus:
        return frozenset({rule.terminus, _SIDE_CHAIN} if _REMAKES_RESIDUE.search(name) else {rule.terminus})
    if _LABEL_AND_MORE.match(name):
        return frozenset({_ISOTOPES, _SIDE_CHAIN})
    return frozenset({_ISOTOPES if _LABEL.match(name) else _SIDE_CHAIN})


def peptide_forms(
    sequence: str, fixed: Sequence[Claim], variable: Sequence[Claim], most: int
) -> Iterator[tuple[int, Peptide]]:
    """Yield each distinct form with its number of variable modifications, which rises from 0 to ``most``."""
    for one, other in combinations(fixed, 2):
        if one.excludes(other) and one.narrowness == other.narrowness and one.placed != other.placed:
            names = f"{one.rule.modification} and {other.rule.modification}"
            raise SettingsError(f"the two fixed modifications {names} claim the same site")
    always = sorted(fixed, key=lambda claim: claim.narrowness, reverse=True)
    settled = {claim.placed for claim in compatible(always)}
    optional = sorted((claim for claim in variable if claim.placed not in settled), key=lambda c: c.placed)
    seen = set()
    for count in range(min(most, len(optional)) + 1):
        for chosen in _choices(optional, count):
            placed = with_cyclised_cysteine([claim.placed for claim in compatible([*chosen, *always])])
            if (form := Peptide(sequence, tuple(sorted(placed)))) not in seen:
                seen.add(form)
                yield count, form


def _choices(claims: Sequence[Claim], count: int) -> Iterator[tuple[Claim, ...]]:
    """Yield every set of ``count`` claims of which none excludes another."""
    if not count:
        yield ()
        return
    for index, first in enumerate(claims[: len(claims) - count + 1]):
        later = [claim for claim in claims[index + 1 :] if not first.excludes(claim)]
        yield from ((first, *rest) for rest in _choices(later, count - 1))


def compatible(claims: Sequence[Claim]) -> list[Claim]:
    """Return the claims that no earlier one of those returned excludes."""
    kept: list[Claim] = []
    for claim in claims:
        if not any(map(claim.excludes, kept)):
            kept.append(claim)
    return kept


def residue_forms(
    letter: str,
    fixed: Sequence[ModificationRule],
    variable: Sequence[ModificationRule],
    *,
    terminus: str = "",
    of_protein: bool = False,
) -> list[tuple[int, Peptide]]:
    """Return the `peptide_forms` of one residue: an inner one, or that at the ``N`` or ``C`` terminus."""
    always, optional = (
        claims_of([rule for rule in rules if rule.terminus in ("", terminus)], letter, of_protein, of_protein)
        for rules in (fixed, variable)
    )
    return list(peptide_forms(letter, always, optional, _MOST_ON_A_RESIDUE))
