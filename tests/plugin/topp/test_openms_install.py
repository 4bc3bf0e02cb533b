"""``mixsplit openms install`` on private copies of OpenMS's programs, and the workflow that it enables."""

import runpy
from collections import Counter
from pathlib import Path

import pytest
from lxml import etree

from mixsplit.errors import MixSplitError
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.runtime.skips import Skips
from mixsplit_plugin.commands import COMMANDS
from mixsplit_plugin.commands.search import SEARCH
from mixsplit_plugin.topp import install
from mixsplit_plugin.topp.parameters import parameters
from tests.cluster import Cluster
from tests.openms_support import execute, private_openms, topp
from tests.support import PROJECT, reference, run

TOOLS = [command.tool for command in COMMANDS]
WORKFLOW = PROJECT / "deploy/mixsplit.toppas"


@pytest.fixture
def openms(tmp_path):
    return tmp_path / "Open MS"


@pytest.fixture
def env(openms, monkeypatch):
    monkeypatch.delenv("OPENMS_DATA_PATH", raising=False)
    return private_openms(openms)


def listing(openms):
    return {path for name in ("bin", "share/OpenMS/TOOLS") for path in (openms / name).rglob("*")}


def knows_the_node(env, folder):
    """INIUpdater takes its tools from the registry that fills TOPPAS's palette."""
    run("MixSplitSearch", "-write_ini", folder / "a.ini", env=env)
    done = run("INIUpdater", "-in", folder / "a.ini", "-out", folder / "b.ini", env=env, check=False)
    return "is unknown" not in done.stdout + done.stderr


def test_install_says_what_it_changed_and_uninstall_undoes_it(openms, env, tmp_path):
    before = listing(openms)
    assert not knows_the_node(env, tmp_path)
    said = run("mixsplit", "openms", "install", env=env).stdout.splitlines()
    assert set(said) == {f"Wrote {path}" for path in listing(openms) - before if path.is_file()}
    assert len(said) == len(TOOLS) + 1
    assert knows_the_node(env, tmp_path)
    again = run("mixsplit", "openms", "install", env=env).stdout.splitlines()
    assert again == [line.replace("Wrote", "Unchanged:") for line in said]
    run("IDFilter", "--help", env=env)
    removed = run("mixsplit", "openms", "uninstall", env=env).stdout.splitlines()
    assert set(removed) == {line.replace("Wrote", "Removed") for line in said}
    assert listing(openms) == before


def test_a_name_is_never_registered_twice(openms, env, tmp_path):
    entry = '<ttd><tool status="internal"><name>MixSplitSearch</name><category>Mine</category></tool></ttd>'
    (tmp_path / "mine.ttd").write_text(entry)
    env["OPENMS_TTD_INTERNAL_PATH"] = str(tmp_path)
    assert "MixSplitSearch is already registered" in run("mixsplit", "openms", "install", env=env).stdout
    run("IDFilter", "--help", env=env)


def test_an_install_that_would_stop_other_tools_is_undone(openms, env, monkeypatch):
    before = listing(openms)
    monkeypatch.setattr(install, "_registry", lambda *_: f"<!-- {install.MARK} --><ttd><tool>".encode())
    with pytest.raises(MixSplitError, match="did not start"):
        install.install(install.find_installation(openms))
    assert listing(openms) == before


def test_another_programs_file_is_left_alone(openms, env):
    (openms / "bin/MixSplitLibrary").write_text("mine")
    before, found = listing(openms), install.find_installation(openms / "bin")
    with pytest.raises(MixSplitError, match="MixSplit did not write it"):
        install.install(found)
    assert install.uninstall(found) == [f"Nothing to remove in {found.programs}"]
    assert listing(openms) == before


def test_newer_openms_gets_a_table_in_place_of_descriptions(openms, env):
    found, tools = install.find_installation(openms), openms / "share/OpenMS/TOOLS"
    install.install(found)
    (tools / "OpenMS.tsv").write_text("IDFilter\tID Processing\n")
    install.install(found)
    assert (tools / "MixSplit.tsv").read_text().splitlines()[1:] == [
        f"{tool}\tIdentification" for tool in TOOLS
    ]
    assert sorted(path.name for path in tools.iterdir()) == ["MixSplit.tsv", "OpenMS.tsv"]


def test_a_folder_without_openms_is_refused(tmp_path):
    with pytest.raises(MixSplitError, match="neither ExecutePipeline nor TOPPAS"):
        install.find_installation(tmp_path)


def test_the_shipped_workflows_are_as_made_and_name_only_present_parameters():
    for name, text in runpy.run_path(str(PROJECT / "deploy/make_workflow.py"))["shipped"]().items():
        assert (PROJECT / "deploy" / name).read_text(encoding="utf-8") == text, "run deploy/make_workflow.py"
        used = etree.XML(text.encode()).xpath("//*[ITEM/@value='MixSplitSearch']/NODE/*/@name")
        assert {"in"} < set(used) <= set(parameters(SEARCH))


def matches(path):
    return [
        (Path(*result.spectra_data).name, one.spectrum_reference, one.best.peptide, one.best.q_value)
        for result in read_idxml(path, Skips())
        for one in result.identifications
    ]


def test_the_workflow_runs_on_bsa_locally_and_through_workers(env, tmp_path):
    run("mixsplit", "openms", "install", env=env)
    runs, library = [reference(f"data/bsa/BSA{n}.mzML.gz") for n in (1, 2, 3)], tmp_path / "bsa.mixlib"
    run("MixSplitLibrary", "-in", reference("data/bsa/nist_bsa.msp"), "-out", library, "-shards", 2, env=env)
    (local,) = execute(WORKFLOW, [runs, [library]], tmp_path / "local", env)
    assert "Success" in topp("XMLValidator", "-in", local).stdout
    found = matches(local)
    per_run = Counter(name for name, *_ in found)
    assert all(per_run[path.name] > 50 for path in runs)
    assert max(q_value for *_, q_value in found) <= 0.01

    with Cluster(tmp_path) as cluster:
        tree = etree.parse(WORKFLOW)
        tree.find(".//ITEM[@name='broker']").set("value", cluster.url)
        tree.write(tmp_path / "remote.toppas")
        cluster.start_worker("--library", library, "--shards", "all")
        before = cluster.client.info("stats")["total_net_input_bytes"]
        (remote,) = execute(tmp_path / "remote.toppas", [runs, [library]], tmp_path / "remote", env)
        assert cluster.client.info("stats")["total_net_input_bytes"] - before > 10**6
    assert matches(remote) == found
    assert "s3cret" not in remote.read_text() + (tmp_path / "remote/TOPPAS.log").read_text()


def test_a_built_library_passes_through_a_file_port(env, tmp_path):
    run("mixsplit", "openms", "install", env=env)
    run("mixsplit", "example", tmp_path)
    make = runpy.run_path(str(PROJECT / "deploy/make_workflow.py"))
    files, tool = make["files"], make["tool"]
    nodes = {
        "runs": files(),
        "source": files(),
        "build": tool("MixSplitLibrary", {"in": ["msp"]}, {"out": "mixlib"}),
        "search": tool("MixSplitSearch", {"in": ["mzML"], "lib": ["mixlib"]}, {"out": "idXML"}),
        "ids": make["output"]("ids"),
    }
    edges = ["runs search.in", "source build.in", "build.out search.lib", "search.out ids"]
    vertices = {name: (0, 0, items) for name, items in nodes.items()}
    (tmp_path / "w.toppas").write_text(make["workflow"](vertices, edges))
    (result,) = execute(
        tmp_path / "w.toppas", [[tmp_path / "run.mzML"], [tmp_path / "library.msp"]], tmp_path / "out", env
    )
    assert len(read_idxml(result, Skips())[0].identifications) > 600
