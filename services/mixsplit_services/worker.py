"""A worker: a Celery process that maps its shards and forks one process for each thread asked for.

The processes share the mapped shards. A batch that crashes or overruns its deadline ends only its own
process, which Celery replaces.
"""

import dataclasses
import logging
import os
import re
import secrets
import socket
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, TypeVar

import redis
from billiard.exceptions import TimeLimitExceeded
from celery import bootsteps, signals
from celery.exceptions import SecurityWarning
from celery.worker import state

from mixsplit.errors import ExecutionError, MixSplitError
from mixsplit.runtime.execution import available_threads
from mixsplit.runtime.tasks import Sharded, run_task
from mixsplit_services import mailbox
from mixsplit_services.app import TASK_NAME, App
from mixsplit_services.broker import CONNECT_SECONDS, Broker
from mixsplit_services.presence import BEAT_SECONDS, Card, Presence
from mixsplit_services.queues import ANY, Queue
from mixsplit_services.status import describe
from mixsplit_services.wire import Ending, Reply, pack, pack_reply, unpack_task

T = TypeVar("T")
_TRIES = 4
_CAUSE_LENGTH = 300
log = logging.getLogger(__name__)


def serve(broker: Broker, library: Sharded | None, shards: Iterable[int], threads: int = 0) -> None:
    """Do the tasks of these shards, and those that need no shard, until SIGTERM or Ctrl-C."""
    if not hasattr(os, "fork"):
        raise ExecutionError("a worker needs Linux or macOS; on Windows, run it in WSL or a container")
    queues = [ANY]
    if library is not None:
        for shard in shards:
            library.shard(shard)
            queues.append(Queue(library.hash, library.shard_count, shard))
    name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
    card = Card(name, threads or available_threads(), tuple(queues))
    bench = _Bench(broker, library, card)

    def run_batch(task: Any) -> None:
        bench.work(task.request.id)

    app = App(broker, queues)
    app.task(run_batch, name=TASK_NAME, bind=True, shared=False)
    app.steps["consumer"].add(_Heartbeat)
    signals.task_failure.connect(bench.report_crash)
    signals.setup_logging.connect(_relay_celery_log)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # as root, Celery advises its own options
    worker = app.Worker(
        hostname=name,
        pool_cls="prefork",
        concurrency=card.threads,
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        card=card,
    )
    # Celery's exit code does not tell Ctrl-C from a failure.
    asked_to_stop: list[str] = []
    signals.worker_shutting_down.connect(lambda sig, **_: asked_to_stop.append(sig), weak=False)
    worker.start()
    if not asked_to_stop:
        raise ExecutionError(f"worker {name} stopped on the error above")
    log.info("Worker %s has stopped.", name)


class _Bench:
    """Turns a ticket into a reply."""

    def __init__(self, broker: Broker, library: Sharded | None, card: Card) -> None:
        self._broker, self._library, self._card = broker, library, card
        self._client = broker.client()

    def work(self, ticket: str) -> None:
        """Do a ticket's batch, if its client still wants it."""
        batch = self._persist(lambda: mailbox.fetch(self._client, ticket))
        if batch is None:
            return
        try:
            result = pack(run_task(unpack_task(batch, list(self._card.queues)), self._library))
        except MixSplitError as error:
            self._fail(ticket, "refused", str(error))
        except Exception as error:
            self._fail(ticket, "crashed", f"{type(error).__name__}: {error}")
        else:
            self._reply(Reply(ticket, "done", result))

    def report_crash(self, task_id: str, exception: BaseException, **_: Any) -> None:
        """Tell the client that a process died on its batch. This runs in the main process."""
        if isinstance(exception, TimeLimitExceeded):
            cause = f"it overran its deadline of {exception.args[0]:g} s (--batch-deadline)"
        else:
            cause = str(exception).partition(" Job:")[0].replace("Worker exited", "its process ended")
        self._fail(task_id, "crashed", cause)

    def _fail(self, ticket: str, ending: Ending, cause: str) -> None:
        cause = cause[:_CAUSE_LENGTH]
        log.warning("Batch %s %s: %s", ticket, "was refused" if ending == "refused" else ending, cause)
        self._reply(Reply(ticket, ending, f"{cause} (worker {self._card.name})".encode(errors="replace")))

    def _reply(self, reply: Reply) -> None:
        self._persist(lambda: mailbox.answer(self._client, reply.ticket, pack_reply(reply)))

    def _persist(self, command: Callable[[], T]) -> T | None:
        """Try a command a few times. Giving up loses nothing, since the client then resends the batch."""
        for tried in range(_TRIES):
            time.sleep(0.25 * tried)
            try:
                return command()
            except redis.RedisError as error:
                cause = self._broker.cause(error)
        log.warning("Gave a batch up, as the broker failed: %s.", cause)
        return None


class _Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Keeps a worker's card up for as long as it takes tickets. Celery restarts it on each reconnection."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Any, *, card: Card, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._broker: Broker = consumer.app.broker
        self._client = self._broker.client(CONNECT_SECONDS)
        self._card, self._presence = card, Presence(self._client, card.key)
        self._timer: Any = None
        self._beating: bool | None = None

    def start(self, consumer: Any) -> None:
        self._beating = None
        self._timer = consumer.timer.call_repeatedly(BEAT_SECONDS, self._beat, (consumer.pool,))
        self._beat(consumer.pool)

    def _beat(self, pool: Any) -> None:
        pool.maintain_pool()  # left to itself, Celery takes 5 s to report a dead process
        tickets = tuple(request.id for request in tuple(state.reserved_requests))
        try:
            dataclasses.replace(self._card, tickets=tickets).post(self._client)
            self._presence.renew()
        except redis.RedisError as error:
            if self._beating is not False:
                log.warning("%s", self._broker.failure(error))
            self._beating = False
        else:
            if not self._beating:
                log.info("Worker %s is ready on %s: %s.", self._card.name, self._broker, describe(self._card))
            self._beating = True

    def stop(self, consumer: Any) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
            self._presence.close()
            with suppress(redis.RedisError):
                self._client.delete(self._card.key)

    shutdown = stop


class _Relay(logging.Handler):
    """Passes Celery's warnings on as single lines, and once only while it keeps repeating itself."""

    _last = ""

    def emit(self, record: logging.LogRecord) -> None:
        line = record.getMessage().strip().partition("\n")[0].removeprefix("consumer: ")
        line = re.sub(r"<class .*?>://\S*(?=: )", "the broker", line)[:_CAUSE_LENGTH]
        if line != self._last:
            log.warning("%s", line)
        self._last = line


def _relay_celery_log(**_: Any) -> None:
    for name in ("celery", "kombu"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Relay(logging.WARNING)], False
    logging.getLogger("celery.worker.request").disabled = True  # `_Bench` tells of failed batches
