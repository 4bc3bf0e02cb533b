"""Statistics on plain arrays: rescoring, q-values, PEPs and protein groups."""
