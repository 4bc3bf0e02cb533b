"""What workers, client and Redis each spend on an experiment; two workers beside one; a worker's memory.

    python benchmarks/workers.py EXPERIMENT [--names 60] [--only costs|scaling|memory]

EXPERIMENT is the folder written by ``../shared/judge/make_experiment.py EXPERIMENT dda``. Its runs are linked
to ``--names`` names. Redis and the workers run on this machine. Searches are whole commands, from start to
exit, and each must write the bytes of the first. Only ``scaling`` needs an idle machine.
"""

import argparse
import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mixsplit.library.store import open_library
from mixsplit.runtime.folders import cache_folder
from tests.cluster import MIXSPLIT, Cluster, wait_for

SHARDS = 4
HALVES = ("0,2", "1,3")
MACHINE_THREADS = 8
LINK_BYTES_PER_SECOND = 1.25e9


class Cost(NamedTuple):
    """Wall seconds, each party's CPU seconds, and the bytes that went into Redis."""

    wall: float
    client: float
    workers: float
    redis: float
    traffic: float


class Experiment:
    """The runs under many names, their library, and searches of them on a cluster."""

    def __init__(self, source, names, cluster):
        self.cluster, self.folder = cluster, cluster.folder
        self.library, self.output = self.folder / "library.mixlib", self.folder / "peptides.tsv"
        self.runs = [self.folder / f"run-{number:03}.mzML" for number in range(names)]
        copies = [shutil.copy(run, self.folder) for run in sorted(source.glob("*.mzML"))]
        for link, run in zip(self.runs, cycle(copies)):
            link.hardlink_to(run)
        self.workers, self.expected, self.spectra = [], {}, 0
        build = ("library", "build", source / "library.tsv", "-o", self.library, "--shards", SHARDS)
        assert cluster.start(MIXSPLIT, *build).wait(3600) == 0
        self.search("--broker", "none", runs=2)  # compiles the kernels

    def command(self, *options, runs=None):
        files = (*self.runs[:runs], "--library", self.library, "--peptides", self.output)
        return (MIXSPLIT, "search", *files, *options)

    def verify(self, client, runs=None):
        assert client.wait(3600) == 0, client.output
        found = self.output.read_bytes()
        assert self.expected.setdefault(runs, found) == found, "the table differs from the first"
        self.spectra = int(re.search(r"([\d,]+) spectra in", client.output)[1].replace(",", ""))
        self.output.unlink()

    def search(self, *options, runs=None):
        before = self._meters()
        self.verify(self.cluster.start(*self.command(*options, runs=runs)), runs)
        return Cost(*(late - early for early, late in zip(before, self._meters(), strict=True)))

    def _meters(self):
        info = self.cluster.client.info()
        return Cost(
            wall=time.monotonic(),
            client=sum(os.times()[2:4]),
            workers=sum(sum(one.cpu_times()[:2]) for worker in self.workers for one in family(worker)),
            redis=info["used_cpu_sys"] + info["used_cpu_user"],
            traffic=info["total_net_input_bytes"],
        )

    def start_worker(self, shards="all", data=True):
        options = ("--library", self.library, "--shards", shards, *(("--data", self.folder) * data))
        self.workers.append(self.cluster.start_worker(*options))

    @contextmanager
    def served(self, *shards, data=True):
        """Start a one-thread worker for each of ``shards``, and yield what a search of 2 runs costs."""
        for some in shards:
            self.start_worker(some, data)
        yield self.search(runs=2)
        while self.workers:
            self.workers.pop().end()
        wait_for(lambda: not self.cluster.client.pubsub_channels(), "the workers to end")


def family(process):
    main = psutil.Process(process.pid)
    return [main, *main.children()]


def costs(experiment):
    local = experiment.search("--broker", "none", "--threads", 1).client
    runs, spectra, found = len(experiment.runs), experiment.spectra, {}
    print(f"\n{runs} runs, {spectra:,} spectra; one local thread takes {local:.1f} s of CPU")
    print(f"{'CPU time, as a share of that':<30}{'workers':>9}{'client':>9}{'Redis':>9}{'kB/spectrum':>13}")
    for name, shards, data in (
        ("whole library, --data", ("all", "all"), True),
        ("whole library, runs sent", ("all", "all"), False),
        ("half of the shards, --data", HALVES, True),
    ):
        with experiment.served(*shards, data=data) as small:
            cost = experiment.search()
        # In a large experiment the client's start no longer counts: only what each further run costs it.
        found[name] = cost._replace(client=(cost.client - small.client) * runs / (runs - 2))
        shares = "".join(f"{seconds / local:>9.2%}" for seconds in (cost.workers, cost.client, cost.redis))
        print(f"{name:<30}{shares}{cost.traffic / spectra / 1e3:>13.2f}", flush=True)

    print(
        f"\nModel for very many runs: times as fast as one thread, on machines of {MACHINE_THREADS} threads"
    )
    print(f"{'':<30}{1:>9}{10:>9}{100:>9}")
    for name, cost in found.items():
        print(f"{name:<30}" + "".join(f"{local / modelled(cost, count):>9.1f}" for count in (1, 10, 100)))


def modelled(cost, machines):
    """Return the seconds of a search if none of the client's work overlaps the others'."""
    working = cost.workers / (machines * MACHINE_THREADS)
    return cost.client + max(working, cost.redis, cost.traffic / LINK_BYTES_PER_SECOND)


def scaling(experiment):
    walls = []
    for count in (1, 2):
        with experiment.served(*["all"] * count):
            cost = experiment.search()
        walls.append(cost.wall)
        used = f"workers {cost.workers:.1f} s, client {cost.client:.1f} s, Redis {cost.redis:.2f} s"
        print(f"{count} worker(s): {cost.wall:.1f} s; CPU of {used}", flush=True)
    print(f"Two workers are {walls[0] / walls[1]:.2f} times as fast as one.")


def memory(experiment):
    shards = open_library(experiment.library).manifest.shards
    megabytes_per_row = experiment.library.stat().st_size / 1e6 / sum(s.stop - s.first for s in shards)
    print(f"\n{'One thread, after a search':<30}{'shard MB':>10}{'PSS MB':>10}")
    for held in (1, 2, SHARDS):
        groups = [",".join(map(str, group)) for group in (range(held), range(held, SHARDS)) if group]
        with experiment.served(*groups):
            while experiment.workers[1:]:
                experiment.workers.pop().end()
            wait_for(lambda: len(experiment.cluster.client.pubsub_channels()) == 1, "the other to end")
            used = sum(one.memory_full_info().pss for one in family(experiment.workers[0])) / 1e6
        size = megabytes_per_row * sum(shard.stop - shard.first for shard in shards[:held])
        print(f"{f'{held} of {SHARDS} shards':<30}{size:>10.0f}{used:>10.0f}")


def arguments(description, names, parts=()):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--names", type=int, default=names)
    if parts:
        parser.add_argument("--only", choices=[part.__name__ for part in parts])
    return parser.parse_args()


@contextmanager
def prepared(given, cluster_in=Cluster):
    """Yield the experiment on a Redis of its own, with a journal of its own."""
    with tempfile.TemporaryDirectory() as folder, cluster_in(folder) as cluster:
        Path(folder, "kernels").symlink_to(cache_folder("kernels"))
        os.environ.update(MIXSPLIT_CACHE=folder, MIXSPLIT_PREPARE="false")
        yield Experiment(given.experiment, given.names, cluster)


def main():
    parts = (costs, scaling, memory)
    given = arguments(__doc__, 60, parts)
    with prepared(given) as experiment:
        for part in parts:
            if given.only in (None, part.__name__):
                part(experiment)


if __name__ == "__main__":
    main()
