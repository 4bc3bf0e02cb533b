"""What a user sees while a job runs: progress bars, log lines and one-line errors."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from mixsplit.runtime.portable import tolerate_narrow_console
from mixsplit.runtime.progress import Progress, silent

LOGGERS = ("mixsplit", "mixsplit_services", "mixsplit_plugin")


def one_line(text: object) -> str:
    """Return text with its control characters spelled out, so that a file cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        # A live progress bar replaces sys.stderr, so it is looked up for each line.
        print(prefix + one_line(record.getMessage()), file=sys.stderr, flush=True)


_stderr = _StderrHandler()


def show_log(level: int = logging.INFO) -> None:
    """Print MixSplit's log on standard error from this level up, and let any text be printed."""
    tolerate_narrow_console()
    _stderr.setLevel(level)  # A log file gets the notes in any case.
    for name in LOGGERS:
        logger = logging.getLogger(name)
        logger.setLevel(min(level, logging.INFO))
        logger.propagate = False
        logger.addHandler(_stderr)


@contextmanager
def progress_bars(enabled: bool = True) -> Iterator[Progress]:
    """Yield a `Progress` that draws one bar per stage, with the time left, if there is a terminal."""
    if not (enabled and sys.stderr.isatty()):
        yield silent
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    stages: dict[str, progress.TaskID] = {}
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bars:

        def show(stage: str, done: int, total: int | None) -> None:
            if stage not in stages:
                for finished in stages.values():
                    bars.update(finished, visible=False)
                stages[stage] = bars.add_task(one_line(stage), total=total)
            bars.update(stages[stage], completed=done, total=total, visible=True)

        yield show
