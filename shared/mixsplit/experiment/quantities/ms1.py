"""Measuring in MS1: a task for each run, which reads its file once more."""

from collections import deque
from collections.abc import Iterable, Iterator

from mixsplit.chromatography.measuring import NO_MS1, Measured
from mixsplit.errors import InputError
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities.requests import Request
from mixsplit.formats.runs.registry import run_format
from mixsplit.runtime.tasks import Task, TaskFile, checking, raise_fault
from mixsplit.runtime.values import from_bytes


def obstacle(file: TaskFile) -> str:
    """Say why a file need not be traced, if so. One that has gone costs its quantities, not the search."""
    try:
        if not run_format(file.path).has_surveys:
            return NO_MS1
        return "" if file.path.stat().st_size == file.size else "its file has changed since the search"
    except InputError as fault:
        return _unreadable(fault)


def measure(experiment: Experiment, requests: Iterable[Request]) -> Iterator[Measured]:
    """Yield each run's answer."""
    sent: deque[tuple[int, int]] = deque()

    def tasks() -> Iterator[Task]:
        for request in requests:
            file, message = experiment.runs[request.number].file, {"sought": request.sought.arrays()}
            sent.append((request.number, len(request.sought)))
            yield Task("trace", message, label=f"tracing {file.path}", file=file)

    for result in experiment.executor().map(tasks()):
        number, count = sent.popleft()
        try:
            raise_fault(result, experiment.paths[number])
        except InputError as fault:
            yield Measured.nothing(count, _unreadable(fault))
            continue
        with checking("the result of tracing"):
            measured = from_bytes(Measured, result["measured"])
            if len(measured.areas) != count:
                raise ValueError("it has the wrong number of ions")
        yield measured


def _unreadable(fault: InputError) -> str:
    return f"its file could not be read again ({fault.cause})"
