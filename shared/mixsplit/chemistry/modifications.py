"""The one parser of modified peptides, however a tool spells them.

Equal ions parse to equal `Peptide` values, so that replicates from different sources merge:

>>> spellings = ["n[43]AM[147]K", ".(Acetyl)AM(UniMod:35)K", "A[+42.01]M[+16]K", "_(ac)AM(ox)K_"]
>>> {parse_peptide(text).proforma for text in spellings}
{'[Acetyl]-AM[Oxidation]K'}
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from mixsplit.chemistry import unimod
from mixsplit.chemistry.limits import MAX_MZ, MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.peptide import N_TERMINUS, RESIDUE_MASSES, Modification, Peptide
from mixsplit.errors import MixSplitError, SettingsError

SAME_MASS = 0.002
"""Shifts this close, in Da, are one modification."""
_MAX_TEXT = 100 * MAX_PEPTIDE_LENGTH
_MAX_MODIFICATIONS = 2 * MAX_PEPTIDE_LENGTH
_MAX_SPELLING = 1000
_ELEMENTS = {
    "H": 1.00782503207, "C": 12.0, "N": 14.0030740048, "O": 15.9949146196, "P": 30.97376163, "S": 31.972071,
    "Na": 22.9897692809, "K": 38.96370668, "Se": 79.9165213, "F": 18.99840322, "Cl": 34.96885268,
    "I": 126.904473, "2H": 2.0141017778, "13C": 13.0033548378, "15N": 15.0001088982, "18O": 17.999161,
}  # fmt: skip
_ROUNDING = (0.5, 0.06, 0.0075)  # How far off a mass with 0, 1 or 2 decimals may be, in Da.
_RINGS = {"Gln->pyro-Glu": "Q", "Glu->pyro-Glu": "E", "Pyro-carbamidomethyl": "C"}

_RESIDUES = re.compile(f"[{''.join(RESIDUE_MASSES)}]+")
_LETTERS = re.compile("[A-Z]+")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|\.[0-9]+)")
_BARE_SHIFT = re.compile(r"[+-][0-9]+(?:\.[0-9]+)?")
_FLANKED = re.compile(r"[A-Z*_-]\.(.+)\.[A-Z*_-]")
_GLOBAL = re.compile(r"<\[(.+?)\]@([^<>]+)>")
_ATOMS = re.compile(r"\[([0-9]+[A-Z][a-z]?)(-?[0-9]{1,4})?\]|([A-Z][a-z]?)(-?[0-9]{1,4})?")
_PREFIX = re.compile(r"(?i)(?:U|M|Obs|(?:Common|Less) [a-z]+): ?")
_SITE_SUFFIX = re.compile(
    r"(?i)(?: ?\([a-z -]+\)| ?\[[a-z -]+\]|(?: on | of |@)[a-z _^-]+|_[A-Z]|_[NC]-?term)$"
)
_RULE = re.compile(r"(.+?) *\(([^()]*)\)")
_RULE_SITE = re.compile(r"(?i)(?:(?:(Protein)|Any|Peptide)?[ -]?([NC])[ _-]?term(?:inus|inal)? *)?([A-Z]*)")
_NEXT_SITE = re.compile(r"(?i) *[,;/|&+] *| +(?:and|or) +")


class PeptideError(MixSplitError, ValueError):
    """A peptide cannot be read. ``reason`` holds no varying detail, so that readers can count it."""

    def __init__(self, reason: str, text: str) -> None:
        self.reason, self.text = reason, text[:80]
        super().__init__(f"{reason}: {self.text!r}")


def parse_peptide(text: str) -> Peptide:
    """Read a peptide in ProForma or in the spelling of OpenMS, the TPP, MaxQuant, Skyline and others.

    Raises
    ------
    PeptideError
        If a residue or a modification's name is unknown, or the text is no peptide.
    """
    if len(text) <= MAX_PEPTIDE_LENGTH and _RESIDUES.fullmatch(text):
        return Peptide(text)
    return build_peptide(*split_peptide(text))


def split_peptide(text: str) -> tuple[str, list[tuple[int, str]]]:
    """Return a peptide's residues, and each modification's site and spelling."""
    if len(text) > _MAX_TEXT:
        raise PeptideError(f"peptide longer than {MAX_PEPTIDE_LENGTH} residues", text)
    body = text.strip()
    fixed = []
    while rule := _GLOBAL.match(body):
        fixed.append((rule[1], set(rule[2].replace(":", " ").split(","))))
        body = body[rule.end() :]
    body = flanked[1] if (flanked := _FLANKED.fullmatch(body)) else body
    sequence, spellings, ended = "", [], False
    for kind, token in _tokens(body.strip("_").removeprefix("n")):
        if kind == "residues" and not ended:
            sequence += token
        elif kind == "modification":
            spellings.append((len(sequence) - 1 + ended, token))
        elif token in (".", "-", "_") or (token == "c" and sequence):
            ended = bool(sequence)
        else:
            raise PeptideError("unreadable peptide", text)
    for spelling, targets in fixed:
        spellings += [(site, spelling) for site, residue in enumerate(sequence) if residue in targets]
        for end in (N_TERMINUS, len(sequence)):
            if sequence and targets & unimod.sites_at(sequence, end):
                spellings.append((end, spelling))
    return sequence, spellings


def _tokens(text: str) -> Iterator[tuple[str, str]]:
    at = 0
    while at < len(text):
        if found := _LETTERS.match(text, at):
            yield "residues", found[0]
        elif found := _BARE_SHIFT.match(text, at):
            yield "modification", found[0]
        elif text[at] in "[(" and (end := _closing_bracket(text, at)):
            yield "modification", text[at + 1 : end]
            at = end
        else:
            yield "mark", text[at]
        at = found.end() if found else at + 1


def _closing_bracket(text: str, start: int) -> int | None:
    opening, closing = "[]" if text[start] == "[" else "()"
    depth = 0
    for at in range(start, len(text)):
        depth += (text[at] == opening) - (text[at] == closing)
        if not depth:
            return at
    return None


def build_peptide(sequence: str, spellings: Iterable[tuple[int, str]] = ()) -> Peptide:
    """Return the peptide with these modifications, each a site and a name, accession, formula or mass.

    Sites count from 0; `N_TERMINUS` and ``len(sequence)`` are the termini. A terminal modification
    that is written on the terminal residue moves to the terminus, and pyro-Glu moves to its residue.
    """
    if len(sequence) > MAX_PEPTIDE_LENGTH:
        raise PeptideError(f"peptide longer than {MAX_PEPTIDE_LENGTH} residues", sequence)
    if not _RESIDUES.fullmatch(sequence):
        reason = "ambiguous residue (B, J, X, Z)" if _LETTERS.fullmatch(sequence) else "unreadable peptide"
        raise PeptideError(reason, sequence)
    placed: list[tuple[int, Modification]] = []
    for site, spelling in spellings:
        if len(placed) >= _MAX_MODIFICATIONS or len(spelling) > _MAX_SPELLING:
            raise PeptideError("too many modifications, or too long a one", sequence)
        if not N_TERMINUS <= site <= len(sequence):
            raise PeptideError("modification outside the peptide", f"{spelling} in {sequence}")
        for modification in _resolve(spelling, unimod.sites_at(sequence, site)):
            placed.append((_usual_site(sequence, site, modification, placed), modification))
    if not placed:
        return Peptide(sequence)
    peptide = Peptide(sequence, tuple(sorted(with_cyclised_cysteine(placed))))
    if min(peptide.residue_masses()) <= 0 or peptide.mass > MAX_MZ * 10:
        raise PeptideError("impossible modification mass", peptide.proforma)
    return peptide


def _usual_site(
    sequence: str, site: int, modification: Modification, placed: list[tuple[int, Modification]]
) -> int:
    last = len(sequence) - 1
    if 0 < site < last or not (record := modification.name and unimod.record_named(modification.name)):
        return site
    index = min(max(site, 0), last)
    residue = sequence[index]
    for terminus, end, is_there in (("N-term", N_TERMINUS, site <= 0), ("C-term", last + 1, site >= last)):
        if is_there and terminus in record.sites:
            fits_residue = residue in record.sites and (index, modification) not in placed
            return site if fits_residue else end
        if is_there and f"{terminus} {residue}" in record.sites:
            return index
    return site


def with_cyclised_cysteine(placed: list[tuple[int, Modification]]) -> list[tuple[int, Modification]]:
    """Join the two halves in which some tools write Pyro-carbamidomethyl."""
    names = ["Ammonia-loss", "Carbamidomethyl"]
    halves = [(site, known) for site, known in placed if site == 0 and known.name in names]
    if sorted(known.name for _, known in halves) != names:
        return placed
    return [(0, modification_named("Pyro-carbamidomethyl")), *(pair for pair in placed if pair not in halves)]


def modification_named(name: str) -> Modification:
    """Return the modification of a name or accession, such as ``Oxidation (M)`` or ``UNIMOD:35``."""
    name = name.strip()
    bare = name[prefix.end() :] if (prefix := _PREFIX.match(name)) else name
    accession = re.sub(r"(?i)^(?:unimod[: _]?)?0*", "unimod:", bare)
    for look_up in (unimod.common_record, unimod.record_named):
        for candidate in (name, bare, _SITE_SUFFIX.sub("", bare[:200]), accession):
            if record := look_up(candidate):
                return record.modification
    raise PeptideError("unknown modification", name)


@lru_cache(maxsize=2**14)
def _resolve(spelling: str, sites: frozenset[str]) -> tuple[Modification, ...]:
    """Read the first of ProForma's alternatives that can be read. A mass may be two modifications."""
    alternatives = [part.partition("#")[0].strip() for part in spelling.split("|")]
    alternatives = [part for part in alternatives if part and not part.casefold().startswith("info:")]
    for text in alternatives:
        bare = text[prefix.end() :] if (prefix := _PREFIX.match(text)) else text
        if bare.isdecimal() and prefix and prefix[0].upper().startswith("U"):
            return (modification_named(bare),)
        if _NUMBER.fullmatch(bare):
            number = bare.replace(",", ".")
            return _of_shift(float(number), sites) if bare[0] in "+-" else _of_unsigned(number, sites)
        if (mass := _formula_mass(bare)) is not None:
            return _of_shift(mass, sites)
        if bare.casefold() in ("pyro-glu", "gl", "pyroglu"):
            text = "Glu->pyro-Glu" if "N-term E" in sites else "GG" if "K" in sites else "Gln->pyro-Glu"
        try:
            named = modification_named(text)
        except PeptideError:
            continue
        is_pyro = named.name in ("Ammonia-loss", "Dehydrated") and sites & {"N-term Q", "N-term E"}
        return (is_pyro and _common_near(named.mass, SAME_MASS, sites)) or (named,)
    if alternatives:
        raise PeptideError("unknown modification", spelling)
    return ()


def _formula_mass(text: str) -> float | None:
    """Weigh ProForma's ``Formula:C2H3NO`` or Spectronaut's ``+C2+H3+N+O``."""
    if text.casefold().startswith("formula:"):
        formula = text[len("formula:") :].replace(" ", "")
    elif re.fullmatch(r"(?:[+-][A-Z][a-z]?[0-9]*)+", text):
        terms = re.findall(r"(-?)([A-Z][a-z]?)([0-9]*)", text)
        formula = "".join(f"{element}{sign}{count or 1}" for sign, element, count in terms)
    else:
        return None
    atoms = [(found[1] or found[3], int(found[2] or found[4] or 1)) for found in _ATOMS.finditer(formula)]
    if _ATOMS.sub("", formula) or any(element not in _ELEMENTS for element, _ in atoms):
        return None
    return sum(_ELEMENTS[element] * count for element, count in atoms)


def _of_shift(mass: float, sites: frozenset[str]) -> tuple[Modification, ...]:
    """Name a shift, or keep it as a mass. The answer depends only on the four decimals that are written."""
    mass = round(mass, 4)
    if abs(mass) <= SAME_MASS:
        return ()
    return (
        _common_near(mass, _rounding(mass), sites)
        or tuple(unimod.modifications_near(mass, SAME_MASS, sites)[:1])
        or (Modification(mass),)
    )


def _of_unsigned(number: str, sites: frozenset[str]) -> tuple[Modification, ...]:
    """Read ``M[147]``, the mass of the residue as modified, or else ``M[15.9949]``, a shift."""
    mass = float(number)
    residue = next((site for site in sites if len(site) == 1), "")
    terminus = _ELEMENTS["H"] + (0 if "N-term" in sites else _ELEMENTS["O"])
    base = RESIDUE_MASSES.get(residue, terminus)
    if abs(mass - base) <= _rounding(mass):
        return ()
    for shift in (mass - base, mass):
        if common := _common_near(shift, _rounding(mass), sites):
            return common
    for shift in (mass - base, mass):
        if known := unimod.modifications_near(shift, SAME_MASS, sites):
            return (known[0],)
    return _of_shift(mass - base if mass > base / 2 else mass, sites)


def _rounding(mass: float) -> float:
    return next((error for digits, error in enumerate(_ROUNDING) if round(mass, digits) == mass), SAME_MASS)


def _common_near(mass: float, tolerance: float, sites: frozenset[str]) -> tuple[Modification, ...]:
    """Return the common modification of this mass, or a first residue's own together with a terminal one."""
    fitting = [record for record in unimod.COMMON if record.sites & sites]
    choices: list[tuple[Modification, ...]] = [(record.modification,) for record in fitting]
    terminal = [record.modification for record in fitting if "N-term" in record.sites]
    own = [record.modification for record in fitting if any(len(site) == 1 for site in record.sites & sites)]
    pairs = [(second, first) for first in terminal for second in own] if tolerance < _ROUNDING[0] else []
    errors = [(abs(sum(known.mass for known in choice) - mass), choice) for choice in choices + pairs]
    near = [(error, choice) for error, choice in errors if error <= tolerance]
    if tolerance <= SAME_MASS:
        near.sort(key=lambda pair: (len(pair[1]), pair[0]))
    return near[0][1] if near else ()


@dataclass(frozen=True, slots=True)
class ModificationRule:
    """A modification and where a search may put it.

    ``residues`` is empty for any residue; ``terminus`` is ``"N"``, ``"C"`` or empty for anywhere.
    """

    modification: Modification
    residues: str
    terminus: str = ""
    protein_terminal: bool = False

    def sites(self, sequence: str, starts_protein: bool = False, ends_protein: bool = False) -> list[int]:
        """Return the sites of a peptide that the rule allows, as `parse_peptide` would number them."""
        if not self.terminus:
            return [site for site, residue in enumerate(sequence) if residue in self.residues]
        is_first = self.terminus == "N"
        if self.protein_terminal and not (starts_protein if is_first else ends_protein):
            return []
        if self.residues and sequence[0 if is_first else -1] not in self.residues:
            return []
        return [_usual_site(sequence, N_TERMINUS if is_first else len(sequence), self.modification, [])]


def parse_rule(text: str) -> tuple[ModificationRule, ...]:
    """Read OpenMS's ``Oxidation (M)``, ``Acetyl (Protein N-term)`` or ``Gln->pyro-Glu (N-term Q)``.

    A shift, as in ``+14.0157 (K)``, is taken too, and so are several sites. Each terminus has its own rule:

    >>> [(rule.residues, rule.terminus) for rule in parse_rule("TMT6plex (K,S,N-term)")]
    [('KS', ''), ('', 'N')]
    """
    whole = _RULE.fullmatch(text.strip())
    sites = [_rule_site(site) for site in _NEXT_SITE.split(whole[2].strip())] if whole else []
    if not whole or not all(site.is_possible for site in sites):
        raise SettingsError(f"modification {text!r} needs a site, as in 'Oxidation (M)' or 'Acetyl (N-term)'")
    if any(one.terminus and one.residues and not other.terminus for one, other in pairwise(sites)):
        raise SettingsError(
            f"modification {text!r} is ambiguous; write '(N-term Q, N-term E)' or '(E, N-term Q)'"
        )
    anywhere = "".join(site.residues for site in sites if not site.terminus)
    merged = [_RuleSite("".join(dict.fromkeys(anywhere)))] if anywhere else []
    terminal = [site for site in sites if site.terminus]
    return tuple(_rule_at(site, whole[1], text) for site in merged + terminal)


class _RuleSite(NamedTuple):
    residues: str
    terminus: str = ""
    protein_terminal: bool = False

    @property
    def is_possible(self) -> bool:
        return bool(self.terminus or self.residues) and set(self.residues) <= set(RESIDUE_MASSES)


def _rule_site(text: str) -> _RuleSite:
    site = _RULE_SITE.fullmatch(text)
    return _RuleSite(site[3].upper(), (site[2] or "").upper(), bool(site[1])) if site else _RuleSite("")


def _rule_at(site: _RuleSite, name: str, text: str) -> ModificationRule:
    kinds = set(site.residues)
    if site.terminus:
        kinds = {f"{site.terminus}-term {residue}".strip() for residue in ("", *site.residues)}
    try:
        found = _resolve(f"+{name}" if re.fullmatch("[0-9.]+", name) else name, frozenset(kinds))
    except PeptideError:
        found = ()
    if len(found) != 1 or not abs(found[0].mass) < MAX_MZ:
        raise SettingsError(f"modification {text!r} is unknown; give a Unimod name or a mass shift")
    # A ring forms only on its own residue at the N-terminus, even if the site names just one of the two.
    ring = _RINGS.get(found[0].name)
    if ring and (site.residues, site.terminus) in ((ring, ""), ("", "N")):
        site = site._replace(residues=ring, terminus="N")
    return ModificationRule(found[0], *site)
