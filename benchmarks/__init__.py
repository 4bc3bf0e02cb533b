"""Lets a script that is run as a module import its neighbours as it does when run as a file."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parent))
