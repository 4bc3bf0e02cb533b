"""The settings of a spectral network. Importing this module is cheap."""

from dataclasses import dataclass

from mixsplit.errors import SettingsError
from mixsplit.runtime.options import option
from mixsplit.settings import SeededSettings, fdr_option, parse_rules, parse_tolerance, tolerance_option

MAX_RULES = 8
MAX_TAGS = 1000


def _check_rules(texts: tuple[str, ...]) -> None:
    if len(parse_rules(texts)) > MAX_RULES:
        raise SettingsError(f"give at most {MAX_RULES}; the network finds the others")


@dataclass(frozen=True, kw_only=True)
class NetworkSettings(SeededSettings):
    """Everything that decides a spectral network."""

    fragment_tolerance: str = tolerance_option("takes 0.02, 0.05 or 0.5 Da as the spectra suggest", "0.5Da")
    precursor_tolerance: str = option(
        "auto",
        "Tolerance of the peptide's mass. If it is wider than the fragment tolerance, masses are corrected "
        "from the fragments. auto takes the fragment tolerance, or 2Da if the masses are not monoisotopic.",
        check=parse_tolerance,
        metavar="auto|2Da|10ppm",
    )
    max_shift: float = option(400.0, "Largest mass difference of a pair, in Da.", minimum=1, maximum=1000)
    pair_fdr: float = option(0.04, "Accept pairs up to this q-value.", minimum=0, maximum=0.5)
    fdr: float = fdr_option("identifications", at_one="decoys too")
    fixed_modifications: tuple[str, ...] = option(
        (), "A modification of every such site, as in 'TMT6plex (K)'.", check=_check_rules, metavar="RULE"
    )
    variable_modifications: tuple[str, ...] = option(
        ("Carbamidomethyl (C)", "Oxidation (M)"),
        "A modification that tags and their peptides may carry, or none. Pairs reveal all others.",
        check=_check_rules,
        metavar="RULE",
    )
    min_similarity: float = option(
        0.4, "Least mean cosine of a spectrum with its cluster.", minimum=0.1, maximum=1, advanced=True
    )
    min_ratio: float = option(
        0.2,
        "Least share of each spectrum's score that a pair matches.",
        minimum=0.05,
        maximum=1,
        advanced=True,
    )
    tag_length: int = option(6, "Residues in a tag.", minimum=5, maximum=10, advanced=True)
    max_tags: int = option(100, "Most tags for one star.", minimum=1, maximum=MAX_TAGS, advanced=True)
    unpaired: bool = option(True, "Look up clusters without a pair in the FASTA too.", advanced=True)
