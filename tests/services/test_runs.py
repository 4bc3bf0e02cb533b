"""Tasks that take a file or a whole library, and a Redis that is short of memory.

The one worker has two threads. It runs under nohup with the password on its command line, and where
processes are spawned by default, as on macOS.
"""

import logging
import random
import signal
from contextlib import contextmanager

import pytest

from mixsplit.errors import ExecutionError, InputError
from mixsplit.runtime.tasks import Task, TaskFile, raise_fault
from mixsplit_services import WorkerPool
from mixsplit_services.broker import Broker
from mixsplit_services.client import orders, watch
from mixsplit_services.mailbox import Mailbox
from mixsplit_services.status import await_status, read_status
from mixsplit_services.wire import unpack_reply
from tests.cluster import PASSWORD, Cluster, wait_for
from tests.services import toy

pytestmark = pytest.mark.usefixtures("journal")
LIBRARY = toy.Library()
MIB = 2**20


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.data = tmp_path_factory.mktemp("data")
        options = ("--library", "abc:2", "--shards", "0,1", "--data", started.data, "--broker", started.url)
        command = ("nohup", *toy.COMMAND, "worker", "--spawn")
        started.worker = started.start_worker(*options, command=command, threads=2)
        yield started


@pytest.fixture
def pool(cluster, journal):
    with WorkerPool(cluster.url) as opened:
        yield opened
    assert cluster.leftovers() == []


@pytest.fixture
def said(caplog, monkeypatch):
    """What the client logs, whether or not an earlier test has set up the command line's log."""
    monkeypatch.setattr(logging.getLogger("mixsplit_services"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("mixsplit_services"), "propagate", False)
    return caplog


def file_at(path, size=100):
    path.write_bytes(random.Random(path.name).randbytes(size))
    return TaskFile.of(path)


def traffic(cluster):
    return cluster.client.info("stats")["total_net_input_bytes"]


def test_a_worker_with_every_shard_takes_whole_tasks_where_processes_are_spawned(pool, cluster):
    file = file_at(cluster.data / "whole.mgf")
    assert pool.whole_tasks(LIBRARY) == 2
    tasks = [
        Task("toy", {}, is_whole=True, file=file),
        Task("toy", {}, 1, file=file),
        Task("toy", {}, file=file),
    ]
    results = [(result["shard"], result["content"]) for result in pool.map(tasks, LIBRARY)]
    assert results == [(given, file.fingerprint) for given in ("abc", "abc/1", None)]


def test_only_files_that_are_not_below_data_go_through_redis(pool, cluster, tmp_path, said):
    for folder, is_sent in ((cluster.data, False), (tmp_path, True)):
        files = [file_at(folder / f"{is_sent}-{size}.mgf", size) for size in (9 * MIB, 0, 5)]
        before = traffic(cluster)
        results = [(one["name"], one["content"]) for one in pool.map(Task("toy", {}, file=f) for f in files)]
        assert results == [(file.path.name, file.fingerprint) for file in files]
        assert (traffic(cluster) - before) // MIB == 9 * is_sent
        assert said.text.count(f"cannot find it below {cluster.data}") == is_sent


def test_faults_and_warnings_name_the_clients_file(pool, cluster, said):
    file = file_at(cluster.data / "odd.mgf")
    damaged, _ = pool.map(Task("toy", {"act": act}, label="it", file=file) for act in ("find damage", "warn"))
    with pytest.raises(InputError, match=f"{file.path}, line 3: is damaged"):
        raise_fault(damaged, file.path)
    assert said.messages == ["In it: odd.mgf looks odd."]


@pytest.mark.parametrize("content", [b"short", bytes(100)])
def test_a_file_that_changes_on_the_client_is_named(pool, tmp_path, content):
    file = file_at(tmp_path / "changed.mgf")
    file.path.write_bytes(content)
    with pytest.raises((InputError, ExecutionError), match=r"changed\.mgf:? has changed since the search"):
        list(pool.map([Task("toy", {}, file=file)]))
    pool.__exit__(None, None, None)


@pytest.mark.parametrize("kind", ["send-file", "part"])
@pytest.mark.parametrize("copies", [0, 2], ids=["lost", "doubled"])
def test_a_broken_connection_may_lose_or_double_a_piece(pool, tmp_path, monkeypatch, kind, copies):
    take, fates = Mailbox.take, [copies]

    def take_badly(mailbox, wait):
        for reply in take(mailbox, wait):
            yield from [reply] * (fates.pop() if fates and unpack_reply(reply).kind == kind else 1)

    monkeypatch.setattr(Mailbox, "take", take_badly)
    file, value = file_at(tmp_path / "run.mgf", 5 * MIB), random.Random(0).randbytes(5 * MIB)
    (result,) = pool.map([Task("toy", {"value": value}, file=file)])
    assert (result["value"] == value, result["content"], fates) == (True, file.fingerprint, [])


def test_a_large_file_has_a_long_deadline(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(orders, "BYTES_PER_DEADLINE", 100)
    task = Task("toy", {"value": 1, "gate": str(tmp_path / "gate")}, file=file_at(tmp_path / "a.mgf", 10**5))
    cluster.start("sh", "-c", 'sleep 0.5; touch "$0"', tmp_path / "gate")
    with WorkerPool(cluster.url, batch_deadline=0.05) as pool:
        assert [result["value"] for result in pool.map([task])] == [1]


def test_a_run_that_ended_before_its_turn_is_not_done_again(cluster, tmp_path, journal):
    file, diary, gate = file_at(cluster.data / "run.mgf"), tmp_path / "diary", tmp_path / "gate"
    slow = Task("toy", {"value": 0, "gate": str(gate)}, file=file)
    quick = Task("toy", {"value": 1, "diary": str(diary)}, file=file)

    def interrupted():
        yield from (slow, quick)
        wait_for(lambda: any(b"replies" in key for key in cluster.leftovers()), "the quick run")
        yield Task("toy", {"gate": str(gate)}, file=file)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), WorkerPool(cluster.url) as pool:
        list(pool.map(interrupted()))
    gate.touch()
    with WorkerPool(cluster.url) as pool:
        assert [result["value"] for result in pool.map([slow, quick])] == [0, 1]
        assert list(journal.iterdir()) == []
    assert toy.started(diary) == [1]


def test_status_shows_each_workers_throughput(pool, cluster):
    broker, file = Broker.parse(cluster.url), file_at(cluster.data / "run.mgf")
    list(pool.map(Task("toy", {"value": n}, file=file) for n in range(200)))
    wait_for(lambda: cluster.card(cluster.worker).throughput.spectra_done >= 2000, "the next beat")
    status = read_status(broker)
    (worker,) = status.record()["workers"]
    assert 200 <= worker["tasks_done"] < 300
    assert worker["spectra_per_second"] > worker["tasks_per_second"] > 0
    assert f"{worker['spectra_per_second']:,.0f} spectra/s" in status.lines()[2]
    assert [(queue["whole"], queue["workers"]) for queue in status.record()["queues"]][1] == (True, 1)


def test_status_waits_for_workers_no_longer_than_it_must(cluster):
    broker, other = Broker.parse(cluster.url), toy.Library("other")
    await_status(broker, LIBRARY, 10**6).require(LIBRARY)
    with pytest.raises(ExecutionError, match="no worker serves"):
        await_status(broker, other, 0.1).require(other)


@contextmanager
def limited(cluster, policy, room):
    """Leave Redis ``room`` bytes or, without any, set its limit far below what it uses when empty."""
    cluster.client.config_set("maxmemory-policy", policy)
    cluster.client.config_set("maxmemory", cluster.client.info("memory")["used_memory"] + room if room else 1)
    try:
        yield
    finally:
        cluster.client.config_set("maxmemory", 0)


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
def test_files_batches_and_results_larger_than_redis_are_each_done_once(cluster, tmp_path, policy):
    file, common = file_at(tmp_path / "large.mgf", 6 * MIB), {"diary": str(tmp_path / "diary"), "act": "grow"}
    messages = [{**common, "value": n, "size": 6 * MIB, "load": bytes(n * MIB)} for n in range(6)]
    tasks = [Task("toy", message, file=file if n % 2 else None) for n, message in enumerate(messages)]
    with limited(cluster, policy, 4 * MIB), WorkerPool(cluster.url) as pool:
        assert [one["value"] == bytes([n]) * 6 * MIB for n, one in enumerate(pool.map(tasks))] == [True] * 6
    assert sorted(toy.started(tmp_path / "diary")) == list(range(6))


def test_a_finished_result_gets_into_a_redis_that_has_filled_up(cluster, tmp_path):
    common = {"diary": str(tmp_path / "diary"), "gate": str(tmp_path / "gate"), "act": "grow"}

    def tasks():
        yield Task("toy", {**common, "value": 1, "size": 9 * MIB})
        wait_for(lambda: toy.started(tmp_path / "diary"), "the task")
        cluster.client.config_set("maxmemory", 1)
        (tmp_path / "gate").touch()

    with limited(cluster, "noeviction", 2**30), WorkerPool(cluster.url) as pool:
        assert [len(result["value"]) for result in pool.map(tasks())] == [9 * MIB]
    assert toy.started(tmp_path / "diary") == [1]
    assert cluster.leftovers() == []


@pytest.mark.parametrize("policy", ["noeviction", "volatile-lru"])
def test_a_redis_without_room_is_blamed_and_not_the_workers(cluster, policy, monkeypatch):
    monkeypatch.setattr(watch, "STARTUP_SECONDS", 0)
    with (
        limited(cluster, policy, 0),
        pytest.raises(ExecutionError, match=rf"^Redis has reached its memory limit .*, policy {policy}"),
        WorkerPool(cluster.url, patience=0.2) as pool,
    ):
        list(pool.map([Task("toy", {})]))
    cluster.await_workers(cluster.worker)


def test_a_hangup_under_nohup_neither_restarts_a_worker_nor_shows_the_password(pool, cluster):
    name = cluster.card(cluster.worker).name
    cluster.worker.signal(signal.SIGHUP)
    cluster.worker.signal(signal.SIGUSR1)
    assert [result["value"] for result in pool.map([Task("toy", {"value": 1})])] == [1]
    assert cluster.card(cluster.worker).name == name
    assert PASSWORD[:6] not in cluster.worker.output


def test_a_worker_whose_processes_die_never_says_that_it_is_ready(cluster):
    worker = cluster.start_worker("worker", "--stillborn", command=toy.COMMAND, wait=False)
    assert worker.wait() == 1
    assert "do not start" in worker.output
    assert "is ready" not in worker.output
