"""One batch of spectra against one shard."""
