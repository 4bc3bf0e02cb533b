"""Named modifications and where they may sit: a short table of common ones, and the whole of Unimod.

A site is spelled as a residue (``K``), a terminus (``N-term``, ``C-term``), or a residue at a terminus
(``N-term Q``). The whole of Unimod comes from pyopenms, and is loaded only when the table has no answer.
"""

import re
from collections.abc import Iterable, Iterator, Set
from dataclasses import dataclass
from functools import cache, lru_cache

from mixsplit.chemistry import psi_mod
from mixsplit.chemistry.openms_data import chemistry_folder, xml_table
from mixsplit.chemistry.peptide import N_TERMINUS, Modification


@dataclass(frozen=True, slots=True)
class Record:
    """A modification and the sites that it is known on."""

    modification: Modification
    sites: frozenset[str]


# Commonest first, since a mass written with few digits takes the first row that fits it.
# Accession, name, mass, usual sites, and other names (PSI-MOD's, NIST's, MaxQuant's, Skyline's and more).
_COMMON = (
    (4, "Carbamidomethyl", 57.021464, "C,U",
     "CAM,Carbamidomethylation,Iodoacetamide derivative,MOD:01060,MOD:00397,S-carboxamidomethyl-L-cysteine"),
    (35, "Oxidation", 15.994915, "M,W,P,H",
     "O,ox,oxi,Hydroxylation,Hydroxyproline,MOD:00719,MOD:00425,L-methionine sulfoxide"),
    (1, "Acetyl", 42.010565, "K,N-term", "ac,1Ac,Acetylation,MOD:00394,MOD:00064,N6-acetyl-L-lysine"),
    (21, "Phospho", 79.966331, "S,T,Y,H",
     "p,ph,pho,Phosphorylation,MOD:00696,MOD:00046,MOD:00047,MOD:00048,"
     "O-phospho-L-serine,O-phospho-L-threonine,O4'-phospho-L-tyrosine"),
    (7, "Deamidated", 0.984016, "N,Q,R", "de,dea,Deamidation,Citrullination,MOD:00400"),
    (28, "Gln->pyro-Glu", -17.026549, "N-term Q", "PGQ,Pyro-glu from Q,MOD:00040"),
    (27, "Glu->pyro-Glu", -18.010565, "N-term E", "PGE,Pyro_glu,Pyro-glu from E,MOD:00420"),
    (26, "Pyro-carbamidomethyl", 39.994915, "N-term C", "PCm,Pyro-cmC"),
    (737, "TMT6plex", 229.162932, "K,N-term", "TMT6,TMT_6,TMT10,TMT10plex,TMT11plex"),
    (2016, "TMTpro", 304.207146, "K,N-term", "TMT16plex,TMT18plex,TMTpro16plex,TMTpro18plex,TMT_Pro"),
    (214, "iTRAQ4plex", 144.102063, "K,Y,N-term", "iTRAQ,iTRAQ4"),
    (730, "iTRAQ8plex", 304.20536, "K,Y,N-term", "iTRAQ8"),
    (259, "Label:13C(6)15N(2)", 8.014199, "K", "Lys8"),
    (267, "Label:13C(6)15N(4)", 10.008269, "R", "Arg10"),
    (188, "Label:13C(6)", 6.020129, "K,R", "Lys6,Arg6"),
    (121, "GG", 114.042927, "K", "GlyGly,diGly,Ubiquitination"),
    (34, "Methyl", 14.01565, "K,R,E,D,H", "me,1Me,Methylation"),
    (36, "Dimethyl", 28.0313, "K,R,N-term", "2Me,Dimethylation"),
    (199, "Dimethyl:2H(4)", 32.056407, "K,N-term", ""),
    (330, "Dimethyl:2H(6)13C(2)", 36.07567, "K,N-term", ""),
    (37, "Trimethyl", 42.04695, "K", "3Me,Trimethylation"),
    (5, "Carbamyl", 43.005814, "K,N-term", "CRM,Carbamylation"),
    (2, "Amidated", -0.984016, "C-term", "Amide,Amidation"),
    (385, "Ammonia-loss", -17.026549, "N,N-term C", ""),
    (23, "Dehydrated", -18.010565, "S,T,D", ""),
    (425, "Dioxidation", 31.989829, "M,W", "2Ox"),
    (39, "Methylthio", 45.987721, "C", "MMTS"),
    (24, "Propionamide", 71.037114, "C", ""),
    (6, "Carboxymethyl", 58.005479, "C", ""),
    (108, "Nethylmaleimide", 125.047679, "C", "NEM"),
    (122, "Formyl", 27.994915, "K,N-term", "Formylation"),
    (43, "HexNAc", 203.079373, "N,S,T", ""),
    (64, "Succinyl", 100.016044, "K", "Succinylation"),
    (40, "Sulfo", 79.956815, "Y", "Sulfation"),
    (105, "ICAT-C", 227.126991, "C", "ICAT,ICAT_light"),
    (106, "ICAT-C:13C(9)", 236.157185, "C", "ICAT_heavy"),
)  # fmt: skip

# Names that files use for any member of a family of reagents, and the members, commonest first.
_DIMETHYL = "Dimethyl Dimethyl:2H(4) Dimethyl:2H(6)13C(2) Dimethyl:2H(4)13C(2)"
_FAMILIES = {
    "tmt": "TMT6plex TMTpro TMT TMT2plex TMTpro_zero shTMT shTMTpro",
    "tmtpro": "TMTpro TMTpro_zero shTMTpro",
    "iodotmt": "iodoTMT6plex iodoTMT",
    "cystmt": "cysTMT6plex cysTMT",
    "itraq": "iTRAQ4plex iTRAQ8plex",
    "mtraq": "mTRAQ mTRAQ:13C(3)15N(1) mTRAQ:13C(6)15N(2)",
    "dimethyl": _DIMETHYL,
    "dimethylation": _DIMETHYL,
    "icat": "ICAT-C ICAT-C:13C(9) ICAT-D ICAT-D:2H(8)",
    "icat_light": "ICAT-C ICAT-D",
    "icat_heavy": "ICAT-C:13C(9) ICAT-D:2H(8)",
}
_AROUND_NAME = re.compile(r"(?i)^U: ?|(?: ?[(\[][a-z -]+[)\]]|(?: on | of |@)[a-z _^-]+|_[A-Z]|_[NC]-?term)$")
_SAME_TERM = 0.001  # in Da
_OPENMS_OWN = "custom_mods.xml"  # what OpenMS adds to Unimod; older versions have none

COMMON = tuple(
    Record(Modification(mass, name, accession), frozenset(sites.split(",")))
    for accession, name, mass, sites, _ in _COMMON
)


def _by_name(records: Iterable[Record]) -> dict[str, Record]:
    return {
        name: record
        for record in records
        for name in (record.modification.name.casefold(), f"unimod:{record.modification.unimod}")
    }


_COMMON_NAMES = _by_name(COMMON) | {
    alias.casefold(): record
    for record, row in zip(COMMON, _COMMON, strict=True)
    for alias in filter(None, row[-1].split(","))
}


@cache
def all_records() -> tuple[Record, ...]:
    """Return the whole of Unimod, by accession."""
    records = list(_records_in("unimod.xml"))
    if (chemistry_folder() / _OPENMS_OWN).exists():
        records += _records_in(_OPENMS_OWN)
    return tuple(sorted(records, key=lambda record: record.modification.unimod))


def _records_in(table: str) -> Iterator[Record]:
    common = {record.modification.unimod: record.modification for record in COMMON}
    for entry in xml_table(table).iterfind("{*}modifications/{*}mod"):
        accession, (delta,) = int(entry.attrib["record_id"]), entry.findall("{*}delta")
        found = Modification(round(float(delta.attrib["mono_mass"]), 6), entry.attrib["title"], accession)
        places = [place.attrib for place in entry.iterfind("{*}specificity")]
        sites = frozenset(_site(place["position"], place["site"]) for place in places)
        yield Record(common.get(accession, found), sites)


def _site(position: str, site: str) -> str:
    """Spell a site that Unimod gives as, say, ``Protein N-term`` and ``M``."""
    terminus = position.split()[-1]
    return site if terminus in ("Anywhere", site) else f"{terminus} {site}"


@cache
def _all_names() -> dict[str, Record]:
    return _by_name(all_records())


def common_record(name: str) -> Record | None:
    """Return the common modification of this name or ``UNIMOD:`` accession, in any letter case."""
    return _COMMON_NAMES.get(name.casefold())


def record_named(name: str) -> Record | None:
    """Return the modification of a name or accession in Unimod or PSI-MOD, in any letter case."""
    return common_record(name) or _all_names().get(name.casefold()) or _psi_mod_record(name)


def _psi_mod_record(name: str) -> Record | None:
    """Return the Unimod record that a PSI-MOD term cites, or else one of its mass, or else the bare mass."""
    if not (term := psi_mod.term_named(name)) or not term.mass:
        return None
    if not (near := modifications_near(term.mass, _SAME_TERM)):
        return Record(Modification(round(term.mass, 4)), frozenset())
    return record_named(next((known for known in near if known.unimod == term.unimod), near[0]).name)


def bare_name(spelling: str) -> str:
    """Return a name without the site that follows it, as in ``TMT (K)``."""
    return _AROUND_NAME.sub("", spelling.strip())


@lru_cache(maxsize=2**10)
def members(spelling: str) -> tuple[str, ...]:
    """Return the reagents that a family's name stands for, commonest first; none for any other name.

    >>> members("iTRAQ (N-term)"), members("iTRAQ4plex")
    (('iTRAQ4plex', 'iTRAQ8plex'), ())
    """
    return tuple(_FAMILIES.get(bare_name(spelling).casefold(), "").split())


@lru_cache(maxsize=2**10)
def heavy_forms(spelling: str) -> tuple[str, ...]:
    """Return the isotope-labelled forms of a Unimod name, such as ``Acetyl:2H(3)`` of ``Acetyl``."""
    pattern = re.compile(re.escape(bare_name(spelling)) + r":(?:[0-9]+[HCNO](?:\([0-9]+\))?)+", re.I)
    return tuple(name for record in all_records() if pattern.fullmatch(name := record.modification.name))


def sites_at(sequence: str, site: int) -> frozenset[str]:
    """Return the kinds of site that a place in a peptide counts as.

    Files often write a terminal modification on the terminal residue, so that residue counts as both.
    """
    residue = sequence[min(max(site, 0), len(sequence) - 1)]
    kinds = {residue} if N_TERMINUS < site < len(sequence) else set()
    if site <= 0:
        kinds |= {"N-term", f"N-term {residue}"}
    if site >= len(sequence) - 1:
        kinds |= {"C-term", f"C-term {residue}"}
    return frozenset(kinds)


def modifications_near(mass: float, tolerance: float, sites: Set[str] | None = None) -> list[Modification]:
    """Return Unimod's modifications within ``tolerance`` Da of a shift: common ones first, then the nearest.

    With ``sites``, such as ``{"K", "N-term"}``, only those known on one of them.
    """
    found = [
        record.modification
        for record in all_records()
        if abs(record.modification.mass - mass) <= tolerance and (sites is None or record.sites & sites)
    ]
    ranks = {record.modification: rank for rank, record in enumerate(COMMON)}
    return sorted(found, key=lambda known: (ranks.get(known, len(ranks)), abs(known.mass - mass)))
