"""Small handlers that misbehave on request, and a worker and a client for them.

python -m tests.services.toy worker [--library HASH:SHARD_COUNT --shards 0,1] [--data DIR] [--threads N]
python -m tests.services.toy client FOLDER COUNT
"""

import argparse
import logging
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import ExecutionError, InputError
from mixsplit.runtime.tasks import HANDLERS, Task, TaskFile

COMMAND = (sys.executable, "-m", "tests.services.toy")


@dataclass(frozen=True)
class Library:
    hash: str = "abc"
    shard_count: int = 2

    def shard(self, number):
        return f"{self.hash}/{number}"


def handle(message, *given):
    """Note the start in ``diary``, wait for the file ``gate``, do as ``act`` says, and echo ``value``."""
    file = given[-1] if given and isinstance(given[-1], Path) else None
    shard = None if len(given) == bool(file) else getattr(given[0], "hash", given[0])
    starts = 0
    if "diary" in message:
        with Path(message["diary"]).open("a") as diary:
            diary.write(f"{message['value']} {os.getppid()}\n")
        starts = started(Path(message["diary"])).count(message["value"])
    while "gate" in message and not Path(message["gate"]).exists():
        time.sleep(0.01)
    match message.get("act"):
        case "refuse":
            raise ExecutionError("this makes no sense")
        case "raise":
            raise MemoryError("too much")
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case "die once" if starts == 1:
            os.kill(os.getpid(), signal.SIGKILL)
        case "kill the worker":
            os.kill(os.getppid(), signal.SIGKILL)
            time.sleep(5)
        case "answer badly":
            return {1: "a key that is no string"}
        case "find damage":
            raise InputError(file, "is damaged", "line 3")
        case "warn":
            logging.getLogger("mixsplit.toy").warning("%s looks odd.", file)
        case "grow":
            return {"value": bytes([message["value"]]) * message["size"]}
    read = {"name": file.name, "content": TaskFile.of(file).fingerprint, "spectra_done": 10} if file else {}
    return {"value": message.get("value"), "shard": shard, **read}


def started(diary):
    """Return the value of each task that has started."""
    return [int(line.split()[0]) for line in diary.read_text().splitlines()] if diary.exists() else []


def gated_tasks(folder, count, free=0):
    """Return tasks that keep a diary. All but the first ``free`` wait for the folder's gate."""
    return [
        Task(
            "toy",
            {
                "value": n,
                "diary": str(folder / "diary"),
                **({"gate": str(folder / "gate")} if n >= free else {}),
            },
        )
        for n in range(count)
    ]


def main():
    from mixsplit_plugin.console import show_log
    from mixsplit_services import WorkerPool
    from mixsplit_services.broker import Broker

    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="+")
    parser.add_argument("--library")
    parser.add_argument("--shards", default="")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--broker", default=os.environ["MIXSPLIT_BROKER"])
    parser.add_argument("--spawn", action="store_true", help="start processes as macOS does by default")
    parser.add_argument("--stillborn", action="store_true", help="let every process die as it starts")
    given = parser.parse_args()
    url = given.broker
    show_log()
    if given.words[0] == "worker":
        import billiard

        from mixsplit_services.worker import exchange
        from mixsplit_services.worker.serving import serve
        from mixsplit_services.worker.task_files import DataFolder

        exchange.ASK_AGAIN_SECONDS = 1
        if given.spawn:
            billiard.set_start_method("spawn", force=True)
        if given.stillborn:
            os.register_at_fork(after_in_child=lambda: os._exit(1))
        HANDLERS["toy"] = "__main__:handle"
        name, _, count = (given.library or "").partition(":")
        shards = [int(shard) for shard in given.shards.split(",") if shard]
        library = Library(name, int(count)) if name else None
        serve(Broker.parse(url), library, shards, given.threads, given.data and DataFolder.at(given.data))
    else:
        with WorkerPool(url) as pool:
            for result in pool.map(gated_tasks(Path(given.words[1]), int(given.words[2]), free=5)):
                print("result", result["value"], flush=True)


if __name__ == "__main__":
    main()
