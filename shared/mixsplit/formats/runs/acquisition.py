"""How a scan was measured, from the words that run formats have for it."""

import re
from functools import lru_cache

_ANALYSERS = {
    "Astral": re.compile(r"astms|astral|asymmetric track|MS:1003379", re.I),
    "FT-ICR": re.compile(r"cyclotron|ft.?icr|MS:1000079", re.I),
    "Orbitrap": re.compile(r"orbitrap|ftms|MS:1000484", re.I),
    "ion trap": re.compile(r"ion.?trap|itms|MS:1000(?:078|082|083|264|291)", re.I),
    "TOF": re.compile(r"tof|time.of.flight|MS:1000084", re.I),
    "quadrupole": re.compile(r"quadrupole|[st]qms|MS:1000081", re.I),
    "sector": re.compile(r"sector|MS:1000080", re.I),
}
_ACTIVATIONS = {
    "ETD": re.compile(r"\b(?:n?etd|et[hc][ci]d)|electron.transfer|MS:100(?:0598|2631|3182|3247)", re.I),
    "EAD": re.compile(r"\bead\b|electron.activated|MS:1003294", re.I),
    "ECD": re.compile(r"\becd|electron.capture|MS:1000250", re.I),
    "UVPD": re.compile(r"uvpd|MS:1003246", re.I),
    "HCD": re.compile(r"hcd|beam.type|higher.energy|MS:100(?:0422|2481|2631|2678)", re.I),
    "CID": re.compile(r"cid|\bsa\b|MS:100(?:0133|0433|2472|2679|3182)", re.I),
}
WITHOUT_B_AND_Y = {"ETD", "ETciD", "ECD", "EAD"}
"""Activations that give c and z ions. The gentle collisions of ETciD add few others."""
PARTLY_B_AND_Y = {"EThcD", "UVPD"}
_FILTER_ACTIVATION = re.compile(r"@([a-z]++)", re.I)
_FILTER_VOLTAGE = re.compile(r"\bcv=([+-]?\d{1,6}(?:\.\d++)?)", re.I)


@lru_cache(maxsize=256)
def analyser_named(words: str) -> str:
    """Return the label of the mass analyser that a name or a PSI-MS accession stands for, or else ""."""
    return next((label for label, pattern in _ANALYSERS.items() if pattern.search(words)), "")


def scan_analyser(scan_filter: str, configured: str = "") -> str:
    """Prefer a Thermo filter's first word to the instrument's configuration, which is often the run's alone.

    ``FTMS`` stands for both kinds of Fourier-transform analyser, so there the configuration may know better.
    """
    filtered = analyser_named(scan_filter.strip().partition(" ")[0])
    return configured if (filtered, configured) == ("Orbitrap", "FT-ICR") else filtered or configured


def filter_voltage(scan_filter: str) -> float | None:
    """Return the FAIMS compensation voltage in a Thermo filter."""
    found = "=" in scan_filter and _FILTER_VOLTAGE.search(scan_filter)
    return float(found[1]) if found else None


@lru_cache(maxsize=256)
def _activation(words: str) -> str:
    stated = {name for name, pattern in _ACTIVATIONS.items() if pattern.search(words)}
    if "ETD" in stated:
        return "EThcD" if "HCD" in stated else "ETciD" if "CID" in stated else "ETD"
    return next((name for name in _ACTIVATIONS if name in stated), "")


def scan_activation(words: str, scan_filter: str = "") -> str:
    """Name the activation that abbreviations or PSI-MS accessions stand for, or return "".

    A Thermo filter comes first: it is the instrument's own word, and lists supplemental activation.
    """
    return _activation(" ".join(_FILTER_ACTIVATION.findall(scan_filter))) or _activation(words)
