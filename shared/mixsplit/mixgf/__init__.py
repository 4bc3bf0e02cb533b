"""MixGF: ion models, PRM spectra and generating functions."""
