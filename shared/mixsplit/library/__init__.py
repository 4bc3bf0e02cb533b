"""Spectral libraries: annotation, consensus, decoys and the on-disk store."""
