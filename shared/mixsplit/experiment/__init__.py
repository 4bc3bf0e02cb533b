"""Across runs: rescoring, error rates and proteins."""
