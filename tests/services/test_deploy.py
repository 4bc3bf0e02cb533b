"""What can be checked of deploy/ without a container engine or a running systemd."""

import re
import sys

import pytest
import yaml

from mixsplit_plugin.cli import cli
from tests.cluster import MIXSPLIT, redis_server
from tests.support import PROJECT, program, run

DEPLOY = PROJECT / "deploy"
UNIT = DEPLOY / "mixsplit-worker@.service"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
PODS = [
    document["spec"]["template"]["spec"]
    for name in ("redis", "workers", "search")
    for document in yaml.safe_load_all((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())
    if "template" in document["spec"]
]


def containers(pod):
    return [*pod.get("initContainers", []), *pod["containers"]]


COMMAND_LINES = [
    *(service["command"] for service in SERVICES.values() if service["image"] == "mixsplit"),
    *(box["args"] for pod in PODS for box in containers(pod) if box["image"].endswith("mixsplit")),
    re.search(r"^ExecStart=\S+ (.*)", UNIT.read_text(), re.MULTILINE)[1].replace("${THREADS}", "0").split(),
]


@pytest.mark.parametrize("words", COMMAND_LINES, ids=lambda words: words[0])
def test_command_lines_are_ones_that_mixsplit_takes(words, monkeypatch):
    monkeypatch.setenv("MIXSPLIT_BROKER", "parsed, never used")
    assert cli.commands[words[0]].make_context(words[0], words[1:]).args == []


def test_the_image_is_built_from_files_that_exist_and_does_not_run_as_root():
    lines = [line.split() for line in (DEPLOY / "Dockerfile").read_text().splitlines() if line]
    copied = {name for words in lines if words[0] == "COPY" and "--" not in words[1] for name in words[1:-1]}
    admitted = set(re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    assert copied == admitted
    assert all((PROJECT / name).exists() for name in copied)
    assert [words[1] for words in lines if words[0] == "USER"] == ["10001:10001"]


def test_compose_publishes_nothing_needs_a_password_and_can_scale():
    assert not any({"ports", "container_name"} & service.keys() for service in SERVICES.values())
    assert SERVICES["redis"]["command"][-2:] == ["--requirepass", "${REDIS_PASSWORD:?set REDIS_PASSWORD}"]


def test_pods_are_not_root_and_define_each_variable_before_its_use():
    for pod in PODS:
        assert pod["securityContext"]["runAsNonRoot"]
        for container in containers(pod):
            defined = set()
            for variable in [*container["env"], {"name": "", "value": " ".join(container["args"])}]:
                assert set(re.findall(r"\$\((\w+)\)", variable.get("value", ""))) <= defined
                defined.add(variable["name"])


def test_the_job_waits_for_the_workers_of_its_library_before_it_searches(monkeypatch):
    monkeypatch.setenv("MIXSPLIT_BROKER", "parsed, never used")
    (command, *words), search = (container["args"] for container in containers(PODS[-1]))
    given = cli.commands[command].make_context(command, words).params
    assert (command, str(given["path"])) == ("status", search[search.index("--library") + 1])
    assert given["wait"] >= 600


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/mixsplit/bin/mixsplit", str(MIXSPLIT)))
    verified = run(program("systemd-analyze"), "verify", tmp_path / "mixsplit-worker@0.service")
    assert "mixsplit" not in verified.stderr


def test_the_cluster_demo_matches_a_local_search_and_cleans_up(tmp_path):
    redis_server()
    output = run(sys.executable, DEPLOY / "cluster_demo.py", env={"TMPDIR": str(tmp_path)})
    assert "2 of 2 shards covered" in output.stdout
    assert "identical to the local one" in output.stdout
    assert output.stderr.count("has stopped") == 2
    assert list(tmp_path.iterdir()) == []
