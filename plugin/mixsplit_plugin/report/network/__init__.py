"""The HTML report of a spectral network."""
