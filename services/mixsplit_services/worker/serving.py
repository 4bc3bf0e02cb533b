"""A worker: a Celery process that maps its shards and forks one process for each thread asked for.

The processes share the mapped shards. A batch that crashes or overruns its deadline ends only its own
process, which Celery replaces.
"""

import dataclasses
import logging
import os
import re
import secrets
import signal
import socket
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import billiard
import redis
from celery import bootsteps, signals
from celery.apps import worker as celery_worker
from celery.exceptions import SecurityWarning, WorkerTerminate
from celery.worker import state
from threadpoolctl import threadpool_limits

from mixsplit.errors import ExecutionError
from mixsplit.runtime.execution import available_threads
from mixsplit.runtime.tasks import Sharded
from mixsplit_services.broker import CONNECT_SECONDS, Broker
from mixsplit_services.mailbox import TASK_NAME
from mixsplit_services.presence import BEAT_SECONDS, Card, Presence
from mixsplit_services.queues import ANY, Queue, shard_queues, whole_queue
from mixsplit_services.status import describe
from mixsplit_services.worker.celery_app import App
from mixsplit_services.worker.meter import Meter
from mixsplit_services.worker.runner import CAUSE_LENGTH, Runner
from mixsplit_services.worker.task_files import DataFolder, sweep

_START_SECONDS = 60
log = logging.getLogger(__name__)


def serve(
    broker: Broker, library: Sharded | None, shards: Iterable[int], threads: int, data: DataFolder | None
) -> None:
    """Do the tasks of these shards, and those that need no shard, until SIGTERM or Ctrl-C.

    A task's file is looked for below ``data``, and else fetched from its client.
    """
    name = f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
    card = Card(name, threads or available_threads(), _open_shards(library, shards))
    runner = Runner(
        broker=broker, client=broker.client(), card=card, meter=Meter(), library=library, data=data
    )

    def run_batch(task: Any) -> None:
        runner.work(task.request.id)

    # A process must inherit the shards and the runner. Where spawning is the default, it would get neither.
    billiard.set_start_method("fork", force=True)
    app = App(broker, card.queues)
    app.task(run_batch, name=TASK_NAME, bind=True, shared=False)
    app.steps["consumer"].add(_Heartbeat)
    signals.task_failure.connect(runner.report_crash)
    signals.worker_process_init.connect(partial(_start_process, runner.meter), weak=False)
    signals.setup_logging.connect(partial(_relay_celery_log, broker), weak=False)
    warnings.filterwarnings("ignore", category=SecurityWarning)  # as root, Celery advises its own options
    worker = _Worker(
        app=app,
        hostname=name,
        pool_cls="prefork",
        concurrency=card.threads,
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
        runner=runner,
    )
    # Celery's exit code does not tell Ctrl-C from a failure.
    asked_to_stop: list[str] = []
    signals.worker_shutting_down.connect(lambda sig, **_: asked_to_stop.append(sig), weak=False)
    worker.start()
    if not asked_to_stop:
        raise ExecutionError(f"worker {name} stopped on the error above")
    log.info("Worker %s has stopped.", name)


def _open_shards(library: Sharded | None, shards: Iterable[int]) -> tuple[Queue, ...]:
    """Map the shards, and return the queues that a worker with them can serve."""
    queues = [ANY]
    if library is not None:
        for shard in shards:
            library.shard(shard)
            queues.append(Queue(library.hash, library.shard_count, shard))
        if set(queues) >= set(shard_queues(library)):
            queues.append(whole_queue(library))
    return tuple(queues)


def _start_process(meter: Meter, **_: Any) -> None:
    """Run first in each process, and so also in the one that replaces a killed one."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The main process decides what a hangup means.
    threadpool_limits(1)
    sweep()
    meter.note()


class _Worker(celery_worker.Worker):  # type: ignore[misc]
    def install_platform_tweaks(self, worker: Any) -> None:
        """Obey only the signals that stop a worker.

        Celery's other handlers print the command line or local variables, where the password may be.
        """
        celery_worker.install_worker_term_handler(worker)
        celery_worker.install_worker_term_hard_handler(worker)
        celery_worker.install_worker_int_handler(worker)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            celery_worker.install_worker_term_handler(worker, sig="SIGHUP")
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)


class _Heartbeat(bootsteps.StartStopStep):  # type: ignore[misc]
    """Keeps a worker's card up for as long as it takes tickets. Celery restarts it on each reconnection."""

    requires = ("celery.worker.consumer.tasks:Tasks",)

    def __init__(self, consumer: Any, *, runner: Runner, **options: Any) -> None:
        super().__init__(consumer, **options)
        self._broker, self._meter = runner.broker, runner.meter
        self._client = self._broker.client(CONNECT_SECONDS)
        self._card, self._presence = runner.card, Presence(self._client, runner.card.key)
        self._timer: Any = None
        self._beating: bool | None = None
        self._has_processes = False

    def start(self, consumer: Any) -> None:
        self._await_processes(consumer.pool)
        self._beating = None
        self._timer = consumer.timer.call_repeatedly(BEAT_SECONDS, self._beat, (consumer.pool,))
        self._beat(consumer.pool)

    def _await_processes(self, pool: Any) -> None:
        give_up = time.monotonic() + _START_SECONDS
        while not self._has_processes:
            self._has_processes = self._meter.has_news(wait=0.1)
            if not pool.did_start_ok() or time.monotonic() > give_up:
                log.error("The processes of worker %s do not start.", self._card.name)
                raise WorkerTerminate(1)

    def _beat(self, pool: Any) -> None:
        pool.maintain_pool()  # left to itself, Celery takes 5 s to report a dead process
        tickets = tuple(request.id for request in tuple(state.reserved_requests))
        throughput = self._meter.read(busy=min(len(tickets) / self._card.threads, 1))
        try:
            dataclasses.replace(self._card, tickets=tickets, throughput=throughput).post(self._client)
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

    def __init__(self, broker: Broker) -> None:
        super().__init__(logging.WARNING)
        self._broker, self._last = broker, ""

    def emit(self, record: logging.LogRecord) -> None:
        line = record.getMessage().strip().partition("\n")[0].removeprefix("consumer: ")
        line = re.sub(r"<class .*?>://\S*(?=: )", "the broker", self._broker.masked(line))[:CAUSE_LENGTH]
        if line != self._last:
            log.warning("%s", line)
        self._last = line


def _relay_celery_log(broker: Broker, **_: Any) -> None:
    for name in ("celery", "kombu"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [_Relay(broker)], False
    logging.getLogger("celery.worker.request").disabled = True  # `Runner` tells of failed batches
