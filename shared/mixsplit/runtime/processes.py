"""A child process that does tasks for one local thread, so that whole runs go side by side free of the GIL.

It is a fresh interpreter on every system, and imports nothing of the caller's program.
"""

import logging
import os
import queue
import signal
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

from mixsplit import errors
from mixsplit.errors import ExecutionError, FileError, MixSplitError, OutOfMemoryError
from mixsplit.runtime.guards import OUT_OF_MEMORY, shortages_explained
from mixsplit.runtime.messages import Message, pack, unpack
from mixsplit.runtime.tasks import OPEN_LIBRARY, Sharded, Task, TaskFile, imported, run_task

_KILLED = -9  # the status after SIGKILL


class Child:
    """One process, which ends when it is closed or its parent ends."""

    def __init__(self) -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        environment = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | environment)

    def run(self, task: Task, library: Sharded | None) -> Message:
        """Do a task there, and pass on what it logs or raises."""
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        file = task.file and [os.fsencode(task.file.path), task.file.size, task.file.fingerprint]
        facts = {"file": file, "library": library and os.fsencode(library.path)}
        try:
            _send(requests, {**vars(task), "label": "", **facts})
            while "log" in (answer := _receive(answers)):
                logging.getLogger(answer["name"]).log(answer["level"], "%s", answer["log"])
        except (OSError, EOFError):
            if (code := self._process.wait()) == _KILLED:
                raise OutOfMemoryError(f"{task.label} was killed, most likely {OUT_OF_MEMORY}") from None
            raise ExecutionError(f"{task.label} ended its process with status {code}") from None
        if "error" in answer:
            raise getattr(errors, answer["error"], RuntimeError)(*map(os.fsdecode, answer["arguments"]))
        return dict(answer["result"])

    def close(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._process.wait()


def _send(pipe: IO[bytes], message: Message) -> None:
    content = pack(message)
    pipe.writelines([len(content).to_bytes(8), content])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> Message:
    size = int.from_bytes(head := pipe.read(8))
    if len(head) < 8 or len(content := pipe.read(size)) < size:
        raise EOFError
    return unpack(content)


class _Relay(logging.Handler):
    def __init__(self, answers: IO[bytes]) -> None:
        super().__init__()
        self._answers = answers

    def emit(self, record: logging.LogRecord) -> None:
        _send(self._answers, {"log": record.getMessage(), "level": record.levelno, "name": record.name})


@cache
def _library_at(path: bytes) -> Sharded:
    library: Sharded = imported(OPEN_LIBRARY)(Path(os.fsdecode(path)))
    return library


def _answer(request: Message) -> Message:
    file, path = request.pop("file"), request.pop("library")
    try:
        with shortages_explained():
            task = Task(**request, file=file and TaskFile(Path(os.fsdecode(file[0])), *file[1:]))
            return {"result": run_task(task, _library_at(path) if path else None)}
    except MixSplitError as error:
        arguments = [error.path, error.cause, error.place] if isinstance(error, FileError) else [error]
        return {"error": type(error).__name__, "arguments": [os.fsencode(str(one)) for one in arguments]}
    except Exception:
        return {"error": "", "arguments": [os.fsencode(traceback.format_exc())]}


def _listen(pipe: IO[bytes], requests: "queue.Queue[Message]") -> None:
    with suppress(EOFError):
        while True:
            requests.put(_receive(pipe))
    os._exit(0)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides what Ctrl-C means.
    pipe, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, loading a DLL can wait for as long as another thread is reading standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # Whatever a package prints must stay out of the answers.
    logging.getLogger("mixsplit").addHandler(_Relay(answers))
    logging.getLogger("mixsplit").setLevel(logging.INFO)
    requests: queue.Queue[Message] = queue.Queue()
    threading.Thread(target=_listen, args=[pipe, requests], daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            _send(answers, _answer(requests.get()))
    os._exit(0)


if __name__ == "__main__":
    _serve()
