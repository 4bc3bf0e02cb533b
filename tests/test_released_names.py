"""What a release offered keeps working: names may be added to ``released_names.json``, and none may go."""

import inspect
import json
from pathlib import Path

import pytest

import mixsplit
from mixsplit_plugin.cli import cli
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.report import write_report
from mixsplit_plugin.topp.parameters import parameters
from mixsplit_services import WorkerPool
from tests.shared.network.sample import write_sample

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())
TABLES = ("components", "precursors", "peptides", "proteins")


def arguments(function):
    """Spell each argument with its place, if it can be given by place."""
    found = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    return [one.name if one.kind == one.KEYWORD_ONLY else f"{one.name}@{n}" for n, one in enumerate(found)]


def api():
    public = {name: getattr(mixsplit, name) for name in mixsplit.__all__}
    names = {"mixsplit": list(public)}
    for name, value in (public | {"write_report": write_report, "WorkerPool": WorkerPool}).items():
        if name.endswith("Result"):
            for method, function in inspect.getmembers(value, inspect.isfunction):
                if not method.startswith("_") or method == "__len__":
                    names[f"{name}.{method}"] = arguments(function)
        elif callable(value) and not name.endswith("Error"):
            names[name] = arguments(value)
    return names


def flags(command=cli, name="mixsplit"):
    names = {name: [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]}
    for word, inner in getattr(command, "commands", {}).items():
        names |= flags(inner, f"{name} {word}")
    return names


def ini_keys():
    return {command.tool: list(parameters(command)) for command in COMMANDS}


def columns(folder):
    def header(result, *table):
        result.write_tsv(folder / "table.tsv", *table)
        return (folder / "table.tsv").read_text().partition("\n")[0].split("\t")

    run, fasta = write_sample(folder)
    search = mixsplit.search(run, fasta=fasta, threads=1)
    network = mixsplit.spectral_network(run, fasta=fasta, threads=1)
    return {
        **{f"search {table}": header(search, table) for table in TABLES},
        **{
            f"network {table}": header(network, table)
            for table in ("clusters", "pairs", "tags", "sequences", "shifts")
        },
        "align": header(mixsplit.align(run, fasta, threads=1)),
    }


def lost(kind, today):
    gone = [owner for owner in RELEASED[kind] if owner not in today]
    return gone + [
        f"{owner}: {name}"
        for owner, names in RELEASED[kind].items()
        for name in names.split()
        if name not in today.get(owner, ())
    ]


@pytest.mark.parametrize("names", [api, flags, ini_keys])
def test_no_released_name_has_gone(names):
    assert lost(names.__name__, names()) == []


def test_no_released_column_has_gone(tmp_path):
    assert lost("columns", columns(tmp_path)) == []
