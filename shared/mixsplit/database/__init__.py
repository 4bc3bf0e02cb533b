"""FASTA files as a source of candidates: digestion, decoys, the stored index, and mapping to proteins."""
