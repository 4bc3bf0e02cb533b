"""Quantities across runs. `quantities.py` goes from top to bottom, for DDA and DIA alike."""
