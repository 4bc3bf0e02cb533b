"""A search space of a FASTA file's peptides: digestion, the index, and mapping to proteins."""
