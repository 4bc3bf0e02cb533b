"""The size of the report for a large search, and the time to write it, open it and use it.

    python -m benchmarks.report [SPECTRA]

The HEK runs of ``../shared`` are searched, and the experiment is repeated up to SPECTRA (100,000) spectra.
The second case repeats a simulated search in which over half of the spectra are mixtures.
"""

import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from reference_data import reference

import mixsplit
from mixsplit_plugin.report import write_report
from tests.browser import chromium
from tests.experiments import repeated, simulated_search

UNTIL_DRAWN = """
const done = arguments[0];
const painted = () => requestAnimationFrame(() => setTimeout(done));
const wait = () => (document.querySelector("#plot .observed") ? painted() : setTimeout(wait, 50));
wait();
"""
ACTIONS = {
    "sort": "document.querySelector('#spectra-list th:nth-child(2)').click()",
    "search": "const box = document.getElementById('spectra-search'); box.value = 'el';"
    "box.dispatchEvent(new Event('input'))",
    "click": "document.querySelector('#plot svg').replaceChildren();"
    "document.querySelector('#spectra-list tbody tr:nth-child(5)').click()",
}


def page_milliseconds(driver):
    """Return the CPU time that the page's thread has used."""
    metrics = driver.execute_cdp_cmd("Performance.getMetrics", {})["metrics"]
    return 1000 * next(metric["value"] for metric in metrics if metric["name"] == "ThreadTime")


def measure(name, result, count, path):
    large = repeated(result, round(count / result._experiment.spectrum_offsets[-1]))
    start = time.process_time()
    write_report(large, path)
    seconds = time.process_time() - start
    with chromium() as driver:
        driver.execute_cdp_cmd("Performance.enable", {})
        driver.get(path.as_uri())
        marks = [0.0]
        for action in ("", *ACTIONS.values()):
            driver.execute_async_script(f"{action}; {UNTIL_DRAWN}")
            marks.append(page_milliseconds(driver))
        listed = driver.execute_script("return spectra.length")
    times = [later - earlier for earlier, later in pairwise(marks)]
    mixtures = large._census.total("verdicts")[2]
    cells = [name, f"{mixtures:,}", f"{listed:,}", f"{path.stat().st_size / 1e6:.1f}", f"{seconds:.1f}"]
    print("|", " | ".join([*cells, *(f"{milliseconds:.0f}" for milliseconds in times)]), "|")


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    runs, library = (
        sorted(reference("data/hek").glob("*.mzML")),
        reference("data/mixtures/orbitrap/library.msp.gz"),
    )
    with tempfile.TemporaryDirectory() as folder:
        results = {"HEK": mixsplit.search(runs, library), "Simulated": simulated_search(Path(folder))[0]}
        print("| Data | Mixtures | Listed | MB | Write (CPU s) | Open (CPU ms) | Sort | Search | Click |")
        print("|---" * 9 + "|")
        for name, result in results.items():
            measure(name, result, count, Path(folder, f"{name}.html"))


if __name__ == "__main__":
    main()
