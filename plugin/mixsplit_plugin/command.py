"""How a job is declared, once, for both the command line and the TOPP tool."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from mixsplit.errors import InputError
from mixsplit.formats.outputs import check_outputs, protect_source, together
from mixsplit.runtime.options import Settings, option
from mixsplit.runtime.progress import Progress

if TYPE_CHECKING:
    from mixsplit.runtime.execution import Executor

S = TypeVar("S", bound=Settings)
BROKER_VARIABLE = "MIXSPLIT_BROKER"
PARTIAL_STATUS = 3
"""The exit status of a job that left an input out; to OpenMS it means a corrupt input file."""


@dataclass(frozen=True)
class Port:
    """Files that a job reads or writes.

    ``name`` is the command-line option (``--name``) and ``topp`` the TOPP parameter. ``formats`` are
    extensions without the dot; an output has exactly one. A ``folder`` is an output folder, in which the
    job writes the files named in ``holds``. An output that ``is_source`` is itself a run or a library.
    """

    name: str
    topp: str
    kind: Literal["input", "output", "folder"]
    formats: tuple[str, ...]
    help: str
    required: bool = False
    many: bool = False
    positional: bool = False
    short: str = ""
    holds: tuple[str, ...] = ()
    is_source: bool = False


@dataclass(frozen=True, kw_only=True)
class ExecutionSettings(Settings):
    """Where the work is done. Results never depend on these, and never record them."""

    threads: int = option(0, "Threads to use; 0 means one per core.", minimum=0, maximum=4096)
    broker: str = option(
        "",
        f"Redis URL of a pool of workers, such as redis://host:6379/0. Defaults to {BROKER_VARIABLE} from "
        "the environment, where a password is safer. With 'none', the work is done here.",
        metavar="URL",
    )
    patience: float = option(
        60.0, "Seconds to wait for a lost broker or worker to come back.", minimum=1, advanced=True
    )
    batch_deadline: float = option(
        900.0, "Seconds that a worker may spend on one batch.", minimum=1, maximum=1e6, advanced=True
    )

    def __repr__(self) -> str:
        return f"ExecutionSettings(threads={self.threads}, ...)"  # the broker's URL may hold a password


@dataclass(frozen=True)
class Call(Generic[S]):
    """One call of a command. ``files`` holds a list, perhaps empty, for each port's name.

    A job adds to ``faults`` those that it went on after; it then ends with `PARTIAL_STATUS`.
    """

    files: Mapping[str, list[Path]]
    settings: S
    execution: ExecutionSettings
    progress: Progress
    faults: list[InputError] = field(default_factory=list)

    def file(self, port: str) -> Path | None:
        """Return the one file of a port, if it was given."""
        return next(iter(self.files[port]), None)

    @contextmanager
    def executor(self) -> Iterator["Executor"]:
        """Yield the executor that the call asks for."""
        where = self.execution
        url = where.broker or os.environ.get(BROKER_VARIABLE)
        if url and url != "none":
            from mixsplit_services import WorkerPool

            with WorkerPool(url, patience=where.patience, batch_deadline=where.batch_deadline) as pool:
                yield pool
        else:
            from mixsplit.runtime.execution import LocalExecutor

            yield LocalExecutor(where.threads)


@dataclass(frozen=True)
class Command(Generic[S]):
    """A job: its words on the command line, its TOPP name, its files and its settings.

    ``run`` imports what it needs, does the job and returns the closing summary's lines.
    A ``distributed`` job takes `ExecutionSettings`.
    """

    words: tuple[str, ...]
    tool: str
    summary: str
    ports: tuple[Port, ...]
    settings: type[S]
    run: Callable[[Call[S]], list[str]]
    distributed: bool = True

    def written(self, files: Mapping[str, list[Path]], sources: bool = True) -> list[Path]:
        """Return the files that a call writes, in its folders too, with or without runs and libraries."""
        ports = [port for port in self.ports if port.kind != "input" and (sources or not port.is_source)]
        return [path / name for port in ports for path in files[port.name] for name in port.holds or [""]]

    def execute(self, call: Call[S]) -> list[str]:
        """Check the paths, then run the job so that it leaves all of its outputs or none."""

        def paths(kind: str) -> list[Path]:
            return [path for port in self.ports if port.kind == kind for path in call.files[port.name]]

        check_outputs(paths("output"), paths("input"))
        for path in self.written(call.files, sources=False):
            protect_source(path)
        _tune_interpreter()
        with together():
            return self.run(call)


def _tune_interpreter() -> None:
    """Suit Python to a job that makes many objects but few cycles, and whose threads mostly run kernels."""
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)  # Skipping the last collection exits sooner.
    sys.setswitchinterval(1e-5)
