"""Which queue a task waits in.

A queue's name spells out all that its worker and its client must agree on, so a worker with another
protocol, version, library or number of shards never sees the task.
"""

import re
from dataclasses import dataclass
from typing import Self

from mixsplit.errors import ExecutionError
from mixsplit.runtime.tasks import Sharded, Task
from mixsplit.version import __version__

PROTOCOL = 2
"""Raise this with any change to the wire format, or to the keys in Redis."""
RELEASE = f"{__version__}/p{PROTOCOL}"
PREFIX = "mixsplit:"
"""Every key and channel in Redis begins with this."""
_ALL = -1


@dataclass(frozen=True, order=True)
class Queue:
    """The tasks for one shard of a library, or for all of it; without a library, those for any worker."""

    library: str = ""
    shard_count: int = 0
    shard: int = 0
    release: str = RELEASE

    @property
    def is_whole(self) -> bool:
        """Whether its workers hold every shard."""
        return self.shard == _ALL

    @property
    def is_shard(self) -> bool:
        """Whether it is the queue of one shard."""
        return bool(self.library) and not self.is_whole

    @property
    def name(self) -> str:
        """Its name in Celery."""
        shard = "all" if self.is_whole else self.shard
        place = f"{self.library}:{shard}of{self.shard_count}" if self.library else "any"
        return f"queue:{self.release}:{place}"

    @property
    def key(self) -> str:
        """The name of its list in Redis."""
        return PREFIX + self.name

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """Undo `name`; None if this is no queue's name."""
        parts = re.fullmatch(r"queue:([^:]+):(?:any|([^:]+):(all|\d{1,5})of(\d{1,5}))", name)
        if not parts:
            return None
        release, library, shard, count = parts.groups()
        if not library:
            return cls(release=release)
        return cls(library, int(count), _ALL if shard == "all" else int(shard), release)


ANY = Queue()


def shard_queues(library: Sharded) -> list[Queue]:
    """Return the queue of each shard."""
    return [Queue(library.hash, library.shard_count, shard) for shard in range(library.shard_count)]


def whole_queue(library: Sharded) -> Queue:
    """Return the queue of the tasks that need every shard."""
    return Queue(library.hash, library.shard_count, _ALL)


def queue_of(task: Task, library: Sharded | None) -> Queue:
    """Return the queue that a task goes to."""
    if task.shard is None and not task.is_whole:
        return ANY
    if library is None:
        raise ExecutionError(f"a {task.kind} task needs a library")
    return (
        whole_queue(library) if task.shard is None else Queue(library.hash, library.shard_count, task.shard)
    )
