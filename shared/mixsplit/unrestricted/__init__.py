"""Restriction-free search: spectra aligned to whole proteins, after PRiSM."""
