"""Where a worker's process turns a ticket into a reply."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler
from typing import Any

import redis
from billiard.exceptions import TimeLimitExceeded

from mixsplit.errors import MixSplitError
from mixsplit.runtime.messages import Message
from mixsplit.runtime.tasks import Sharded, run_task
from mixsplit_services.broker import Broker
from mixsplit_services.presence import Card
from mixsplit_services.wire import Envelope, Kind, pack_bounded, unpack_envelope, unpack_task
from mixsplit_services.worker.exchange import AbandonedError, Exchange
from mixsplit_services.worker.meter import Meter
from mixsplit_services.worker.task_files import DataFolder, Stage

CAUSE_LENGTH = 300
_MOST_WARNINGS = 1000
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Runner:
    """All that a worker's tasks need."""

    broker: Broker
    client: redis.Redis
    card: Card
    meter: Meter
    library: Sharded | None
    data: DataFolder | None

    def work(self, ticket: str) -> None:
        """Do a ticket's batch, if its client still wants it."""
        exchange = Exchange(self.broker, self.client, ticket)
        try:
            envelope = unpack_envelope(exchange.fetch())
            result = self._result(exchange, envelope)
            exchange.deliver(pack_bounded(result), envelope)
        except AbandonedError as error:
            if error.args:
                log.warning("Gave a batch up, as the broker failed: %s.", error)
        except MixSplitError as error:
            self._fail(ticket, "refused", str(error))
        except Exception as error:
            self._fail(ticket, "crashed", f"{type(error).__name__}: {error}")
        else:
            spectra = result.get("spectra_done")
            self.meter.note(tasks=1, spectra=spectra if isinstance(spectra, int) else 0)

    def _result(self, exchange: Exchange, envelope: Envelope) -> Message:
        task, wanted = unpack_task(
            envelope.batch or b"".join(exchange.pull("send-batch", envelope.size, envelope.piece)),
            list(self.card.queues),
        )
        if wanted is None:
            return run_task(task, self.library)
        with Stage(wanted) as stage, _warnings() as warnings:
            if not (self.data and stage.find(self.data)):
                if self.data:
                    miss = f"worker {self.card.name} {stage.miss} below {self.data.root}"
                    exchange.warn(f"{miss}; such files go through the broker.")
                stage.receive(exchange.pull("send-file", wanted.size, envelope.piece))
            result = run_task(replace(task, file=stage.file), self.library)
            stage.confirm()
        for record in warnings:
            exchange.warn(record.getMessage().replace(str(stage.file.path), wanted.name)[:CAUSE_LENGTH])
        return result

    def report_crash(self, task_id: str, exception: BaseException, **_: Any) -> None:
        """Tell the client that a process died on its batch. This runs in the main process."""
        if isinstance(exception, TimeLimitExceeded):
            cause = f"it overran its deadline of {exception.args[0]:g} s (--batch-deadline)"
        else:
            cause = str(exception).partition(" Job:")[0].replace("Worker exited", "its process ended")
        self._fail(task_id, "crashed", cause)

    def _fail(self, ticket: str, ending: Kind, cause: str) -> None:
        cause = cause[:CAUSE_LENGTH]
        log.warning("Batch %s %s: %s", ticket, "was refused" if ending == "refused" else ending, cause)
        with suppress(AbandonedError):
            body = f"{cause} (worker {self.card.name})".encode(errors="replace")
            Exchange(self.broker, self.client, ticket).say(ending, body)


@contextmanager
def _warnings() -> Iterator[list[logging.LogRecord]]:
    """Collect what a task warns of, which its user would see in a local search."""
    handler, logger = BufferingHandler(_MOST_WARNINGS), logging.getLogger("mixsplit")
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
