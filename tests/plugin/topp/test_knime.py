"""The KNIME plugin folder. KNIME itself is not run: the launchers are called as its executor calls them."""

import sys
import zipfile

import pytest
from lxml import etree

from mixsplit.errors import OutputError
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.runtime.skips import Skips
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.topp.knime import export_plugin
from tests.support import PROJECT, SCRIPTS, program, run

TOOLS = [command.tool for command in COMMANDS]


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("knime") / "new" / "plugin"
    run("mixsplit", "knime", "export", folder)
    return folder


@pytest.fixture
def payload(plugin, tmp_path):
    with zipfile.ZipFile(plugin / "payload/binaries_lnx_64.zip") as archive:
        for member in archive.infolist():
            archive.extract(member, tmp_path / "pay load")
            (tmp_path / "pay load" / member.filename).chmod(member.external_attr >> 16)
    return tmp_path / "pay load"


def call_node(plugin, payload, tool, folder, values):
    """Pass a CTD with the file paths in it and without unset parameters, and no PATH to MixSplit."""
    tree = etree.parse(plugin / f"descriptors/{tool}.ctd")
    for item in tree.xpath("//NODE[@name='1']/*"):
        if (value := values.get(item.get("name"))) and item.tag == "ITEMLIST":
            item[:] = [etree.Element("LISTITEM", value=str(value))]
        elif value:
            item.set("value", str(value))
        elif not item.get("value") and not len(item):
            item.getparent().remove(item)
    tree.write(folder / "params.ini")
    lines = (payload / "binaries.ini").read_text().splitlines()
    env = dict(line.split("=") for line in lines if not line.startswith("#")) | {"PATH": "/usr/bin:/bin"}
    return run(payload / "bin" / tool, "-ini", folder / "params.ini", env=env, cwd=folder, check=False)


def test_the_folder_is_complete(plugin):
    properties = dict(line.split("=") for line in (plugin / "plugin.properties").read_text().splitlines())
    assert set(properties) == {
        "pluginPackage",
        "pluginName",
        "pluginVersion",
        "nodeRepositoryRoot",
        "executor",
        "commandGenerator",
    }
    assert (plugin / "LICENSE").read_text() == (PROJECT / "LICENSE").read_text()
    assert all((plugin / name).read_text().strip() for name in ("DESCRIPTION", "COPYRIGHT"))
    extensions = {
        word
        for line in (plugin / "descriptors/mime.types").read_text().splitlines()
        for word in line.split()[1:]
    }
    for tool in TOOLS:
        tree = etree.parse(plugin / f"descriptors/{tool}.ctd")
        assert {
            name[2:] for formats in tree.xpath("//@supported_formats") for name in formats.split(",")
        } <= extensions
        assert all(
            e.get("description") and "." not in e.get("name") for e in tree.iter("NODE", "ITEM", "ITEMLIST")
        )
    for system, suffix in (("lnx", ""), ("mac", ""), ("win", ".bat")):
        with zipfile.ZipFile(plugin / f"payload/binaries_{system}_64.zip") as archive:
            assert set(archive.namelist()) == {
                "binaries.ini",
                "bin/",
                *(f"bin/{tool}{suffix}" for tool in TOOLS),
            }


def test_library_and_search_nodes_run_as_knime_calls_them(plugin, payload, tmp_path):
    data = tmp_path / "mes données"
    run("mixsplit", "example", data)
    built = call_node(
        plugin, payload, "MixSplitLibrary", tmp_path, {"in": data / "library.msp", "out": data / "l.mixlib"}
    )
    assert built.returncode == 0, built.stderr
    # KNIME names a file for every output port, connected or not.
    ports = next(command.ports for command in COMMANDS if command.tool == "MixSplitSearch")
    outputs = {port.topp: data / f"{port.topp}.{port.formats[0]}" for port in ports if port.kind == "output"}
    values = {"in": data / "run.mzML", "lib": data / "l.mixlib", "max_peptides": 2, **outputs}
    done = call_node(plugin, payload, "MixSplitSearch", tmp_path, values)
    assert done.returncode == 0, done.stderr
    assert all(path.stat().st_size for path in outputs.values())
    (result,) = read_idxml(outputs["out"], Skips())
    assert {one.best.element.param("component") for one in result.identifications} == {"1", "2"}
    assert (
        call_node(plugin, payload, "MixSplitSearch", tmp_path, values | {"in": data / "none.mzML"}).returncode
        == 1
    )


def test_a_launcher_finds_mixsplit_on_another_machine_or_says_how_to(payload):
    launcher = payload / "bin/MixSplitSearch"
    launcher.write_text(launcher.read_text().replace(str(SCRIPTS), "/nowhere"))
    words = (program("sh"), launcher, "--help")
    assert "MixSplitSearch --" in run(*words).stderr
    assert (
        "MixSplitSearch --" in run(*words, env={"PATH": "/nowhere", "MIXSPLIT_PYTHON": sys.executable}).stderr
    )
    lost = run(*words, env={"PATH": "/nowhere"}, check=False)
    assert (lost.returncode, "set MIXSPLIT_PYTHON" in lost.stderr) == (9, True)


def test_an_export_replaces_an_earlier_one_but_no_other_files(plugin, tmp_path):
    (plugin / "descriptors/MixSplitSearch.ctd").write_text("old")
    export_plugin(plugin)
    assert etree.parse(plugin / "descriptors/MixSplitSearch.ctd").getroot().get("name") == "MixSplitSearch"
    (tmp_path / "LICENSE").write_text("mine")
    with pytest.raises(OutputError, match="choose an empty folder"):
        export_plugin(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
