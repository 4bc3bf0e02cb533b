"""Workers, brokers and clients that come and go. test_search.py repeats the main faults in a real search."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from mixsplit.errors import ExecutionError
from mixsplit.runtime.tasks import Task
from mixsplit_services import WorkerPool
from mixsplit_services.client import dispatcher, watch
from mixsplit_services.presence import Card, Presence
from mixsplit_services.queues import ANY, Queue, shard_queues, whole_queue
from tests.cluster import wait_for
from tests.services import toy

pytestmark = pytest.mark.usefixtures("journal")


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(watch, "LOST_SECONDS", 1.5)
    monkeypatch.setattr(watch, "STARTUP_SECONDS", 0)


def start_worker(cluster, *options, **more):
    return cluster.start_worker("worker", *options, command=toy.COMMAND, **more)


@contextmanager
def mapping(cluster, tasks, **options):
    """Run the tasks on another thread, and yield the future of their values."""

    def client():
        with WorkerPool(cluster.url, **{"patience": 30, **options}) as pool:
            return [result["value"] for result in pool.map(tasks)]

    with ThreadPoolExecutor(1) as thread:
        yield thread.submit(client)


def await_start(folder, value):
    wait_for(lambda: value in toy.started(folder / "diary"), f"task {value}")


def test_workers_join_share_the_load_and_leave(cluster, tmp_path):
    first = start_worker(cluster)
    with mapping(cluster, toy.gated_tasks(tmp_path, 12), patience=5) as values:
        await_start(tmp_path, 0)
        second = start_worker(cluster)
        await_start(tmp_path, 1)
        first.signal(signal.SIGHUP)
        wait_for(lambda: not cluster.card(first), "the worker to take its card down")
        (tmp_path / "gate").touch()
        assert values.result() == list(range(12))
    assert first.wait() == 0
    assert (tmp_path / "diary").read_text().splitlines()[:2] == [f"0 {first.pid}", f"1 {second.pid}"]
    assert cluster.leftovers() == []


def test_a_shard_that_loses_its_last_worker_fails_in_the_end(cluster, tmp_path):
    worker = start_worker(cluster)
    with mapping(cluster, toy.gated_tasks(tmp_path, 5), patience=1) as values:
        await_start(tmp_path, 0)
        worker.kill()
        with pytest.raises(ExecutionError, match=r"no worker serves .* `mixsplit worker .* to resume"):
            values.result()
    assert cluster.leftovers() == []


def test_a_broker_that_stays_away_fails_in_the_end_and_its_worker_still_stops(cluster, tmp_path):
    worker = start_worker(cluster)
    with mapping(cluster, toy.gated_tasks(tmp_path, 5), patience=1) as values:
        await_start(tmp_path, 0)
        cluster.redis.kill()
        with pytest.raises(ExecutionError, match=r"cannot reach the broker .* to resume"):
            values.result()
    (tmp_path / "gate").touch()
    worker.signal(signal.SIGTERM)
    assert worker.wait(30) == 0
    assert "Traceback" not in worker.output


def test_a_batch_that_takes_its_workers_down_is_named(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatcher, "MAX_SENDS", 2)
    workers = [start_worker(cluster, wait=False) for _ in range(3)]
    cluster.await_workers(*workers)
    with (
        mapping(cluster, [Task("toy", {"act": "kill the worker"}, label="the bad batch")]) as values,
        pytest.raises(ExecutionError, match="the bad batch was sent 2 times and never came back"),
    ):
        values.result()
    assert sum(worker.running for worker in workers) == 1


def test_ctrl_c_withdraws_queued_work_and_a_rerun_resumes(cluster, tmp_path, journal):
    worker = start_worker(cluster)
    client = cluster.start(*toy.COMMAND, "client", tmp_path, 30)
    wait_for(lambda: "result 4" in client.output and cluster.client.llen(ANY.key) == 3, "a full queue")
    client.signal(signal.SIGINT)
    assert client.wait() != 0
    assert cluster.leftovers() == []
    (tmp_path / "gate").touch()
    wait_for(lambda: not cluster.card(worker).tickets, "the running batch to end")
    assert cluster.leftovers() == []
    assert toy.started(tmp_path / "diary") == list(range(6))
    assert len(list(journal.iterdir())) == 5

    with mapping(cluster, toy.gated_tasks(tmp_path, 30, free=5)) as values:
        assert values.result() == list(range(30))
    assert toy.started(tmp_path / "diary") == [*range(6), *range(5, 30)]
    assert list(journal.iterdir()) == []


def test_what_a_killed_client_leaves_expires_or_is_swept_by_the_next(cluster, tmp_path):
    start_worker(cluster)
    client = cluster.start(*toy.COMMAND, "client", tmp_path, 30)
    wait_for(lambda: "result 4" in client.output and cluster.client.ttl(ANY.key) > 0, "a full queue")
    client.kill()
    assert len(cluster.leftovers()) == 2
    assert all(cluster.client.ttl(key) > 0 for key in cluster.leftovers())
    with WorkerPool(cluster.url):
        assert cluster.leftovers() == []


@contextmanager
def pretending(cluster, *queues, threads=1):
    """Put up the card of a worker that takes no tickets."""
    card = Card(f"pretender-{len(queues)}", threads, queues)
    card.post(cluster.client)
    presence = Presence(cluster.client, card.key)
    presence.renew()
    yield
    presence.close()


def test_a_worker_of_another_version_does_not_count(cluster):
    with (
        pretending(cluster, Queue(release="0.0.1/p0")),
        pytest.raises(ExecutionError, match=r"no worker serves .*\(workers run MixSplit 0.0.1/p0, and this"),
        WorkerPool(cluster.url) as pool,
    ):
        pool.check()


@pytest.mark.parametrize(("others", "at_once"), [(2, 2), (3, 0)])
def test_whole_runs_are_not_sent_if_that_would_leave_most_threads_idle(cluster, others, at_once):
    library = toy.Library()
    shards = shard_queues(library)
    with (
        pretending(cluster, ANY, *shards, whole_queue(library), threads=2),
        pretending(cluster, ANY, shards[0], threads=others),
        WorkerPool(cluster.url) as pool,
    ):
        assert pool.whole_tasks(library) == at_once


def test_workers_that_take_nothing_are_not_awaited_for_ever(cluster):
    with (
        pretending(cluster, ANY),
        mapping(cluster, [Task("toy", {})], patience=0.1) as values,
        pytest.raises(ExecutionError, match="idle, yet take no batches"),
    ):
        values.result()
