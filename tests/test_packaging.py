"""The wheel and a pip install from git, each in a clean virtual environment outside the checkout."""

import json
import os
import re
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml

import mixsplit
from tests.support import PROJECT, absent, read_tsv, run

METADATA = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
CLEAN = {"PYTHONPATH": "", "VIRTUAL_ENV": "", "MIXSPLIT_BROKER": "", "PYTHONDONTWRITEBYTECODE": ""}


def online(*words):
    """Run a command that needs the package index."""
    done = run(*words, check=False, env=CLEAN)
    if done.returncode and re.search(
        "dns error|error sending request|NewConnectionError", done.stdout + done.stderr
    ):
        absent("the package index cannot be reached")
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The wheel, built from the source distribution."""
    folder = tmp_path_factory.mktemp("dist")
    online(sys.executable, "-m", "build", "--installer", "uv", "--outdir", folder, PROJECT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def python(wheel, tmp_path_factory):
    """The interpreter of an environment with a plain install of the wheel."""
    folder = tmp_path_factory.mktemp("venv")
    run("uv", "venv", "--python", sys.executable, folder)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    online("uv", "pip", "install", "--python", python, "--constraint", PROJECT / "requirements.lock", wheel)
    return python


def use(python, folder):
    """Do what a new user does first, and return how the package says that it was installed."""
    env = {**CLEAN, "PATH": str(python.parent)}
    script = "import mixsplit; print(mixsplit.__path__[0])"
    package = Path(run(python, "-c", script, cwd=folder, env=env).stdout.strip())
    assert package.is_relative_to(python.parents[1])
    for command in (
        "mixsplit example .",
        "mixsplit search run.mzML --library library.msp -o cli.idXML --tsv cli.tsv --report report.html",
        "MixSplitSearch -in run.mzML -lib library.msp -out node.idXML -out_tsv node.tsv",
    ):
        name, *words = command.split()
        run(python.parent / name, *words, cwd=folder, env=env)
    rows = read_tsv(folder / "cli.tsv")
    assert sum(row["component"] == "2" for row in rows) > 100
    assert rows == read_tsv(folder / "node.tsv")
    assert "class MirrorPlot" in (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(next(package.parent.glob("mixsplit-*.dist-info/direct_url.json")).read_text())


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    packages = [PROJECT / name for name in METADATA["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]
    expected = {
        path.relative_to(package.parent).as_posix()
        for package in packages
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert "mixsplit_plugin/report/templates/search.html" in expected
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == expected


def test_a_plain_install_has_no_test_dependency(python):
    listed = json.loads(run("uv", "pip", "list", "--python", python, "--format", "json").stdout)
    installed = {package["name"] for package in listed}
    tools = {re.match(r"[\w-]+", line)[0] for line in METADATA["project"]["optional-dependencies"]["dev"]}
    assert {"mixsplit", "numba"} <= installed
    assert "pytest" in tools
    assert not installed & tools


def test_the_wheel_runs(python, tmp_path):
    assert use(python, tmp_path)["url"].endswith(".whl")


def test_an_install_from_git_runs(python, tmp_path):
    if not (PROJECT / ".git").exists():
        absent("this is not a git checkout")
    run("uv", "pip", "uninstall", "--python", python, "mixsplit")
    online(sys.executable, "-m", "pip", "--python", python, "install", f"git+{PROJECT.as_uri()}")
    assert use(python, tmp_path)["vcs_info"]["vcs"] == "git"


def test_the_citation_names_this_version():
    citation = yaml.safe_load((PROJECT / "CITATION.cff").read_text(encoding="utf-8"))
    assert (citation["version"], citation["license"]) == (
        mixsplit.__version__,
        METADATA["project"]["license"],
    )
