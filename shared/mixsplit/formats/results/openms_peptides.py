"""Modified peptides, spelled so that every OpenMS from 2.6 on loads them with the right mass."""

from collections.abc import Iterable

from mixsplit.chemistry import unimod
from mixsplit.chemistry.modifications import ModificationRule
from mixsplit.chemistry.peptide import N_TERMINUS, Modification, Peptide

_USUAL_SITES = {record.modification.name: record.sites for record in unimod.COMMON}


def openms_sequence(peptide: Peptide) -> str:
    """Return a peptide in OpenMS's notation.

    OpenMS refuses a name that its Unimod lacks or does not list for the site, and holds one modification
    per site. So only common modifications on their usual sites go by name; the rest go by summed mass.

    >>> from mixsplit.chemistry.modifications import parse_peptide
    >>> openms_sequence(parse_peptide("[Acetyl]-AM[Oxidation]K[+123.4567]"))
    '.(Acetyl)AM(Oxidation)K[+123.4567]'
    """
    if not peptide.modifications:
        return peptide.sequence
    parts = ["", *peptide.sequence, ""]
    for site, group in _by_site(peptide).items():
        text = f"[{sum(modification.mass for modification in group):+.4f}]"
        if _named_site(peptide.sequence, site, group):
            text = f"({group[0].name})"
        parts[site + 1] += text if 0 <= site < len(peptide.sequence) else "." + text
    return "".join(parts)


def modification_rules(peptides: Iterable[Peptide]) -> list[ModificationRule]:
    """Return the distinct modifications of some peptides, each with its one residue or terminus."""
    rules: dict[ModificationRule, None] = {}
    for peptide in peptides:
        sequence = peptide.sequence
        for site, change in peptide.modifications:
            if site <= 0 and _usual_site(sequence, N_TERMINUS, change.name) == f"N-term {sequence[0]}":
                rules[ModificationRule(change, sequence[0], "N")] = None
            elif 0 <= site < len(sequence):
                rules[ModificationRule(change, sequence[site])] = None
            else:
                rules[ModificationRule(change, "", "N" if site < 0 else "C")] = None
    return list(rules)


def openms_names(rules: Iterable[ModificationRule]) -> set[str]:
    """Return names such as ``Oxidation (M)``, for those rules that `openms_sequence` spells by name."""
    names = set()
    for rule in rules:
        name, end = rule.modification.name, f"{rule.terminus}-term" if rule.terminus else ""
        for residue in rule.residues or [""]:
            if sites := {f"{end} {residue}".strip(), end} & _USUAL_SITES.get(name, frozenset()):
                names.add(f"{name} ({'Protein ' * (rule.protein_terminal and end in sites)}{max(sites)})")
    return names


def _by_site(peptide: Peptide) -> dict[int, list[Modification]]:
    sequence = peptide.sequence
    groups: dict[int, list[Modification]] = {}
    for site, modification in peptide.modifications:
        is_pyro = (
            site == 0 and _usual_site(sequence, N_TERMINUS, modification.name) == f"N-term {sequence[0]}"
        )
        groups.setdefault(N_TERMINUS if is_pyro else site, []).append(modification)
    # OpenMS may take a mass on an end residue for a terminal modification, and drop the one that is there.
    for terminus, end in ((N_TERMINUS, 0), (len(sequence), len(sequence) - 1)):
        if terminus in groups and end in groups and not _named_site(sequence, end, groups[end]):
            groups[terminus] += groups.pop(end)
    return groups


def _named_site(sequence: str, site: int, group: list[Modification]) -> str:
    return _usual_site(sequence, site, group[0].name) if len(group) == 1 else ""


def _usual_site(sequence: str, site: int, name: str) -> str:
    """Return the kind of site under which OpenMS lists a common modification here, or empty text."""
    usual = _USUAL_SITES.get(name, frozenset())
    if 0 <= site < len(sequence):
        return sequence[site] if sequence[site] in usual else ""
    end = "N-term" if site < 0 else "C-term"
    return min((kind for kind in usual & unimod.sites_at(sequence, site) if end in kind), default="")
