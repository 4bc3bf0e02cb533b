"""The TOPP command line, INI and CTD, on a small command that records how it was called."""

import json
import logging
import random
import sys
from dataclasses import dataclass

import pytest
from lxml import etree

from mixsplit import errors
from mixsplit.formats.outputs import atomic
from mixsplit.runtime.options import Settings, option
from mixsplit_plugin.command import Command, Port
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.console import LOGGERS
from mixsplit_plugin.topp import tool
from tests.mutation import mutated
from tests.openms_support import openms_share
from tests.support import run

SECRET = "redis://:s3cret/p@ss@127.0.0.1:1/0"


@dataclass(frozen=True, kw_only=True)
class ToySettings(Settings):
    shift: float = option(0.5, "A number.", minimum=-2, maximum=2)
    mode: str = option("a", "A choice.", choices=("a", "b"))
    names: tuple[str, ...] = option(("x",), "A list.")
    loud: bool = option(False, "A flag.")
    tidy: bool = option(True, "A switch.", advanced=True)
    fail: str = option("", "The error to raise.")


def record(call):
    logging.getLogger("mixsplit").debug("In detail: %s", call.settings.mode)
    seen = {name: list(map(str, paths)) for name, paths in call.files.items()} | call.settings.record()
    with atomic(call.file("output")) as temporary:
        temporary.write_text(
            json.dumps(seen | {"threads": call.execution.threads, "broker": call.execution.broker})
        )
    if call.settings.fail:
        kind = getattr(errors, call.settings.fail, ZeroDivisionError)
        raise kind("file", "cause") if issubclass(kind, errors.FileError) else kind(call.execution.broker)
    return ["Done"]


PORTS = (
    Port("runs", "in", "input", ("mzML", "gz"), "Runs.", required=True, many=True),
    Port("output", "out", "output", ("json",), "The record."),
    Port("folder", "out_dir", "folder", (), "A folder."),
)
BASE = ["-in", "a.mzML", "-out", "out.json"]


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tool, "COMMANDS", (Command(("toy",), "Toy", "A <toy>.", PORTS, ToySettings, record),))
    for logger in map(logging.getLogger, LOGGERS):  # Put back afterwards what the tool changes.
        for name, value in (("handlers", []), ("propagate", True), ("level", logging.NOTSET)):
            monkeypatch.setattr(logger, name, value)
    return lambda *words: tool.run_tool("Toy", list(map(str, words)))


@pytest.fixture
def seen(tmp_path):
    return lambda: json.loads((tmp_path / "out.json").read_text())


def edit(path, **values):
    tree = etree.parse(path)
    for name, value in values.items():
        (item,) = tree.xpath(f"//*[@name='{name}']")
        if item.tag == "ITEM":
            item.set("value", value)
        else:
            item[:] = [etree.Element("LISTITEM", value=text) for text in value]
    tree.write(path)


@pytest.mark.parametrize("name", [command.tool for command in COMMANDS])
def test_ini_and_ctd_are_valid_and_openms_reads_them(name, tmp_path):
    import pyopenms

    run(name, "-write_ini", tmp_path / "ini")
    run(name, "-write_ctd", tmp_path)
    for path, schema in ((tmp_path / "ini", "Param_1_7_0.xsd"), (tmp_path / f"{name}.ctd", "CTD_0_3.xsd")):
        etree.XMLSchema(file=str(openms_share() / "SCHEMAS" / schema)).assertValid(etree.parse(path))
        param = pyopenms.Param()
        pyopenms.ParamXMLFile().load(str(path), param)
        assert (param.getValue(f"{name}:1:threads"), param.getValue(f"{name}:1:debug")) == (1, 0)
        assert path.read_bytes().isascii()
    command = next(command for command in COMMANDS if command.tool == name)
    names = set(etree.parse(tmp_path / "ini").xpath("//NODE[@name='1']/*/@name"))
    assert names >= {declared.name for declared in command.settings.options()} | {
        p.topp for p in command.ports
    }
    assert ("broker" in names) == command.distributed
    assert all(
        "," not in formats
        for formats in etree.parse(path).xpath("//*[@type='output-file']/@supported_formats")
    )


def test_writing_an_ini_imports_nothing_heavy(tmp_path):
    words = [
        "-X",
        "importtime",
        "-m",
        "mixsplit_plugin.topp",
        "MixSplitSearch",
        "-write_ini",
        tmp_path / "a.ini",
    ]
    imported = {line.rpartition("|")[2].strip() for line in run(sys.executable, *words).stderr.splitlines()}
    assert "mixsplit.settings" in imported
    assert not imported & {"numpy", "numba", "pyopenms", "celery", "rich"}


def test_command_line(toy, seen):
    words = ["-in", "a b.mzML", "c.mzML.gz", "-out", "out.json", "-shift", "-1.5", "-loud", "-tidy", "false"]
    assert toy(*words, "-names", "-out_dir", "here", "-threads", 3, "-no_progress") == 0
    assert seen() == {
        "runs": ["a b.mzML", "c.mzML.gz"], "output": ["out.json"], "folder": ["here"], "shift": -1.5,
        "mode": "a", "names": [], "loud": True, "tidy": False, "fail": "", "threads": 3, "broker": "",
    }  # fmt: skip


@pytest.mark.parametrize("kind", ["ini", "ctd"])
def test_the_command_line_wins_over_the_file_and_the_file_over_defaults(toy, seen, kind):
    assert toy(*(["-write_ini", "Toy.ini"] if kind == "ini" else ["-write_ctd", "."])) == 0
    edit(
        f"Toy.{kind}",
        shift="1",
        mode="b",
        loud="true",
        names=["ü<", "z"],
        out="out.json",
        **{"in": ["r.mzML"]},
    )
    assert toy("-ini", f"Toy.{kind}", "-shift", "2") == 0
    expected = {"runs": ["r.mzML"], "shift": 2, "mode": "b", "loud": True, "tidy": True, "names": ["ü<", "z"]}
    assert seen().items() >= expected.items()


def test_refreshing_an_ini_keeps_its_values_but_not_the_command_lines(toy):
    toy("-write_ini", "old.ini")
    edit("old.ini", mode="b")
    assert toy("-ini", "old.ini", "-write_ini", "new.ini", "-threads", 5) == 0
    assert etree.parse("new.ini").xpath("//ITEM[@name='mode' or @name='threads']/@value") == ["b", "1"]


def test_instances_and_other_tools(toy, seen, tmp_path, capsys):
    section = '<NODE name="{}"><NODE name="2"><ITEM name="mode" value="b" type="string"/></NODE></NODE>'
    for name, instance, mode in (("Toy", 2, "b"), ("Toy", 1, "a"), ("IDFilter", 2, "a")):
        (tmp_path / "a.ini").write_text(f"<PARAMETERS>{section.format(name)}</PARAMETERS>")
        assert toy(*BASE, "-ini", "a.ini", "-instance", instance) == 0
        assert (seen()["mode"], "defaults apply" in capsys.readouterr().err) == (mode, mode == "a")


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ([], 6, "no options given"),
        (["-help"], 6, "unknown parameter -help"),
        (["--in", "a.mzML"], 6, "did you mean -in?"),
        (["a.mzML"], 6, "not an option"),
        ([*BASE, "-force", "true"], 6, "takes no value"),
        ([*BASE, "-shift", "3"], 6, "at most 2"),
        ([*BASE, "-shift", "nan"], 6, "shift"),
        ([*BASE, "-shift"], 6, "takes a number"),
        ([*BASE, "-threads", "1.5"], 6, "whole number"),
        ([*BASE, "-mode", "c"], 6, "one of a, b"),
        ([*BASE, "more.json"], 6, "takes one value"),
        (["-in", "a.idXML", "-out", "out.json"], 6, "-in takes mzML"),
        (["-in", "a.mzML", "-out", "out.tsv"], 6, "-out takes json"),
        (["-out", "out.json"], 7, "-in is required"),
        (["-in", "a.mzML"], 7, "one of -out, -out_dir"),
        (["-in", "a.mzML", "-out", "no/out.json"], 5, "folder does not exist"),
        (["-write_ctd", "no"], 5, "folder does not exist"),
        ([*BASE, "-log", "a.mzML"], 5, "named as the log"),
        (["-ini", "none.ini"], 1, "does not exist"),
        (["-ini", "cut.ini"], 3, "truncated"),
        (["-ini", "odd.ini"], 6, "odd.ini: unknown parameter -shfit; did you mean -shift?"),
        ([*BASE, "-fail", "MissingInputError"], 1, "file: cause"),
        ([*BASE, "-fail", "UnreadableInputError"], 2, "file: cause"),
        ([*BASE, "-fail", "InputError"], 3, "file: cause"),
        ([*BASE, "-fail", "EmptyInputError"], 4, "file: cause"),
        ([*BASE, "-fail", "ExecutionError"], 9, "Error"),
        ([*BASE, "-fail", "IncompatibleInputError"], 11, "file: cause"),
        ([*BASE, "-fail", "Bug"], 12, "ZeroDivisionError"),
    ],
)
def test_exit_codes(toy, tmp_path, capsys, words, code, message):
    (tmp_path / "cut.ini").write_text("<PARAMETERS><NODE")
    odd = '<NODE name="Toy"><NODE name="1"><ITEM name="shfit" value="1"/></NODE></NODE>'
    (tmp_path / "odd.ini").write_text(f"<PARAMETERS>{odd}</PARAMETERS>")
    assert toy(*words) == code
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cut.ini", "odd.ini"]


def test_force_and_unknown_extensions_pass(toy):
    assert toy("-in", "a.idXML", "-out", "out.tsv", "-force") == toy("-in", "a", "-out", "out.unknown") == 0


def test_help(toy, capsys):
    assert toy("--help") == 0
    brief = capsys.readouterr().err
    assert toy("--helphelp") == 0
    assert ("-in <files>*" in brief, "-tidy" in brief, "-tidy" in capsys.readouterr().err) == (
        True,
        False,
        True,
    )


@pytest.mark.parametrize(
    "words",
    [
        ["-broker", SECRET],
        ["-broker", SECRET, "-fail", "ExecutionError"],
        ["-broker", SECRET, "-fail", "Bug"],
        ["-broker", SECRET, SECRET],
        ["-brokr", SECRET],
        [f"-broker={SECRET}"],
        ["-threads", SECRET],
        ["-ini", SECRET],
    ],
)
def test_the_brokers_password_is_neither_shown_nor_logged(toy, tmp_path, capsys, words):
    (tmp_path / "log.txt").write_text("")
    toy(*BASE, "-debug", 9, "-log", "log.txt", *words)
    shown = "".join(capsys.readouterr()) + (tmp_path / "log.txt").read_text()
    assert shown
    assert not any(part in shown for part in ("s3cret", "p@ss", "ss@"))


def test_the_log_is_appended_to(toy, tmp_path):
    toy(*BASE, "-log", "log.txt", "-debug", 1)
    toy(*BASE, "-log", "log.txt", "-fail", "InputError")
    lines = (tmp_path / "log.txt").read_text().splitlines()
    assert [line.split(" ", 2)[2] for line in lines] == ["In detail: a", "Done", "Error: file: cause"]


def test_search_needs_a_library_or_proteins(tmp_path):
    done = run("MixSplitSearch", "-in", "a.mzML", "-out", "a.idXML", check=False, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (7, "Error: one of -lib, -fasta is required\n")


def test_a_damaged_ini_is_used_or_refused(toy, tmp_path):
    assert toy("-write_ini", "whole.ini") == 0
    content, draw, codes = (tmp_path / "whole.ini").read_bytes(), random.Random(5), set()
    for number in range(200):
        (tmp_path / f"{number}.ini").write_bytes(mutated(content, draw))
        codes.add(toy("-ini", f"{number}.ini", "-write_ini", "out.ini"))
    assert {0, 3} <= codes <= {0, 3, 4, 6}
