"""The settings of a restriction-free search. Importing this module is cheap."""

from dataclasses import dataclass

from mixsplit.runtime.options import option
from mixsplit.settings import SeededSettings, fdr_option, tolerance_option


@dataclass(frozen=True, kw_only=True)
class AlignSettings(SeededSettings):
    """Everything that decides the results of aligning spectra to whole proteins."""

    fragment_tolerance: str = tolerance_option("chooses 0.02, 0.05 or 0.5 Da for each analyser")
    fdr: float = fdr_option("target alignments")
    fixed_modifications: tuple[str, ...] = option(
        ("Carbamidomethyl (C)",),
        "A modification that every such residue carries, or none. Terminal ones need not be named.",
        metavar="'NAME (RESIDUES)'|none",
    )
    max_fragment_charge: int = option(
        3, "Highest fragment charge; it also stays below the precursor's.", minimum=1, maximum=6
    )
    charge_sep: bool = option(True, "Drop isotope peaks, and use a peak only at its envelope's charge.")
    merge_peaks: bool = option(True, "Merge peaks that lie within twice the tolerance.")
    max_peaks: int = option(
        32, "Peaks that start alignments; time grows with the square.", minimum=8, maximum=100, advanced=True
    )
    ids_max_q_value: float = option(
        0.01,
        "A spectrum counts as explained if its identification has at most this q-value, or has none.",
        minimum=0,
        maximum=1,
        advanced=True,
    )
