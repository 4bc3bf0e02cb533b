"""Measuring in MS1: a task for each run, which reads its file once more."""

from collections import deque
from collections.abc import Iterable, Iterator

from mixsplit.chromatography.measuring import Measured
from mixsplit.errors import InputError
from mixsplit.experiment.experiment import Experiment
from mixsplit.experiment.quantities.requests import Request
from mixsplit.runtime.tasks import Task, checking, raise_fault
from mixsplit.runtime.values import from_bytes


def measure(experiment: Experiment, requests: Iterable[Request]) -> Iterator[Measured]:
    """Yield each run's answer. A file that has gone since the search costs its quantities, not the search."""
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
            yield Measured.nothing(count, f"its file could not be read again ({fault.cause})")
            continue
        with checking("the result of tracing"):
            measured = from_bytes(Measured, result["measured"])
            if len(measured.areas) != count:
                raise ValueError("it has the wrong number of ions")
        yield measured
