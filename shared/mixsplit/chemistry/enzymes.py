"""Where an enzyme cuts, by OpenMS's names and rules. Importing this module is cheap."""

from functools import cache

from mixsplit.chemistry.openms_data import xml_table
from mixsplit.errors import SettingsError

TRYPSIN, UNSPECIFIC, NO_CLEAVAGE = "Trypsin", "unspecific cleavage", "no cleavage"
_BUILT_IN = {TRYPSIN: "(?<=[KRX])(?!P)", UNSPECIFIC: "", NO_CLEAVAGE: "(?!)"}
"""The default spares reading OpenMS's table, and OpenMS treats the other two apart from their patterns."""


def find_enzyme(name: str) -> tuple[str, str]:
    """Return an enzyme's name as OpenMS spells it, and a pattern that matches between the residues it cuts.

    >>> find_enzyme("trypsin")
    ('Trypsin', '(?<=[KRX])(?!P)')
    """
    for patterns in (_BUILT_IN.copy, _openms_patterns):
        for known, pattern in patterns().items():
            if known.casefold() == name.strip().casefold():
                return known, pattern
    raise SettingsError(f"{name!r} is none of {', '.join(sorted(_openms_patterns(), key=str.casefold))}")


@cache
def _openms_patterns() -> dict[str, str]:
    enzymes = [
        {item.attrib["name"]: item.attrib["value"] for item in enzyme.iterfind("ITEM")}
        for enzyme in xml_table("Enzymes.xml").iterfind("NODE/NODE")
    ]
    return {enzyme["Name"]: enzyme["RegEx"] for enzyme in enzymes}
