"""The version that every output records."""

import os
from functools import cache
from pathlib import Path

__version__ = "0.2.0"


@cache
def code_stamp() -> str:
    """Return a text that changes whenever the installed code does, even under one version number."""
    files = list(map(os.stat, Path(__file__).parent.rglob("*.py")))
    return f"{__version__} {sum(file.st_size for file in files)} {sum(file.st_mtime_ns for file in files)}"
