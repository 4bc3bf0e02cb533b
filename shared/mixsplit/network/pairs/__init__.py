"""From measured spectra to clusters, spectral pairs and stars."""
