"""A search space of measured spectra: annotation, consensus and the build."""
