"""Time the library readers, against pyteomics reading the same spectra as MGF.

python benchmarks/read_libraries.py LIBRARY [ENTRIES]

The first ENTRIES (20,000) of LIBRARY are written out in each text format and read back.
"""

import sys
import time
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

from pyteomics import mgf

from mixsplit.formats.libraries.peak_block import peak_lines
from mixsplit.formats.libraries.registry import export_library, read_library
from mixsplit.runtime.skips import Skips


def write_mgf(path, entries):
    with path.open("w") as out:
        for entry in entries:
            out.write(f"BEGIN IONS\nPEPMASS={entry.precursor_mz}\nCHARGE={entry.charge}+\n")
            out.write(f"SEQ={entry.peptide.proforma}\n{peak_lines(entry.peaks)}END IONS\n")


def write_table(path, entries):
    with path.open("w") as out:
        out.write("ModifiedPeptide\tPrecursorCharge\tPrecursorMz\tProductMz\tLibraryIntensity\n")
        for entry in entries:
            ion = f"{entry.peptide.proforma}\t{entry.charge}\t{entry.precursor_mz}\t"
            out.writelines(ion + line for line in peak_lines(entry.peaks).splitlines(keepends=True))


def microseconds_per_entry(read):
    """Return the best CPU time of three passes."""
    times = []
    for _ in range(3):
        start = time.process_time()
        count = sum(1 for _ in read())
        times.append(1e6 * (time.process_time() - start) / count)
    return min(times)


def main(library, count="20000"):
    entries = [entry for entry in islice(read_library(library, Skips()), int(count)) if entry.peptide]
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"library.{suffix}") for suffix in ("msp", "mzSpecLib.txt", "mgf", "tsv")]
        export_library(paths[0], entries, "a benchmark")
        export_library(paths[1], entries, "a benchmark")
        write_mgf(paths[2], entries)
        write_table(paths[3], entries)
        peer = microseconds_per_entry(lambda: mgf.MGF(str(paths[2])))
        print(
            f"{'reader':<24}{'µs per entry':>14}{'speed-up':>10}\n{'pyteomics, mgf':<24}{peer:14.0f}{1:10.1f}"
        )
        for path in paths:
            own = microseconds_per_entry(lambda path=path: read_library(path, Skips()))
            print(f"{'MixSplit, ' + path.name.partition('.')[2]:<24}{own:14.0f}{peer / own:10.1f}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
