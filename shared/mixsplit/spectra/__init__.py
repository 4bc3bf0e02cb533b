"""Peaks: as they are read, as a table, and in their matching form."""
