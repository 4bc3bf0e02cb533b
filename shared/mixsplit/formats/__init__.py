"""File formats: one module each, and one registry each for runs and for libraries."""
