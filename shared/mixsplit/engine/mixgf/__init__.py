"""MixGF: PRM spectra and generating functions."""
