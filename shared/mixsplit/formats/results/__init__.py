"""The formats of results, MixSplit's own and those of upstream engines."""
