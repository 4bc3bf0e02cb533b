"""CPU time and memory of the run readers, beside their peers, and the cost of refusing oversized input.

    python benchmarks/reading.py WORKLOAD

WORKLOAD is the folder written by the reference data's ``judge/make_workload.py WORKLOAD 200000 20000``.
Each case runs in a fresh process. Times leave out imports and the loading of kernels; memory is the
peak of the whole process.
"""

import argparse
import gzip
import multiprocessing
import resource
import tempfile
import time
from functools import partial
from pathlib import Path

from reference_data import reference

BSA = sorted(reference("data/bsa").glob("BSA?.mzML.gz"))
TINY_MGF = "BEGIN IONS\n100.5 1\nEND IONS\n"


def mixsplit(folder):
    from mixsplit.errors import InputError
    from mixsplit.formats.runs.registry import read_run
    from mixsplit.runtime.skips import Skips

    def count(path):
        try:
            return sum(1 for _ in read_run(path, Skips()))
        except InputError as error:
            if "the limit" not in error.cause:
                raise
            return 0

    count(folder / "tiny.mgf")
    return count


def pyteomics(_):
    from pyteomics import mgf

    return lambda path: sum(1 for _ in mgf.MGF(str(path)))


def pyopenms(_):
    import pyopenms

    def count(path):
        experiment = pyopenms.MSExperiment()
        pyopenms.MzMLFile().load(str(path), experiment)
        return sum(len(scan.get_peaks()[0]) > 0 for scan in experiment if scan.getMSLevel() == 2)

    return count


def measure(reader, paths, folder, repeats):
    count, seconds = reader(folder), []
    for _ in range(repeats):
        start = time.process_time()
        spectra = sum(map(count, paths))
        seconds.append(time.process_time() - start)
    return spectra, min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def write_repeated(path, head, body, times, tail=b""):
    with (partial(gzip.open, compresslevel=6) if path.suffix == ".gz" else open)(path, "wb") as out:
        out.writelines([head, *[body] * times, tail])
    return [path]


def cases(queries, folder):
    """Yield each case's name, its readers, its files and how often to time it."""
    yield "Workload MGF", (mixsplit, pyteomics), [queries], 3
    yield "Three BSA runs, mzML.gz", (mixsplit, pyopenms), BSA, 3
    yield "Four HEK runs, mzML", (mixsplit, pyopenms), sorted(reference("data/hek").glob("hek?.mzML")), 3
    big = folder / "big"
    yield "Workload MGF, 10 times over", (mixsplit,), write_repeated(big, b"", queries.read_bytes(), 10), 1
    xml = gzip.decompress(BSA[0].read_bytes())
    start, end = xml.index(b"<spectrum "), xml.index(b"</spectrumList>")
    yield (
        "BSA1, 40 times over",
        (mixsplit,),
        write_repeated(big, xml[:start], xml[start:end], 40, xml[end:]),
        1,
    )
    for name, path, head, body in [
        ("one 512 MiB line", big, b"BEGIN IONS\n", b"1"),
        ("one 512 MiB spectrum", big, b"BEGIN IONS\n", b"100.5 1\n"),
        ("gzip of 512 MiB of blanks", folder / "big.gz", b"<mzML>", b" "),
    ]:
        yield f"Refused: {name}", (mixsplit,), write_repeated(path, head, body * (2**20 // len(body)), 512), 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("workload", type=Path)
    queries = parser.parse_args().workload / "queries.mgf"
    print("| Input | Reader | MS2 spectra | CPU s | Times MixSplit's | Peak MiB |\n|---|---|--:|--:|--:|--:|")
    context = multiprocessing.get_context("forkserver")
    with tempfile.TemporaryDirectory() as name, context.Pool(1, maxtasksperchild=1) as pool:
        folder = Path(name)
        (folder / "tiny.mgf").write_text(TINY_MGF)
        pool.apply(measure, (mixsplit, BSA[:1], folder, 1))  # compiles, if need be
        for case, readers, paths, repeats in cases(queries, folder):
            results = [pool.apply(measure, (reader, paths, folder, repeats)) for reader in readers]
            for reader, (spectra, seconds, memory) in zip(readers, results, strict=True):
                cells = f"{spectra:,} | {seconds:.2f} | {seconds / results[0][1]:.1f} | {memory:.0f}"
                print(f"| {case} | {reader.__name__} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
