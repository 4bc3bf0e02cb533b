"""CPU time to write idXML, against pyopenms in the same run, and for a node to write its INI.

python benchmarks/openms.py
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from mixsplit.chemistry.modifications import parse_peptide
from mixsplit.formats.results.idxml_reader import read_idxml
from mixsplit.formats.results.idxml_writer import Rows, Search, write_idxml
from mixsplit.runtime.skips import Skips

ROWS, META, REPEATS = 30_000, 35, 3


def random_rows():
    """Return rows in which each peptide stands three times, and a quarter of the columns have gaps."""
    random = np.random.default_rng(1)
    texts = ("".join(random.choice(list("ACDEFGHILMNPQSTVWY"), 12)) + "K" for _ in range(ROWS // 3))
    meta = random.random((META, ROWS))
    meta[::4, ::3] = np.nan
    return Rows(
        run=np.zeros(ROWS, np.int64),
        spectrum_reference=[f"controllerType=0 controllerNumber=1 scan={row}" for row in range(ROWS)],
        retention_time=random.uniform(0, 7200, ROWS),
        mz=random.uniform(400, 1200, ROWS),
        peptide=[parse_peptide(text.replace("C", "C[Carbamidomethyl]")) for text in texts] * 3,
        charge=np.full(ROWS, 2),
        proteins=[(f"P{row % 2000}",) for row in range(ROWS)],
        is_decoy=random.random(ROWS) < 0.01,
        score=random.random(ROWS) / 100,
        meta={f"feature_{number}": values for number, values in enumerate(meta)},
    )


def cpu_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def least_time(work, repeats=REPEATS):
    times = []
    for _ in range(repeats):
        start = cpu_time()
        work()
        times.append(cpu_time() - start)
    return min(times)


def main(folder):
    import pyopenms

    rows, path = random_rows(), str(folder / "ours.idXML")
    store, runs, identifications = pyopenms.IdXMLFile(), [], pyopenms.PeptideIdentificationList()
    environment = os.environ | {"OPENMS_DISABLE_UPDATE_CHECK": "ON"}

    def write_ini(tool):
        return least_time(
            lambda: subprocess.run([tool, "-write_ini", folder / "a.ini"], check=True, env=environment)
        )

    write = least_time(lambda: write_idxml(path, rows, Search(runs=["run.mzML"])))
    their_read = least_time(lambda: store.load(path, runs, identifications), 1)
    their_write = least_time(lambda: store.store(str(folder / "theirs.idXML"), runs, identifications), 1)
    table = {
        f"write {ROWS:,} rows of {META} values": (write, their_write),
        "read them": (least_time(lambda: read_idxml(path, Skips()), 1), their_read),
        "-write_ini (peer: IDFilter)": (
            write_ini(Path(sys.executable).with_name("MixSplitSearch")),
            write_ini("IDFilter"),
        ),
    }
    print(f"{'CPU seconds':<34}{'MixSplit':>10}{'OpenMS':>10}{'ratio':>8}")
    for name, (ours, theirs) in table.items():
        print(f"{name:<34}{ours:>10.2f}{theirs:>10.2f}{ours / theirs:>8.2f}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
