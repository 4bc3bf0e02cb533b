"""Tasks: the units of work that threads, processes and workers all run alike.

A handler is a pure function of its message and of what its task names: a shard or a whole library, and then
a file. It checks its message, since a worker receives it over a network and kernels check no bounds.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, Self

import xxhash

from mixsplit import errors
from mixsplit.errors import ExecutionError, InputError, UnreadableInputError
from mixsplit.runtime.guards import OUT_OF_MEMORY
from mixsplit.runtime.messages import Message

HANDLERS = {
    "run_read": "mixsplit.run.tasks:read_task",
    "run_search": "mixsplit.run.tasks:search_task",
    "search": "mixsplit.engine.tasks:search_batch",
    "filter": "mixsplit.engine.tasks:filter_batch",
    "finish": "mixsplit.engine.tasks:finish_batch",
    "dia_nominate": "mixsplit.run.dia.tasks:nominate_task",
    "dia_settle": "mixsplit.run.dia.tasks:settle_task",
    "dia_study": "mixsplit.run.dia.tasks:study_task",
    "trace": "mixsplit.chromatography.ms1.tracing:trace_task",
    "targets": "mixsplit.library.fasta.mapping:find_targets",
    "network_score": "mixsplit.network.pairs.scoring:score_batch",
    "network_pairs": "mixsplit.network.pairs.finding:pair_batch",
    "network_align": "mixsplit.network.pairs.stars:align_batch",
    "network_sequence": "mixsplit.network.sequencing.denovo:sequence_batch",
    "align_floors": "mixsplit.unrestricted.tasks:floors_task",
    "align": "mixsplit.unrestricted.tasks:align_task",
}
"""All that a message can ask for. They are named, not imported, so that each loads only when it is needed."""
OPEN_LIBRARY = "mixsplit.library.store:open_library"
_BYTES_AT_ONCE = 2**18


class Sharded(Protocol):
    """What an executor needs of a library. Only `shard` needs more than the manifest."""

    @property
    def path(self) -> Path:
        """Where another process of this machine can open it."""

    @property
    def hash(self) -> str:
        """The hash of its content, whatever the number of shards."""

    @property
    def shard_count(self) -> int:
        """The number of shards."""

    def shard(self, number: int) -> Any:
        """Map one shard."""


@dataclass(frozen=True)
class TaskFile:
    """A file that a task reads. Its ``fingerprint`` tells a mix-up or damage, though not a forgery."""

    path: Path
    size: int
    fingerprint: str

    @classmethod
    def of(cls, path: Path) -> Self:
        """Read all of a file's bytes, to know it again elsewhere."""
        digest, buffer, size = xxhash.xxh3_128(), memoryview(bytearray(_BYTES_AT_ONCE)), 0
        try:
            with path.open("rb", buffering=0) as file:
                while count := file.readinto(buffer):
                    digest.update(buffer[:count])
                    size += count
        except OSError as error:
            raise UnreadableInputError(path, f"cannot be read: {error.strerror}") from error
        return cls(path, size, digest.hexdigest())


@dataclass(frozen=True)
class Task:
    """A unit of work. ``label`` names it in errors.

    It needs one ``shard``, or all of them if it ``is_whole``; any worker can do one that needs none. A worker
    gives it a ``file`` of the same name and content as the client's.
    """

    kind: str
    message: Message
    shard: int | None = None
    label: str = ""
    is_whole: bool = False
    file: TaskFile | None = None


def run_task(task: Task, library: Sharded | None) -> Message:
    """Do one task here. A fault of its file is its result, for `raise_fault` to tell the client."""
    if task.kind not in HANDLERS:
        raise ExecutionError(f"unknown kind of task: {task.kind!r}")
    handler: Callable[..., Message] = imported(HANDLERS[task.kind])
    arguments: list[object] = []
    try:
        if task.is_whole or task.shard is not None:
            if library is None:
                raise ExecutionError(f"a {task.kind} task needs a library")
            arguments.append(library if task.shard is None else library.shard(task.shard))
        return handler(task.message, *arguments, *([task.file.path] if task.file else []))
    except InputError as error:
        if not task.file or Path(error.path) != task.file.path:
            raise
        return {"fault": [type(error).__name__, error.cause, error.place]}
    except MemoryError as error:
        # A worker passes the text on. It is no refusal, since another worker may have the memory.
        raise MemoryError(OUT_OF_MEMORY) from error


def raise_fault(result: Message, path: Path) -> None:
    """Raise the InputError, if any, that a task met in the file that the client knows as ``path``."""
    if "fault" in result:
        name, cause, place = map(str, result["fault"])
        kinds = {kind.__name__: kind for kind in errors.InputError.__subclasses__()}
        raise kinds.get(name, InputError)(path, cause, place)


@contextmanager
def checking(what: str) -> Iterator[None]:
    """Refuse a message that does not hold what the block takes from it."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise ExecutionError(f"{what} is malformed: {error}") from error


def imported(name: str) -> Any:
    """Return what ``module:function`` names."""
    module, function = name.split(":")
    return getattr(import_module(module), function)
