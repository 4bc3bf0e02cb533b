"""How a local search's memory and time grow with the number of runs, and what a second thread gains.

    python benchmarks/experiment.py EXPERIMENT [--names 6 60] [--threads 1 2]

EXPERIMENT is the folder written by ``../shared/judge/make_experiment.py EXPERIMENT dda``. Its runs are linked
to each number of names, and searched for ``--peptides`` by a whole command. Ratios are to the first row.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import cycle, product
from pathlib import Path
from typing import NamedTuple

import psutil

MIXSPLIT = Path(sys.executable).with_name("mixsplit")


class Cost(NamedTuple):
    """Seconds, and peak MiB: resident in the largest process, and proportional in all of them together."""

    wall: float
    cpu: float
    largest: float
    together: float


def measure(*words):
    began, together = time.monotonic(), 0
    process = psutil.Popen([MIXSPLIT, *map(str, words)], stdout=subprocess.DEVNULL)
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.Error):
            together = max(together, sum(p.memory_full_info().pss for p in [process, *process.children()]))
        time.sleep(0.25)
    _, status, usage = ended
    if status:
        sys.exit("The search failed.")
    cpu = usage.ru_utime + usage.ru_stime
    return Cost(time.monotonic() - began, cpu, usage.ru_maxrss / 2**10, together / 2**20)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--names", type=int, nargs="+", default=[6, 60])
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    given = parser.parse_args()
    sources = sorted(given.experiment.resolve().glob("*.mzML"))
    if not sources:
        sys.exit(f"{given.experiment} holds no mzML file.")
    with tempfile.TemporaryDirectory() as folder:
        library, output = Path(folder, "library.mixlib"), Path(folder, "peptides.tsv")
        runs = [Path(folder, f"run-{number:03}.mzML") for number in range(max(given.names))]
        for link, source in zip(runs, cycle([shutil.copy(source, folder) for source in sources])):
            link.hardlink_to(source)
        measure("library", "build", given.experiment / "library.tsv", "-o", library)
        options = ("--library", library, "--peptides", output, "--broker", "none", "--quiet")
        measure("search", *runs[:2], *options)  # compiles the kernels
        print(f"{'runs':>5}{'threads':>8}" + "".join(f"{name:>17}" for name in Cost._fields))
        first, tables = None, {}
        for names, threads in product(given.names, given.threads):
            cost = measure("search", *runs[:names], *options, "--threads", threads)
            if tables.setdefault(names, output.read_bytes()) != output.read_bytes():
                sys.exit("The table depends on the number of threads.")
            first = first or cost
            cells = (f"{ours:.1f} ({ours / theirs:.2f})" for ours, theirs in zip(cost, first, strict=True))
            print(f"{names:>5}{threads:>8}" + "".join(f"{cell:>17}" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
