"""The speed of a library search, against Flash entropy search in the same run. It needs no data.

    python benchmarks/quick.py [ENTRIES [SPECTRA]]

The library (20,000 entries) and the run (4,000 spectra) are simulated, so the counts of right answers only
show that both programs did their work. Times are CPU seconds on one thread, after a small search that
compiles. MixSplit's include reading its files, decoys, calibration and error rates. Flash is handed arrays,
searches the same precursor windows, and gives one best match for each spectrum.
"""

import argparse
import time
from bisect import bisect
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from ms_entropy import FlashEntropySearch

import mixsplit
from mixsplit.example import msp_entry, simulate_ion, simulate_mixture, simulate_peaks
from mixsplit.formats.runs.mgf import write_mgf
from mixsplit.spectra.spectrum import Spectrum

HALF_WINDOW, TOLERANCE = 2.0, 0.02


def simulate(entries, spectra):
    """Return the library's ions, and each spectrum with the sequences that it holds."""
    rng = np.random.default_rng(1)
    ions = sorted(
        (simulate_ion(rng, f"P{number // 12}") for number in range(entries)), key=lambda ion: ion.mz
    )
    masses, run, truth = [ion.mz for ion in ions], [], []
    for index in range(spectra):
        centre = masses[rng.integers(entries)]
        mixture = simulate_mixture(rng, ions[bisect(masses, centre - 0.5) : bisect(masses, centre + 0.5)])
        run.append(Spectrum(f"scan={index + 1}", index, simulate_peaks(rng, mixture), mixture[0][0].mz))
        truth.append({ion.peptide.sequence for ion, _ in mixture})
    return ions, run, truth


def timed(step):
    start = time.process_time()
    result = step()
    return time.process_time() - start, result


def ours(ions, run):
    """Return the seconds to build and to search, and each match as its spectrum's index and a sequence."""
    settings = mixsplit.SearchSettings(window=str(HALF_WINDOW), fragment_tolerance=f"{TOLERANCE}Da")
    with TemporaryDirectory() as folder:
        source, library, spectra = (Path(folder, name) for name in ("all.msp", "all.mixlib", "run.mgf"))
        source.write_text("".join(map(msp_entry, ions)), encoding="utf-8")
        write_mgf(spectra, run, [])
        building, _ = timed(lambda: mixsplit.build_library(source, library))
        searching, result = timed(lambda: mixsplit.search(spectra, library, settings=settings, threads=1))
        table = result.to_pandas()
    return building, searching, list(zip(table.spectrum_index, table.sequence, strict=True))


def flash(ions, run):
    """Return the same for Flash entropy search."""
    index = FlashEntropySearch(max_ms2_tolerance_in_da=TOLERANCE)
    entries = [{"precursor_mz": ion.mz, "peaks": np.c_[ion.peaks], "ion": ion} for ion in ions]
    building, entries = timed(lambda: index.build_index(entries, min_ms2_difference_in_da=2.1 * TOLERANCE))

    def best(spectrum):
        peaks, mz = np.c_[spectrum.peaks], spectrum.precursor_mz
        scores = index.search(mz, peaks, HALF_WINDOW, TOLERANCE, method="identity")["identity_search"]
        return spectrum.index, entries[np.argmax(scores)]["ion"].peptide.sequence

    return building, *timed(lambda: list(map(best, run)))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("entries", type=int, nargs="?", default=20_000)
    parser.add_argument("spectra", type=int, nargs="?", default=4000)
    given = parser.parse_args()
    ours(*simulate(500, 300)[:2])
    ions, run, truth = simulate(given.entries, given.spectra)
    print(
        f"{len(run):,} simulated spectra hold {sum(map(len, truth)):,} peptides of {len(ions):,} entries.\n"
    )
    print("| | Build (s) | Search (s) | Right | Wrong |\n|---|---|---|---|---|")
    seconds = []
    for name, program in {"MixSplit": ours, "Flash entropy": flash}.items():
        building, searching, matches = program(ions, run)
        right = sum(sequence in truth[index] for index, sequence in matches)
        print(f"| {name} | {building:.2f} | {searching:.2f} | {right:,} | {len(matches) - right:,} |")
        seconds.append(searching)
    print(f"\nMixSplit's search takes {seconds[0] / seconds[1]:.2f} times the time of Flash's.")


if __name__ == "__main__":
    main()
