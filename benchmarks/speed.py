"""Speed and memory of whole processes, against Flash entropy in the same run.

    python benchmarks/speed.py DIR [--scale]

Workloads are written to DIR once, and kept. ``--scale`` adds ten times the queries and ten times the
library, which takes a quarter of an hour and 8 GB of disk. Each quick step is the median of three.
Memory is read from Linux's /proc, a helper process included;
"own" memory leaves out the pages of mapped files.
"""

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from reference_data import reference

MIXSPLIT = Path(sys.executable).with_name("mixsplit")
LIBRARY, QUERIES, OPEN_QUERIES = 200_000, 20_000, 4000


class Cost(NamedTuple):
    seconds: float
    peak_mib: float
    own_mib: float


def memory(pid):
    """Return the peak and the present own memory of a process and its children, in MiB."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0, 0
    found = [re.search(rf"{key}:\s+(\d+)", status) for key in ("VmHWM", "RssAnon")]
    ours = [int(number[1]) / 1024 if number else 0 for number in found]
    return tuple(map(sum, zip(ours, *map(memory, children), strict=True)))


def measure(*words, times=1, **environment):
    """Run mixsplit, and return the cost of its median run."""
    costs, command = [], [MIXSPLIT, *map(str, words)]
    for _ in range(times):
        start, samples = time.perf_counter(), [(0, 0)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env={**os.environ, **environment})
        while process.poll() is None:
            time.sleep(0.02)
            samples.append(memory(process.pid))
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        costs.append(Cost(time.perf_counter() - start, *map(max, zip(*samples, strict=True))))
    return sorted(costs)[times // 2]


def workload(root, entries, queries):
    folder = root / f"{entries}-{queries}"
    if not (folder / "complete").exists():
        script = reference("judge/make_workload.py")
        subprocess.run([sys.executable, script, folder, str(entries), str(queries)], check=True)
        (folder / "complete").touch()
    return folder


def build(folder, times=1):
    return measure("library", "build", folder / "library.msp", "-o", folder / "library.mixlib", times=times)


def search(run, folder, threads=1, window=1, times=1):
    outputs = ["-o", folder / "result.idXML", "--tsv", folder / "result.tsv"]
    options = ["--window", window, "--fragment-tolerance", "0.02Da", "--threads", threads]
    return measure("search", run, "--library", folder / "library.mixlib", *outputs, *options, times=times)


def found(folder):
    """Say how many accepted components are right; the titles hold the truth."""
    with (folder / "result.tsv").open(newline="") as table:
        rows = csv.DictReader(table, delimiter="\t")
        right = [row["sequence"] in re.split("[:+]", row["spectrum_id"]) for row in rows]
    return f"{sum(right):,} right and {len(right) - sum(right):,} wrong"


def show(step, cost, remark=""):
    print(
        f"| {step} | {cost.seconds:.2f} | {cost.peak_mib:.0f} | {cost.own_mib:.0f} | {remark} |", flush=True
    )


def first_spectra(run, count):
    short = run.with_name("first.mgf")
    blocks = islice(run.read_text().split("END IONS\n"), count)
    short.write_text("".join(f"{block}END IONS\n" for block in blocks))
    return short


def small_jobs():
    with tempfile.TemporaryDirectory() as scratch:
        bsa = reference("data/bsa")
        words = ["search", *sorted(bsa.glob("BSA?.mzML.gz")), "--library", bsa / "nist_bsa.msp"]
        words += ["-o", Path(scratch, "bsa.idXML"), "--tsv", Path(scratch, "bsa.tsv")]
        cold, warm = (measure(*words, times=times, MIXSPLIT_CACHE=scratch) for times in (1, 3))
    show("BSA, first use", cold, f"{cold.seconds - warm.seconds:.0f} s to compile")
    show("BSA", warm)
    show("`--help`", measure("--help", times=3))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scale", action="store_true")
    given = parser.parse_args()
    folder = workload(given.folder, LIBRARY, QUERIES)
    flash = json.loads(subprocess.check_output([sys.executable, reference("judge/time_flash.py"), folder]))
    print("| Step | Seconds | Peak MiB | Own MiB | |\n|---|---|---|---|---|")
    print(
        *(f"| Flash entropy, {step} | {flash[f'{step}_s']} | | | |" for step in ("build", "search")), sep="\n"
    )

    built, run = build(folder, times=3), folder / "queries.mgf"
    show("`library build`", built, f"{flash['build_s'] / built.seconds:.1f} times as fast as Flash")
    one = search(run, folder, times=3)
    show(
        "Search, one thread",
        one,
        f"{flash['search_s'] / one.seconds:.1f} times as fast as Flash; {found(folder)}",
    )
    two = search(run, folder, threads=2, times=3)
    show("Search, two threads", two, f"{one.seconds / two.seconds:.2f} times as fast as one")
    wide = search(first_spectra(run, OPEN_QUERIES), folder, window="open")
    show(
        f"`--window open`, {OPEN_QUERIES:,} spectra",
        wide,
        f"{OPEN_QUERIES / wide.seconds:.0f} spectra a second",
    )
    small_jobs()
    if given.scale:
        long_run = workload(given.folder, LIBRARY, 10 * QUERIES) / "queries.mgf"
        longer = search(long_run, folder)
        show(
            "Ten times the queries",
            longer,
            f"{longer.seconds / one.seconds:.1f} times the time; {found(folder)}",
        )
        both = search(long_run, folder, threads=2)
        show("The same, two threads", both, f"{longer.seconds / both.seconds:.2f} times as fast as one")
        large = workload(given.folder, 10 * LIBRARY, QUERIES)
        larger = build(large)
        show("Ten times the library, build", larger, f"{larger.seconds / built.seconds:.1f} times the time")
        larger = search(large / "queries.mgf", large)
        show(
            "Ten times the library, search",
            larger,
            f"{larger.seconds / one.seconds:.1f} times the time; {found(large)}",
        )


if __name__ == "__main__":
    main()
