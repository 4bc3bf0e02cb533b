"""The executor with healthy workers, and with batches that misbehave."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from mixsplit.errors import ExecutionError
from mixsplit.runtime.messages import pack
from mixsplit.runtime.tasks import Task
from mixsplit_services import WorkerPool
from mixsplit_services.broker import Broker
from mixsplit_services.client import watch
from mixsplit_services.mailbox import Mailbox
from mixsplit_services.queues import ANY, Queue
from mixsplit_services.status import read_status
from mixsplit_services.wire import LEAST_PIECE, pack_envelope, pack_task, unpack_reply
from mixsplit_services.worker.celery_app import App
from tests.cluster import MIXSPLIT, Cluster, wait_for
from tests.services import toy
from tests.support import run

pytestmark = pytest.mark.usefixtures("journal")
LIBRARY = toy.Library()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """One worker on each of the library's two shards."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        started.workers = [
            started.start_worker(
                "worker", "--library", "abc:2", "--shards", n, command=toy.COMMAND, wait=False
            )
            for n in (0, 1)
        ]
        started.await_workers(*started.workers)
        yield started


@pytest.fixture
def pool(cluster, journal):
    with WorkerPool(cluster.url) as opened:
        yield opened
    assert cluster.leftovers() == []


def values(results):
    return [result["value"] for result in results]


def test_results_come_in_order_from_the_right_shards(pool):
    shards = [0, 1, None, 1, 1] * 8
    results = list(pool.map((Task("toy", {"value": n}, shard) for n, shard in enumerate(shards)), LIBRARY))
    assert values(results) == list(range(40))
    assert [result["shard"] for result in results] == [None if n is None else f"abc/{n}" for n in shards]


def test_no_whole_tasks_go_to_workers_that_each_hold_a_part(pool):
    assert pool.whole_tasks(LIBRARY) == 0


def test_a_caller_can_bound_what_is_drawn_ahead(pool):
    drawn = []
    tasks = (drawn.append(n) or Task("toy", {"value": n}) for n in range(20))
    assert max(len(drawn) - done for done, _ in enumerate(pool.map(tasks, ahead=2), 1)) == 2


def test_one_map_feeds_another(pool):
    inner = pool.map((Task("toy", {"value": n}, n % 2) for n in range(30)), LIBRARY)
    outer = pool.map(Task("toy", {"value": 2 * value["value"]}) for value in inner)
    assert values(outer) == list(range(0, 60, 2))


def test_a_large_message_makes_the_round_trip(pool):
    sent = np.random.default_rng(0).random(3_000_000)
    (received,) = values(pool.map([Task("toy", {"value": sent})]))
    np.testing.assert_array_equal(received, sent)


@pytest.mark.parametrize(("size", "most"), [(1, 8), (2**17, 3)])
def test_tasks_are_drawn_a_bounded_way_ahead(pool, monkeypatch, size, most):
    monkeypatch.setattr("mixsplit_services.client.pool.AHEAD_BYTES", 2**20)
    drawn = []
    tasks = (drawn.append(n) or Task("toy", {"value": bytes([n]) * size}) for n in range(40))
    assert max(len(drawn) - done for done, _ in enumerate(pool.map(tasks))) == most


def test_two_clients_do_not_mix(cluster):
    def client(first):
        with WorkerPool(cluster.url) as pool:
            return values(pool.map((Task("toy", {"value": first + n}, n % 2) for n in range(60)), LIBRARY))

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(client, [0, 1000])) == [list(range(60)), list(range(1000, 1060))]
    assert cluster.leftovers() == []


def test_a_batch_that_crashes_once_is_done_again(pool, tmp_path):
    task = Task("toy", {"value": 7, "act": "die once", "diary": str(tmp_path / "diary")})
    assert values(pool.map([task])) == [7]
    assert toy.started(tmp_path / "diary") == [7, 7]


@pytest.mark.parametrize(
    ("act", "starts", "told"),
    [
        ("die", 3, r"crashed 3 times: .*SIGKILL"),
        ("raise", 3, "crashed 3 times: MemoryError: out of memory; reduce"),
        ("refuse", 1, "was refused: this makes no sense"),
        ("answer badly", 1, "was refused: a message cannot be sent: a key is not a string"),
    ],
)
def test_a_bad_batch_is_named_and_does_not_loop(cluster, tmp_path, act, starts, told):
    bad = Task("toy", {"value": 1, "act": act, "diary": str(tmp_path / "diary")}, 0, "the bad batch")
    with pytest.raises(ExecutionError, match=f"^the bad batch {told}"), WorkerPool(cluster.url) as pool:
        list(pool.map([Task("toy", {"value": 0}, 0), bad, Task("toy", {"value": 2}, 0)], LIBRARY))
    assert cluster.leftovers() == []
    with WorkerPool(cluster.url) as pool:
        assert values(pool.map([Task("toy", {"value": 3}, 0)], LIBRARY)) == [3]
    assert len(toy.started(tmp_path / "diary")) == starts


def test_a_batch_that_hangs_meets_its_deadline(cluster, tmp_path):
    with (
        pytest.raises(ExecutionError, match=r"toy task 1 crashed 3 times: it overran its deadline of 0\.3 s"),
        WorkerPool(cluster.url, batch_deadline=0.3) as pool,
    ):
        list(pool.map(toy.gated_tasks(tmp_path, 1)))


def test_slow_and_waiting_batches_are_not_taken_for_lost(pool, tmp_path, monkeypatch, cluster):
    monkeypatch.setattr(watch, "LOST_SECONDS", 1.5)
    opener = cluster.start("sh", "-c", 'sleep 4; touch "$0"', tmp_path / "gate")
    assert values(pool.map(toy.gated_tasks(tmp_path, 3))) == [0, 1, 2]
    assert sorted(toy.started(tmp_path / "diary")) == [0, 1, 2]
    assert opener.wait() == 0


def test_an_abandoned_map_withdraws_its_batches(pool, tmp_path):
    results = pool.map(toy.gated_tasks(tmp_path, 20, free=2))
    assert [next(results)["value"], next(results)["value"]] == [0, 1]
    results.close()
    (tmp_path / "gate").touch()
    assert values(pool.map([Task("toy", {"value": n}, n) for n in (0, 1)], LIBRARY)) == [0, 1]
    assert max(toy.started(tmp_path / "diary")) <= 3


@pytest.mark.parametrize(
    ("library", "told"),
    [
        (toy.Library("other"), r"shards 0,1 of 2 of library other \(workers hold another library, abc\)"),
        (toy.Library("abc", 3), r"shards 0,1,2 of 3 of library abc \(workers hold it cut into 2 shards"),
    ],
)
def test_workers_with_another_library_never_answer(pool, monkeypatch, library, told):
    monkeypatch.setattr(watch, "STARTUP_SECONDS", 0)
    with pytest.raises(ExecutionError, match=told):
        list(pool.map([Task("toy", {}, 0)], library))


@pytest.mark.parametrize(
    ("batch", "told"),
    [
        (b"\xc1", "malformed"),
        (pack({"kind": "toy"}), "it is not a batch"),
        (
            pack({"queue": ANY.name, "kind": "toy", "message": {}, "file": None, "library": "x.mixlib"}),
            "it is not a batch",
        ),
        (pack_task(Task("os:getcwd", {}), ANY), "unknown kind of task"),
        (pack_task(Task("toy", {}), Queue(release="0.0.1/p0")), "for another version, library or shard"),
        (pack_task(Task("toy", {}), Queue("other", 2, 0)), "for another version, library or shard"),
    ],
)
def test_workers_refuse_batches_that_are_not_theirs(cluster, batch, told):
    mailbox = Mailbox(cluster.client)
    ticket = mailbox.send(pack_envelope(batch, LEAST_PIECE, 1), ANY, 60)
    (reply,) = map(unpack_reply, mailbox.take(20))
    assert (reply.ticket, reply.kind) == (ticket, "refused")
    assert told in reply.text


def test_workers_outlive_malformed_tickets(cluster, pool):
    queue = Queue("abc", 2, 0)
    cluster.client.lpush(queue.key, b"\xff not JSON", b"[]", b"{}", b'{"properties": {"delivery_tag": "t"}}')
    app = App(Broker.parse(cluster.url), [queue])
    with app.connection_for_write() as connection:
        options = {"queue": queue.name, "connection": connection, "ignore_result": True}
        app.send_task("celery.chord_unlock", **options)
        app.send_task("mixsplit.run_batch", **options)
        app.send_task("mixsplit.run_batch", ["an argument"], **options)
        app.send_task("mixsplit.run_batch", serializer="json", **options)
    assert values(pool.map([Task("toy", {"value": 5}, 0)], LIBRARY)) == [5]
    assert cluster.workers[0].output.count("Dropped a malformed ticket") == 8
    assert "Traceback" not in cluster.workers[0].output


def test_status_shows_workers_coverage_and_depth(cluster):
    lonely, mailbox = Queue("def", 3, 1), Mailbox(cluster.client)
    for _ in range(2):
        mailbox.send(b"", lonely, 60)
    wait_for(lambda: not any(card.tickets for card in read_status(Broker.parse(cluster.url)).workers), "rest")
    text = run(MIXSPLIT, "status", "--broker", cluster.url).stdout
    record = json.loads(run(MIXSPLIT, "status", "--json", env={"MIXSPLIT_BROKER": cluster.url}).stdout)
    mailbox.sweep()

    assert f"Broker redis://127.0.0.1:{cluster.port}/0: 2 workers" in text
    assert "shard 1 of 2 of library abc, 1 thread; 0 running" in text
    assert "Library abc: 2 of 2 shards covered" in text
    assert "Library def: 0 of 3 shards covered" in text
    assert "mixsplit worker --library LIBRARY --shards 0,1,2 --broker redis://:PASSWORD@127.0.0.1" in text
    assert sorted(worker["shards"] for worker in record["workers"]) == [[0], [1]]
    assert [(q["library"], q["shard"], q["workers"], q["waiting"]) for q in record["queues"]] == [
        (None, None, 2, 0),
        ("abc", 0, 1, 0),
        ("abc", 1, 1, 0),
        ("def", 0, 0, 0),
        ("def", 1, 0, 2),
        ("def", 2, 0, 0),
    ]
    assert cluster.leftovers() == []


def test_a_pool_must_be_entered(cluster):
    with pytest.raises(ExecutionError, match="with WorkerPool"):
        WorkerPool(cluster.url).check()
