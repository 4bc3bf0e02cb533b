"""A search through partitions that heal, with Redis, two workers and the client in a network namespace each.

    python benchmarks/partition.py EXPERIMENT [--names 6]

EXPERIMENT is as for workers.py. It needs Linux, `ip`, `unshare`, `nsenter`, and user namespaces.
The four hang on a bridge in a fifth namespace, so the machine's own network is never touched. A party that is
cut off keeps its link and its connections, and its packets vanish. No namespace outlives its processes.
"""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from workers import arguments, prepared

from mixsplit.runtime.folders import cache_folder
from tests.cluster import MIXSPLIT, Cluster, wait_for

NETWORK = "192.0.2"
ISOLATE = ("unshare", "--user", "--map-root-user", "--net")
INSIDE = "MIXSPLIT_PARTITION_BENCHMARK"


def ip(line, launcher=()):
    subprocess.run([*launcher, "ip", *line.split()], check=True)


class Machine:
    """A network namespace with one address, and a cable to the bridge."""

    def __init__(self, name, number, cleanup):
        self.name, self.address = name, f"{NETWORK}.{number}"
        # The namespace lasts until its holder's input is closed, as it is even if this script is killed.
        holder = cleanup.enter_context(subprocess.Popen(["unshare", "--net", "cat"], stdin=subprocess.PIPE))
        ours, theirs = Path("/proc/self/ns/net"), Path(f"/proc/{holder.pid}/ns/net")
        wait_for(lambda: theirs.readlink() != ours.readlink(), "a namespace")
        self.launcher = ("nsenter", f"--net={theirs}")
        ip(f"link add {name} type veth peer name eth0 netns {holder.pid}")
        ip(f"address add {self.address}/24 dev eth0", self.launcher)
        ip("link set eth0 up", self.launcher)
        self.plug_in()

    def plug_in(self):
        ip(f"link set {self.name} master switch up")

    def cut_off(self):
        ip(f"link set {self.name} nomaster")


def search_through_partition(experiment, client, victim, sign):
    """Cut ``victim`` off in mid-search until the client logs ``sign``, and return the seconds until then."""
    cluster = experiment.cluster
    search = cluster.start(*client.launcher, *experiment.command())

    def while_searching(condition):
        return lambda: condition() or not search.running

    def is_under_way():
        cards = list(map(cluster.card, experiment.workers))
        return any(cache_folder("journal").iterdir()) and all(card and card.tickets for card in cards)

    wait_for(while_searching(is_under_way), "a run to be done and both workers to be busy", 600)
    victim.cut_off()
    cut_at = time.monotonic()
    wait_for(while_searching(lambda: sign in search.output), "the client to notice", 600)
    assert search.running, f"the search did not outlast the partition:\n{search.output}"
    victim.plug_in()
    seconds = time.monotonic() - cut_at
    experiment.verify(search)
    cluster.await_workers(*experiment.workers)
    assert cluster.leftovers() == [], cluster.leftovers()
    return seconds


def main():
    given = arguments(__doc__, names=6)
    if INSIDE not in os.environ:
        if subprocess.run([*ISOLATE, "true"]).returncode:
            sys.exit("This machine does not allow user and network namespaces.")
        os.execvpe(ISOLATE[0], [*ISOLATE, sys.executable, *sys.argv], {**os.environ, INSIDE: "1"})
    ip("link set lo up")
    ip("link add switch up type bridge")
    ip(f"address add {NETWORK}.1/24 dev switch")
    with ExitStack() as cleanup:
        names = ("redis", "reader", "puller", "client")
        redis, reader, puller, client = (Machine(name, n, cleanup) for n, name in enumerate(names, 2))
        experiment = cleanup.enter_context(
            prepared(given, lambda folder: Cluster(folder, host=redis.address, launcher=redis.launcher))
        )
        experiment.search("--broker", "none")
        for machine, options in ((reader, ("--data", experiment.folder)), (puller, ())):
            command = (*machine.launcher, MIXSPLIT, "worker", "--library", experiment.library)
            experiment.workers.append(experiment.cluster.start_worker(*options, command=command))
        for what, victim, sign in (
            ("The worker with --data", reader, "Resending"),
            ("The worker that is sent its runs", puller, "Resending"),
            ("The client", client, "The broker failed"),
            ("Redis", redis, "The broker failed"),
        ):
            seconds = search_through_partition(experiment, client, victim, sign)
            print(f"{what} cut off for {seconds:.0f} s: the local table, and both workers serve", flush=True)


if __name__ == "__main__":
    main()
