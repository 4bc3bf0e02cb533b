"""Two workers beside two local threads; a worker's memory; what client and broker cost; time to recover.

    python benchmarks/workers.py WORKLOAD [--only speed|memory|faults]

WORKLOAD is the folder written by ``../shared/judge/make_workload.py WORKLOAD 200000 20000``.
Redis and the workers run on this machine. Searches are whole commands, from start to exit.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import mixsplit
from mixsplit.library.store import open_library
from mixsplit.runtime.folders import cache_folder
from mixsplit_services import WorkerPool
from tests.cluster import MIXSPLIT, Cluster, reserved_port, wait_for

SETTINGS = {"fragment_tolerance": "0.02Da", "window": "1"}
SHARDS = 8
HALVES = ("0,2,4,6", "1,3,5,7")


class Bench:
    def __init__(self, workload, cluster):
        self.cluster, self.folder = cluster, cluster.folder
        self.queries, self.library = workload / "queries.mgf", self.folder / "library.mixlib"
        build = ("library", "build", workload / "library.msp", "-o", self.library, "--shards", SHARDS)
        self.finish(cluster.start(MIXSPLIT, *build))
        self.finish(self.search("--broker", "none"))  # also compiles the kernels
        self.expected = (self.folder / "result.tsv").read_bytes()

    def search(self, *options):
        settings = [f"--{name.replace('_', '-')}={value}" for name, value in SETTINGS.items()]
        outputs = ("-o", self.folder / "result.idXML", "--tsv", self.folder / "result.tsv")
        words = ("search", self.queries, "--library", self.library, *settings, *outputs, *options)
        return self.cluster.start(MIXSPLIT, *words)

    def finish(self, process):
        assert process.wait(3600) == 0, process.output

    def verify(self, client):
        self.finish(client)
        assert (self.folder / "result.tsv").read_bytes() == self.expected, (
            "the TSV differs from the local one"
        )

    def timed(self, *options):
        start = time.monotonic()
        self.verify(self.search(*options))
        return time.monotonic() - start

    def workers(self, *shards):
        return [self.cluster.start_worker("--library", self.library, "--shards", some) for some in shards]


def family(process):
    main = psutil.Process(process.pid)
    return [main, *main.children()]


def cpu_seconds(processes):
    return sum(sum(member.cpu_times()[:2]) for process in processes for member in family(process))


def end(workers):
    for worker in workers:
        worker.end()


def speed(bench, repeats):
    workers = bench.workers(*HALVES)

    def cpu():
        return sum(os.times()[2:4]) + cpu_seconds([*workers, bench.cluster.redis])

    def measured(*options):
        before = cpu()
        return bench.timed(*options), cpu() - before

    first = measured()
    rounds = [(measured("--broker", "none", "--threads", 2), measured()) for _ in range(repeats)]
    local, remote = np.median(rounds, axis=0)
    print(f"\n{'Search':<44}{'wall s':>8}{'ratio':>8}{'CPU s':>8}{'ratio':>8}")
    for name, (wall, used) in (
        ("two local threads", local),
        ("two workers, half of the shards each", remote),
        ("the same, their first search", first),
    ):
        print(f"{name:<44}{wall:>8.2f}{wall / local[0]:>8.2f}{used:>8.2f}{used / local[1]:>8.2f}")
    costs(bench, workers)
    end(workers)


class MeteredPool(WorkerPool):
    """Counts the client's CPU time while batches are out: cutting, sending, receiving and filing them."""

    seconds = 0.0

    def map(self, tasks, library=None):
        start, left = time.process_time(), self.seconds
        for result in super().map(tasks, library):
            self.seconds = left + time.process_time() - start
            yield result


def costs(bench, workers):
    def meters():
        stats = bench.cluster.client.info("stats")
        traffic = stats["total_net_input_bytes"] + stats["total_net_output_bytes"]
        return cpu_seconds(workers), cpu_seconds([bench.cluster.redis]), time.process_time(), traffic

    for _ in range(2):  # the first round imports modules and loads kernels
        before = meters()
        with MeteredPool(bench.cluster.url) as pool:
            settings = mixsplit.SearchSettings(**SETTINGS)
            result = mixsplit.search(bench.queries, bench.library, settings=settings, executor=pool)
            result.write_idxml(bench.folder / "result.idXML")
        after = meters()
    spectra = bench.queries.read_text().count("BEGIN IONS")
    worker, redis, client, traffic = ((b - a) / spectra for a, b in zip(before, after, strict=True))
    feeding = pool.seconds / spectra
    print(f"\n{'CPU time per spectrum':<44}{'us':>8}  worker threads that it can feed")
    print(f"{'workers':<44}{worker * 1e6:>8.1f}")
    for name, seconds in (("Redis", redis), ("client, while batches are out", feeding)):
        print(f"{name:<44}{seconds * 1e6:>8.1f}  {worker / seconds:.0f}")
    print(f"{'client, reading, error rates and writing':<44}{(client - feeding) * 1e6:>8.1f}")
    fed = 125e6 * worker / (traffic / 2)  # half of the traffic goes each way
    print(f"Redis moves {traffic / 1e3:.1f} kB per spectrum: a link of 1 Gbit/s feeds {fed:.0f}")


def memory(bench):
    shards = open_library(bench.library).manifest.shards
    megabytes_per_row = bench.library.stat().st_size / 1e6 / sum(s.stop - s.first for s in shards)
    print(f"\n{'Worker with one thread, after a search':<44}{'shard MB':>10}{'PSS MB':>10}")
    for held in (1, 2, 4, SHARDS):
        groups = [range(held), range(held, SHARDS)]
        workers = bench.workers(*(",".join(map(str, group)) for group in groups if group))
        bench.timed()
        end(workers[1:])
        wait_for(lambda others=workers[1:]: not any(map(bench.cluster.card, others)), "the others to end")
        used = sum(member.memory_full_info().pss for member in family(workers[0])) / 1e6
        size = megabytes_per_row * sum(shard.stop - shard.first for shard in shards[:held])
        print(f"{f'{held} of {SHARDS} shards':<44}{size:>10.0f}{used:>10.0f}")
        end(workers)


def finished_batches():
    return len(list(cache_folder("journal").iterdir()))


def faults(bench):
    cluster, workers = bench.cluster, bench.workers(*HALVES)
    client, counts = bench.search(), [0]
    wait_for(lambda: counts.append(finished_batches()) or not client.running, "a first search", 3600)
    bench.verify(client)
    undisturbed = bench.timed()

    def restart_worker(client):
        workers[0].kill()
        workers[:1] = bench.workers(HALVES[0])
        return client

    def freeze_worker(client):
        """As when its machine vanishes: the connection stays open, and another worker takes over."""
        for member in family(workers[0]):
            member.suspend()
        workers.extend(bench.workers(HALVES[0]))
        return client

    def restart_redis(client):
        cluster.redis.kill()
        cluster.start_redis()
        return client

    def rerun_client(client):
        client.kill()
        return bench.search()

    print(f"\n{'Fault in mid-search; the TSV stays the same':<44}{'s lost':>8}")
    for fault in (restart_worker, restart_redis, rerun_client, freeze_worker):
        start, client = time.monotonic(), bench.search()
        wait_for(lambda: finished_batches() > max(counts) / 2, "half of the batches", 600)
        bench.verify(fault(client))
        print(f"{fault.__name__.replace('_', ' '):<44}{time.monotonic() - start - undisturbed:>8.1f}")
    end(workers)

    print(f"\n{'Fault at the start':<44}{'s until reported':>18}")
    with reserved_port() as (_, closed), reserved_port() as (listener, mute):
        listener.listen()
        for name, url in (
            ("nothing listens", f"redis://127.0.0.1:{closed}"),
            ("the server never answers", f"redis://127.0.0.1:{mute}"),
            ("wrong password", f"redis://:wrong@127.0.0.1:{cluster.port}"),
            ("no worker", cluster.url),
        ):
            start = time.monotonic()
            assert bench.search("--broker", url).wait() == 1
            print(f"{name:<44}{time.monotonic() - start:>18.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workload", type=Path)
    parser.add_argument("--only", choices=("speed", "memory", "faults"))
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        Path(folder, "kernels").symlink_to(cache_folder("kernels"))
        os.environ["MIXSPLIT_CACHE"] = folder
        bench = Bench(given.workload, cluster)
        parts = {"speed": lambda bench: speed(bench, given.repeats), "memory": memory, "faults": faults}
        for name, part in parts.items():
            if given.only in (None, name):
                part(bench)


if __name__ == "__main__":
    main()
