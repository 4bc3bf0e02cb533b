"""How a job is declared, once, for both the command line and the TOPP tool."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from mixsplit.errors import InputError, SettingsError
from mixsplit.formats.outputs import check_outputs, made_folder, protect_source, together
from mixsplit.formats.results.names import TABLE_FORMATS, idxml_names, refuse_other_format
from mixsplit.runtime.options import Option, Settings, option
from mixsplit.runtime.progress import Progress
from mixsplit_plugin.inputs import expanded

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
    One that is ``per_run`` is a list of files, one for each run; the command line names their folder.
    ``by_name`` are further formats, which an output takes if its name asks for them.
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
    per_run: bool = False
    by_name: tuple[str, ...] = ()

    @property
    def is_list(self) -> bool:
        """Whether the command line takes several names for it."""
        return self.many and not self.per_run

    @property
    def expands(self) -> bool:
        """Whether a folder or a list file stands for several of its files."""
        return self.name in ("runs", "ids")

    @property
    def all_formats(self) -> tuple[str, ...]:
        """What its files may be. Any table can be written in each format for tables."""
        is_table = self.kind == "output" and self.formats[0] in TABLE_FORMATS
        return tuple(dict.fromkeys((*self.formats, *self.by_name, *TABLE_FORMATS * is_table)))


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
        900.0,
        "Seconds that a worker may spend on one batch, or on each 5 MB of a run.",
        minimum=1,
        maximum=1e6,
        advanced=True,
    )

    def __repr__(self) -> str:
        return f"ExecutionSettings(threads={self.threads}, ...)"  # the broker's URL may hold a password


Files = Mapping[str, list[Path]]
"""A list, perhaps empty, for each port's name."""


@dataclass(frozen=True)
class Call(Generic[S]):
    """One call of a command.

    A job adds to ``faults`` those that it went on after; it then ends with `PARTIAL_STATUS`. It adds to
    ``details`` the lines that belong in a log file, and not in the summary.
    """

    files: Files
    settings: S
    execution: ExecutionSettings
    progress: Progress
    faults: list[InputError] = field(default_factory=list)
    details: list[str] = field(default_factory=list)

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

    @property
    def options(self) -> tuple[Option, ...]:
        """Its settings, and those of where it runs."""
        return (*self.settings.options(), *(ExecutionSettings.options() if self.distributed else ()))

    def written(self, files: Files, sources: bool = True) -> list[Path]:
        """Return the files that a call writes, in its folders too, with or without runs and libraries."""
        ports = [port for port in self.ports if port.kind != "input" and (sources or not port.is_source)]
        return [path / name for port in ports for path in files[port.name] for name in port.holds or [""]]

    def paths(self, files: Files, kind: str) -> list[Path]:
        """Return the files of all ports of one kind."""
        return [path for port in self.ports if port.kind == kind for path in files[port.name]]

    def with_inputs_listed(self, files: Files) -> dict[str, list[Path]]:
        """Return the files, with what its folders and list files hold in their place."""
        listed = dict(files)
        for port in self.ports:
            if port.expands:
                others = [path for name, paths in files.items() if name != port.name for path in paths]
                listed[port.name] = expanded(files[port.name], port.formats, others)
        return listed

    def with_a_file_per_run(self, files: Files) -> dict[str, list[Path]]:
        """Return the files, with one for each run in place of the folder that the command line names."""
        names = idxml_names(files.get("runs", []))
        ports = [port.name for port in self.ports if port.per_run]
        return {**files, **{port: [at / name for at in files[port] for name in names] for port in ports}}

    @contextmanager
    def guarded(
        self, files: Files, also_read: Sequence[Path], folders: Sequence[Path] = (), force: bool = False
    ) -> Iterator[None]:
        """Check the paths, then let the block leave all of its outputs or none.

        ``also_read`` are the files that named the others. ``folders`` are made beside those of the ports.
        With ``force``, an output may bear the name of another format.
        """
        if not self.written(files):
            raise SettingsError("name an output, such as with -o; --help lists them")
        with ExitStack() as stack:
            for folder in (*self.paths(files, "folder"), *folders):
                stack.enter_context(made_folder(folder))
            check_outputs(self.paths(files, "output"), [*self.paths(files, "input"), *also_read])
            for path in self.written(files, sources=False):
                protect_source(path)
            for port in self.ports:
                if port.per_run and (given := len(files[port.name])) not in (0, runs := len(files["runs"])):
                    raise SettingsError(f"-{port.topp} needs one file for each run: {runs}, not {given}")
                for path in files[port.name] if port.kind == "output" and not force else ():
                    refuse_other_format(path, port.all_formats)
            _tune_interpreter()
            with together():
                yield


def settings_from(kind: type[S], values: Mapping[str, object]) -> S:
    """Return the settings of one class; those without a value keep their defaults."""
    return kind(**{o.name: values[o.name] for o in kind.options() if o.name in values})


def _tune_interpreter() -> None:
    """Suit Python to a job that makes many objects but few cycles, and whose threads mostly run kernels."""
    gc.set_threshold(200_000, 50, 100)
    atexit.register(gc.freeze)  # Skipping the last collection exits sooner.
    sys.setswitchinterval(1e-5)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Matrices here are small, and idle threads spin.
