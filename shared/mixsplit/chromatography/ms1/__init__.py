"""Peak areas from MS1 scans. `tracing.py` is one run from top to bottom."""
