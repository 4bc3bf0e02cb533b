"""The size of the report for a large search, and the time to write it, open it and use it.

    python -m benchmarks.report [SPECTRA]

The HEK runs of ``../shared`` are searched, and the outcome is repeated up to SPECTRA (100,000) spectra.
The second case repeats a simulated search in which over half of the spectra are mixtures.
"""

import sys
import tempfile
import time
from pathlib import Path

import mixsplit
from mixsplit_plugin.report import write_report
from tests.browser import chromium
from tests.outcomes import simulated_search, tiled
from tests.support import reference

UNTIL_DRAWN = """
const done = arguments[0];
const wait = () => (document.querySelector("#plot .observed") ? done(performance.now()) : setTimeout(wait));
wait();
"""
ACTIONS = {
    "sort": "document.querySelector('#spectra-list th:nth-child(2)').click()",
    "search": "const box = document.getElementById('spectra-search'); box.value = 'el';"
    "box.dispatchEvent(new Event('input'))",
    "click": "document.querySelector('#plot svg').replaceChildren();"
    "document.querySelector('#spectra-list tbody tr:nth-child(5)').click()",
}


def measure(name, result, count, path, driver):
    large = mixsplit.SearchResult(tiled(result._outcome, count))
    start = time.process_time()
    write_report(large, path)
    seconds = time.process_time() - start
    driver.get(path.as_uri())
    times = [driver.execute_async_script(UNTIL_DRAWN)]
    listed = driver.execute_script("return spectra.length")
    for action in ACTIONS.values():
        start = driver.execute_script("return performance.now()")
        times.append(driver.execute_async_script(f"{action}; {UNTIL_DRAWN}") - start)
    mixtures = (large._outcome.verdicts == 2).sum()
    cells = [name, f"{mixtures:,}", f"{listed:,}", f"{path.stat().st_size / 1e6:.1f}", f"{seconds:.1f}"]
    print("|", " | ".join([*cells, *(f"{milliseconds:.0f}" for milliseconds in times)]), "|")


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    runs, library = (
        sorted(reference("data/hek").glob("*.mzML")),
        reference("data/mixtures/orbitrap/library.msp.gz"),
    )
    with tempfile.TemporaryDirectory() as folder, chromium() as driver:
        results = {"HEK": mixsplit.search(runs, library), "Simulated": simulated_search(Path(folder))[0]}
        print("| Data | Mixtures | Listed | MB | Write (CPU s) | Open (ms) | Sort | Search | Click |")
        print("|---" * 9 + "|")
        for name, result in results.items():
            measure(name, result, count, Path(folder, f"{name}.html"), driver)


if __name__ == "__main__":
    main()
