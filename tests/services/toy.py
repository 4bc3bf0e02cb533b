"""Small handlers that misbehave on request, and a worker and a client for them.

python -m tests.services.toy worker [--library HASH:SHARD_COUNT --shards 0,1] [--threads N]
python -m tests.services.toy client FOLDER COUNT
"""

import argparse
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from mixsplit.errors import ExecutionError
from mixsplit.runtime.tasks import HANDLERS, Task

COMMAND = (sys.executable, "-m", "tests.services.toy")


@dataclass(frozen=True)
class Library:
    hash: str = "abc"
    shard_count: int = 2

    def shard(self, number):
        return f"{self.hash}/{number}"


def handle(message, shard=None):
    """Note the start in ``diary``, wait for the file ``gate``, do as ``act`` says, and echo ``value``."""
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
    return {"value": message.get("value"), "shard": shard}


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
    from mixsplit_services.worker.serving import serve

    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="+")
    parser.add_argument("--library")
    parser.add_argument("--shards", default="")
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    url = os.environ["MIXSPLIT_BROKER"]
    show_log()
    if given.words[0] == "worker":
        HANDLERS["toy"] = "__main__:handle"
        name, _, count = (given.library or "").partition(":")
        shards = [int(shard) for shard in given.shards.split(",") if shard]
        serve(Broker.parse(url), Library(name, int(count)) if name else None, shards, given.threads)
    else:
        with WorkerPool(url) as pool:
            for result in pool.map(gated_tasks(Path(given.words[1]), int(given.words[2]), free=5)):
                print("result", result["value"], flush=True)


if __name__ == "__main__":
    main()
