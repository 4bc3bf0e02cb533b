"""Modified peptides, spelled so that every OpenMS from 2.6 on loads them with the right mass."""

from mixsplit import unimod
from mixsplit.peptide import N_TERMINUS, Modification, Peptide


def openms_sequence(peptide: Peptide) -> str:
    """Return a peptide in OpenMS's notation.

    OpenMS refuses a name that its Unimod lacks or does not list for the site, and holds one modification
    per site. So only common modifications on their usual sites go by name; the rest go by summed mass.

    >>> from mixsplit.modifications import parse_peptide
    >>> openms_sequence(parse_peptide("[Acetyl]-AM[Oxidation]K[+123.4567]"))
    '.(Acetyl)AM(Oxidation)K[+123.4567]'
    """
    if not peptide.modifications:
        return peptide.sequence
    parts = ["", *peptide.sequence, ""]
    for site, group in _by_site(peptide).items():
        name = _name(peptide.sequence, site, group)
        dot = "" if 0 <= site < len(peptide.sequence) else "."
        parts[site + 1] += dot + (f"({name})" if name else f"[{sum(m.mass for m in group):+.4f}]")
    return "".join(parts)


def openms_modifications(peptide: Peptide) -> set[str]:
    """Return a peptide's named modifications as search parameters list them, such as ``Oxidation (M)``."""
    return {
        f"{name} ({_usual_site(peptide.sequence, site, name)})"
        for site, group in _by_site(peptide).items()
        if (name := _name(peptide.sequence, site, group))
    }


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
        if terminus in groups and end in groups and not _name(sequence, end, groups[end]):
            groups[terminus] += groups.pop(end)
    return groups


def _name(sequence: str, site: int, group: list[Modification]) -> str:
    return group[0].name if len(group) == 1 and _usual_site(sequence, site, group[0].name) else ""


def _usual_site(sequence: str, site: int, name: str) -> str:
    record = unimod.common_record(name)
    if not record or record.modification.name != name:
        return ""
    kinds = {sequence[site]} if 0 <= site < len(sequence) else unimod.sites_at(sequence, site)
    return min(record.sites & kinds, default="")
