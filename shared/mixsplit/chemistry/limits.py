"""The largest input that MixSplit takes. Each limit lies well above what instruments and libraries hold."""

MAX_PEAKS = 2_000_000
"""Points in one spectrum, profile points included."""
MAX_LINE_LENGTH = 4 * 2**20
"""Characters in one line of a text file."""
MAX_MZ = 100_000.0
MAX_INTENSITY = 1e30
MAX_CHARGE = 100
MAX_PEPTIDE_LENGTH = 150
MAX_INDEXED_PEPTIDES = 2_000_000_000
"""Modified peptides, decoys and repeats included, in the index of a FASTA file."""
MAX_INDEXED_CHARGE = 8
MAX_DECOMPRESSED_BYTES = 2**40
MAX_EXPANSION = 200
"""How many times its own size a gzip file may unpack to, once past `MAX_RECORD_LENGTH` bytes."""
MAX_RECORD_LENGTH = 128 * 2**20
"""Characters in one spectrum, library entry or protein, as its file writes it."""
