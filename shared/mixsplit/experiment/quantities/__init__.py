"""Quantities across runs. `quantities.py` goes from top to bottom; only `ms1.py` knows what an area is of."""
