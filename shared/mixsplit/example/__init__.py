"""Simulated data to try MixSplit on."""

from mixsplit.example.ions import SimulatedIon, msp_entry, simulate_ion, simulate_peaks
from mixsplit.example.mixtures import simulate_mixture, write_example

__all__ = ["SimulatedIon", "msp_entry", "simulate_ion", "simulate_mixture", "simulate_peaks", "write_example"]
