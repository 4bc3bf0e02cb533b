"""What a worker's processes tell its main one: that they have started, and what they have done."""

import os
import select
import struct
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from mixsplit_services.presence import Throughput

WINDOW_SECONDS = 60
_NOTE = struct.Struct("II")  # tasks and spectra; a process that has just started notes none of either


@dataclass(frozen=True)
class _Reading:
    """Totals since the worker's start."""

    time: float
    tasks: int = 0
    spectra: int = 0
    busy_seconds: float = 0.0


class Meter:
    """A pipe that is made before the processes fork, and the last minute's readings of it."""

    def __init__(self) -> None:
        self._outlet, self._inlet = os.pipe()
        os.set_blocking(self._outlet, False)
        os.set_blocking(self._inlet, False)
        self._readings = deque([_Reading(time.monotonic())])

    def note(self, tasks: int = 0, spectra: int = 0) -> None:
        """Add to the totals, from any process."""
        with suppress(BlockingIOError, struct.error):
            os.write(self._inlet, _NOTE.pack(tasks, spectra))

    def has_news(self, wait: float) -> bool:
        """Tell whether a note comes within ``wait`` seconds."""
        poller = select.poll()
        poller.register(self._outlet, select.POLLIN)
        return bool(poller.poll(1000 * wait))

    def read(self, busy: float) -> Throughput:
        """Return the throughput. ``busy`` is the share of the threads that are at work just now."""
        notes: list[tuple[int, ...]] = []
        with suppress(BlockingIOError):
            notes += _NOTE.iter_unpack(os.read(self._outlet, 2**17 * _NOTE.size))
        now, last = time.monotonic(), self._readings[-1]
        latest = _Reading(
            time=now,
            tasks=last.tasks + sum(tasks for tasks, _ in notes),
            spectra=last.spectra + sum(spectra for _, spectra in notes),
            busy_seconds=last.busy_seconds + busy * (now - last.time),
        )
        self._readings.append(latest)
        while self._readings[1].time < now - WINDOW_SECONDS:
            self._readings.popleft()
        first = self._readings[0]
        return Throughput(
            tasks_done=latest.tasks,
            spectra_done=latest.spectra,
            tasks_per_second=(latest.tasks - first.tasks) / (now - first.time),
            spectra_per_second=(latest.spectra - first.spectra) / (now - first.time),
            busy_share=(latest.busy_seconds - first.busy_seconds) / (now - first.time),
        )
