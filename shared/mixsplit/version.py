"""The version that every output records."""

__version__ = "0.1.0"
