"""How a scan was measured, from the words that run formats have for it."""

import re

_ANALYSERS = {
    "Astral": re.compile(r"astms|astral|asymmetric track|MS:1003379", re.I),
    "FT-ICR": re.compile(r"cyclotron|ft.?icr|MS:1000079", re.I),
    "Orbitrap": re.compile(r"orbitrap|ftms|MS:1000484", re.I),
    "ion trap": re.compile(r"ion.?trap|itms|MS:1000(?:078|082|083|264|291)", re.I),
    "TOF": re.compile(r"tof|time.of.flight|MS:1000084", re.I),
    "quadrupole": re.compile(r"quadrupole|[st]qms|MS:1000081", re.I),
    "sector": re.compile(r"sector|MS:1000080", re.I),
}


def analyser_named(words: str) -> str:
    """Return the label of the mass analyser that a name or a PSI-MS accession stands for, or else ""."""
    return next((label for label, pattern in _ANALYSERS.items() if pattern.search(words)), "")


def scan_analyser(scan_filter: str, configured: str = "") -> str:
    """Prefer a Thermo filter's first word to the instrument's configuration, which is often the run's alone.

    ``FTMS`` stands for both kinds of Fourier-transform analyser, so there the configuration may know better.
    """
    filtered = analyser_named(scan_filter.strip().partition(" ")[0])
    return configured if (filtered, configured) == ("Orbitrap", "FT-ICR") else filtered or configured
