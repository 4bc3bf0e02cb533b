"""Peptides, their modifications and their monoisotopic masses in Da."""

from dataclasses import dataclass

PROTON = 1.00727646688
WATER = 18.0105646837
AMMONIA = 17.0265491015
CARBON_MONOXIDE = 27.9949146221
ISOTOPE_STEP = 1.0033548378

RESIDUE_MASSES = {
    "G": 57.021463721, "A": 71.037113785, "S": 87.032028405, "P": 97.052763850, "V": 99.068413914,
    "T": 101.047678469, "C": 103.009184785, "L": 113.084063978, "I": 113.084063978, "N": 114.042927441,
    "D": 115.026943024, "Q": 128.058577506, "K": 128.094963015, "E": 129.042593088, "M": 131.040484913,
    "H": 137.058911858, "F": 147.068413914, "U": 150.953633405, "R": 156.101111024, "Y": 163.063328533,
    "W": 186.079312951, "O": 237.147726925,
}  # fmt: skip

N_TERMINUS = -1
"""The site of an N-terminal modification. That of a C-terminal one is the peptide's length."""


@dataclass(frozen=True, slots=True, order=True)
class Modification:
    """A mass shift, with its Unimod name and record number if it has them."""

    mass: float
    name: str = ""
    unimod: int = 0

    def __str__(self) -> str:
        return self.name or f"{self.mass:+.4f}"


@dataclass(frozen=True, slots=True)
class Peptide:
    """Residues from `RESIDUE_MASSES`, and modifications sorted by site, which counts from 0.

    >>> oxidised = Peptide("AMK", ((1, Modification(15.994915, "Oxidation", 35)),))
    >>> oxidised.proforma, round(oxidised.mz(2), 4)
    ('AM[Oxidation]K', 183.0963)
    """

    sequence: str
    modifications: tuple[tuple[int, Modification], ...] = ()

    def residue_masses(self) -> list[float]:
        """Return each residue's mass; a terminal modification counts towards its residue."""
        masses = list(map(RESIDUE_MASSES.__getitem__, self.sequence))
        for site, modification in self.modifications:
            masses[min(max(site, 0), len(masses) - 1)] += modification.mass
        return masses

    @property
    def mass(self) -> float:
        """The neutral mass."""
        return sum(self.residue_masses()) + WATER

    def mz(self, charge: int) -> float:
        """Return the m/z of the ion with this many protons."""
        return self.mass / charge + PROTON

    @property
    def proforma(self) -> str:
        """The peptide in ProForma 2.0."""
        if not self.modifications:
            return self.sequence
        parts = ["", *self.sequence, ""]
        for site, modification in self.modifications:
            parts[site + 1] += f"[{modification}]"
        return "-".join(filter(None, [parts[0], "".join(parts[1:-1]), parts[-1]]))
