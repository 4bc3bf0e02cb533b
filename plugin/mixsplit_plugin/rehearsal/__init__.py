"""What ``mixsplit prepare`` runs: a small job of every kind, on simulated data."""
