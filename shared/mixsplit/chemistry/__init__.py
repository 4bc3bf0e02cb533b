"""Peptides, modifications, enzymes, fragments and tolerances."""
