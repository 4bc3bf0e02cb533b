"""Spectral networks: peptides read from pairs of related spectra."""
