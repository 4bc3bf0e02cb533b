"""From scores to error rates: rescoring, q-values and PEPs."""
