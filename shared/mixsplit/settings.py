"""The settings of a search and of a library build. Importing this module is cheap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mixsplit.chemistry.enzymes import TRYPSIN, find_enzyme
from mixsplit.chemistry.limits import MAX_INDEXED_CHARGE, MAX_PEPTIDE_LENGTH
from mixsplit.chemistry.modifications import ModificationRule, parse_rule
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.errors import SettingsError
from mixsplit.runtime.options import Settings, option

DEFAULT_HALF_WINDOW = 1.5
"""Half width in m/z that ``window="auto"`` uses where a file gives no isolation window."""
SPECIFIC_ENDS = {"full": 2, "semi": 1, "none": 0}
"""How many of a peptide's ends each specificity wants to be the enzyme's, or the protein's."""


def parse_tolerance(text: str) -> Tolerance | None:
    """Return the tolerance that ``text`` names, or None for ``auto``."""
    return None if text.strip().lower() == "auto" else Tolerance.parse(text)


def parse_window(text: str) -> float | None:
    """Return the half width in m/z: infinite for ``open``, None for ``auto``."""
    word = text.strip().lower()
    if word in ("auto", "open"):
        return None if word == "auto" else math.inf
    try:
        half_width = float(word)
    except ValueError:
        half_width = math.nan
    if not 0 < half_width < math.inf:
        raise SettingsError(f"{text!r} is not auto, open or a half width in m/z above 0")
    return half_width


def parse_rules(texts: Sequence[str]) -> tuple[ModificationRule, ...]:
    """Return the distinct modifications that ``texts`` name; ``none`` names none."""
    named = (text for text in texts if text.strip().lower() != "none")
    return tuple(dict.fromkeys(rule for text in named for rule in parse_rule(text)))


def tolerance_option(auto: str, example: str = "0.02Da") -> str:
    """Declare the fragment tolerance of a job; ``auto`` says what it does without one."""
    help = f"Fragment tolerance, such as {example} or 20ppm; auto {auto}."
    return option("auto", help, check=parse_tolerance, metavar=f"auto|{example}|20ppm")


def fdr_option(reported: str, at_one: str = "everything") -> float:
    """Declare the q-value up to which a job reports."""
    return option(0.01, f"Report {reported} up to this q-value; 1 writes {at_one}.", minimum=0, maximum=1)


@dataclass(frozen=True, kw_only=True)
class SeededSettings(Settings):
    """Settings of a job that makes random choices."""

    seed: int = option(1, "Seed of every random choice, decoys included.", minimum=0, maximum=2**31 - 1)


@dataclass(frozen=True, kw_only=True)
class DigestionSettings(Settings):
    """Which peptide ions a FASTA file gives, where it is the search space."""

    enzyme: str = option(
        TRYPSIN, "FASTA: the enzyme, by its name in OpenMS, such as Lys-C.", check=find_enzyme, metavar="NAME"
    )
    specificity: str = option(
        "full",
        "FASTA: whether the enzyme must have cut both ends of a peptide, one, or none.",
        choices=tuple(SPECIFIC_ENDS),
    )
    missed_cleavages: int = option(1, "FASTA: most missed cleavages.", minimum=0, maximum=MAX_PEPTIDE_LENGTH)
    fixed_modifications: tuple[str, ...] = option(
        ("Carbamidomethyl (C)",),
        "FASTA: a modification of every such site, by its name in OpenMS, or none.",
        check=parse_rules,
        metavar="'NAME (SITE)'|none",
    )
    variable_modifications: tuple[str, ...] = option(
        ("Oxidation (M)",),
        "FASTA: a modification that a site may carry, or none.",
        check=parse_rules,
        metavar="'NAME (SITE)'|none",
    )
    max_variable_modifications: int = option(
        2, "FASTA: most variable modifications of one peptide.", minimum=0, maximum=10, advanced=True
    )
    min_length: int = option(
        6, "FASTA: fewest residues.", minimum=4, maximum=MAX_PEPTIDE_LENGTH, advanced=True
    )
    max_length: int = option(
        45, "FASTA: most residues.", minimum=4, maximum=MAX_PEPTIDE_LENGTH, advanced=True
    )
    min_charge: int = option(
        2, "FASTA: lowest precursor charge.", minimum=1, maximum=MAX_INDEXED_CHARGE, advanced=True
    )
    max_charge: int = option(
        5, "FASTA: highest precursor charge.", minimum=1, maximum=MAX_INDEXED_CHARGE, advanced=True
    )
    clip_methionine: bool = option(
        True, "FASTA: also take each protein without its first methionine.", advanced=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "enzyme", find_enzyme(self.enzyme)[0])
        for what, low, high in (
            ("length", self.min_length, self.max_length),
            ("charge", self.min_charge, self.max_charge),
        ):
            if low > high:
                raise SettingsError(f"min {what}: {low} is above max {what}, {high}")

    def digestion(self) -> dict[str, Any]:
        """Return the settings of this class alone."""
        return {declared.name: getattr(self, declared.name) for declared in DigestionSettings.options()}


@dataclass(frozen=True, kw_only=True)
class _StorageSettings(SeededSettings):
    shards: int = option(1, "Number of precursor m/z ranges to cut it into.", minimum=1, maximum=1024)
    max_q_value: float = option(
        0.01, "Of identification files, take the matches up to this q-value.", minimum=0, maximum=1
    )


@dataclass(frozen=True, kw_only=True)
class LibrarySettings(DigestionSettings, _StorageSettings):
    """How a library is built."""


@dataclass(frozen=True, kw_only=True)
class _MatchingSettings(SeededSettings):
    fragment_tolerance: str = tolerance_option("measures it in a first pass")
    window: str = option(
        "auto",
        "Half width of the precursor window in m/z. auto takes each spectrum's isolation window, or "
        f"{DEFAULT_HALF_WINDOW} if it has none; open applies no precursor filter.",
        check=parse_window,
        metavar="auto|HALF_WIDTH|open",
    )
    fdr: float = fdr_option("target components")
    acquisition: str = option(
        "auto",
        "How the spectra were acquired; auto knows DIA by its repeating windows.",
        choices=("auto", "dda", "dia"),
    )
    transfer: bool = option(True, "Quantify an ion also in runs that did not identify it, if others did.")
    max_peptides: int = option(4, "Most peptides to look for in one spectrum.", minimum=1, maximum=16)
    mixgf: str = option(
        "product",
        "A pair's joint probability: single times conditional, or exact (far slower).",
        choices=("product", "joint"),
        advanced=True,
    )
    candidates: int = option(
        32,
        "Half of the number of candidate peptides that a quick filter passes on for each spectrum.",
        minimum=1,
        maximum=5000,
        advanced=True,
    )
    peaks_per_window: int = option(
        50, "Keep a peak if it has this rank or better within 50 m/z.", minimum=1, advanced=True
    )
    recalibrate: bool = option(True, "Correct each run's systematic mass error.", advanced=True)
    count_relatives: bool = option(
        True,
        "In an open search, add the errors due to related library peptides to each q-value.",
        advanced=True,
    )
    rescore: bool = option(
        True, "Learn the score from the data, and weigh retention time and ion mobility.", advanced=True
    )
    skip_damaged: bool = option(False, "Go on without a run that cannot be read; the exit status is then 3.")


@dataclass(frozen=True, kw_only=True)
class SearchSettings(DigestionSettings, _MatchingSettings):
    """Everything that decides a search's results."""
