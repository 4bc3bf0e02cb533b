"""The Celery app that workers run.

Celery queues the tickets and supervises a worker's processes. It never delivers a ticket twice, and keeps
no results: its own redelivery misses some losses and loops on a batch that kills its process, so every
resend is left to the client, which counts them.
"""

import base64
import logging
from collections.abc import Iterable
from queue import Empty
from typing import Any

import celery
import kombu
import msgpack
from kombu.transport import redis as redis_transport

from mixsplit_services.broker import CONNECT_SECONDS, Broker
from mixsplit_services.mailbox import MAX_DEADLINE, TASK_NAME, is_ticket
from mixsplit_services.queues import PREFIX, Queue

_NO_ARGUMENTS = base64.b64encode(msgpack.packb([[], {}, {}])).decode()
log = logging.getLogger(__name__)

_SETTINGS = {
    "task_serializer": "msgpack",
    "accept_content": ["msgpack"],
    "task_ignore_result": True,
    # A worker holds no more tickets than it has processes, so that others get their share.
    "task_acks_late": True,
    "worker_prefetch_multiplier": 1,
    "worker_disable_prefetch": True,
    "worker_enable_prefetch_count_reduction": False,
    "worker_enable_remote_control": False,
    "worker_detect_quorum_queues": False,
    "worker_cancel_long_running_tasks_on_connection_loss": True,
    "worker_lost_wait": 1,
    "worker_proc_alive_timeout": 60,
    "worker_redirect_stdouts": False,
    "broker_connection_retry_on_startup": True,
    "broker_connection_max_retries": None,
    "broker_channel_error_retry": True,
}
_TRANSPORT_OPTIONS = {
    "global_keyprefix": PREFIX,
    "ack_emulation": False,
    "priority_steps": [0],
    "socket_connect_timeout": CONNECT_SECONDS,
    "socket_timeout": 10,
    "socket_keepalive": True,
    "health_check_interval": 5,
    "interval_start": 0.5,
    "interval_step": 0.5,
    "interval_max": 2,
}


class _Channel(redis_transport.Channel):  # type: ignore[misc]
    def _brpop_read(self, **options: Any) -> Any:
        """Drop whatever is in a queue but is no ticket; kombu would let it end or block the worker."""
        try:
            return super()._brpop_read(**options)
        except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
            log.warning("Dropped a malformed ticket (%s).", type(error).__name__)
            raise Empty from None


class _Transport(redis_transport.Transport):  # type: ignore[misc]
    Channel = _Channel

    def _deliver(self, message: Any, queue: str) -> None:
        super()._deliver(_clean_ticket(message, queue), queue)


def _clean_ticket(message: Any, queue: str) -> dict[str, Any]:
    """Rebuild a Celery message from its ticket and deadline, so that it can ask for nothing else."""
    headers = message["headers"]
    deadline = float(headers["timelimit"][0])
    if not (headers["task"] == TASK_NAME and is_ticket(headers["id"]) and 0 < deadline <= MAX_DEADLINE):
        raise ValueError("not a ticket")
    delivery = {"delivery_tag": kombu.uuid(), "delivery_info": {"exchange": "", "routing_key": queue}}
    return {
        "headers": {"task": TASK_NAME, "id": headers["id"], "timelimit": [deadline, None]},
        "properties": {**delivery, "body_encoding": "base64"},
        "content-type": "application/x-msgpack",
        "content-encoding": "binary",
        "body": _NO_ARGUMENTS,
    }


class App(celery.Celery):  # type: ignore[misc]
    """Celery on one broker. Its configuration holds no URL, so no CELERY_* variable can redirect it."""

    def __init__(self, broker: Broker, queues: Iterable[Queue]) -> None:
        super().__init__("mixsplit", backend="disabled", set_as_current=False, fixups=[])
        self.broker = broker
        self.conf.update(_SETTINGS, task_queues=[_celery_queue(queue) for queue in queues])

    def connection_for_write(self, *_: Any, **__: Any) -> Any:
        """Return a connection, which opens on first use."""
        broker = self.broker
        return kombu.Connection(
            broker.host,
            broker.user,
            broker.password,
            str(broker.database),
            broker.port,
            ssl=broker.tls_options(),
            transport=_Transport,
            transport_options=_TRANSPORT_OPTIONS,
        )

    connection_for_read = connection_for_write


def _celery_queue(queue: Queue) -> Any:
    # Sent straight to its list, a ticket needs no bindings, which a restart of Redis would lose.
    return kombu.Queue(queue.name, kombu.Exchange(""), routing_key=queue.name, no_declare=True)
