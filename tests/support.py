"""Helpers for tests that need reference data, outside tools or the installed commands."""

import csv
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[1]
REFERENCE = PROJECT.parent / "shared"
SCRIPTS = Path(sys.executable).parent


def absent(reason):
    """Skip the test, unless this is CI, where nothing may be missing."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def reference(relative):
    """Return a path below ../shared, such as reference("data/bsa/nist_bsa.msp")."""
    path = REFERENCE / relative
    if not path.exists():
        absent(f"the reference file ../shared/{relative} is absent")
    return path


def program(name):
    """Return the path of an outside program."""
    return shutil.which(name) or absent(f"{name} is not installed")


def run(*words, check=True, **options):
    """Run a command with this environment's scripts first on the PATH, and capture its text."""
    env = {
        **os.environ,
        "PATH": f"{SCRIPTS}{os.pathsep}{os.environ['PATH']}",
        "OPENMS_DISABLE_UPDATE_CHECK": "ON",
        "QT_QPA_PLATFORM": "offscreen",
        **options.pop("env", {}),
    }
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, env=env, **options)
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


def read_tsv(path):
    with Path(path).open(newline="", encoding="utf-8") as table:
        return list(csv.DictReader(table, delimiter="\t"))
