"""Retention time, ion mobility, traces, peaks and areas. Time scales are joined by `confidence/curves.py`."""
