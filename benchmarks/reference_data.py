"""The reference data, which is not part of a clone. Run this file to list its sources.

It is sought in ``MIXSPLIT_REFERENCE``, or else in the folder ``shared`` beside the clone.
"""

import os
import sys
from pathlib import Path

FOLDER = Path(os.environ.get("MIXSPLIT_REFERENCE") or Path(__file__).resolve().parents[2] / "shared")
SOURCES = {
    "data/bsa/nist_bsa.msp": "NIST's BSA consensus library, from the HUPO-PSI/mzSpecLib repository",
    "data/bsa": "OpenMS's example runs of BSA with OMSSA results (BSD-3-Clause), and NIST's BSA library",
    "data/hek": "slices of HEK293 runs from smith-chem-wisc/MetaMorpheus (MIT), searched with Comet 2019.01",
    "data/fasta": "Swiss-Prot, from UniProt (CC BY 4.0), and the contaminants of OpenMS's examples",
    "data/mixtures/iontrap": "sums of spectra from PRIDE Cluster (PRIDE-Utilities/jmzReader, MIT) and NIST",
    "data/mixtures/orbitrap": "sums of spectra of the HEK runs, with entries from MassIVE-KB and others",
    "data/mixtures": "sums of spectra from PRIDE Cluster, NIST, MassIVE-KB and the HEK runs",
    "data/pairs": "the doubly charged spectra of NIST's BSA library, shuffled and without their labels",
    "data/dia/hela": "a HeLa run from searlelab/MSRawJava (Apache-2.0)",
    "data/dia/ecoli": "the E. coli test data of Pioneer.jl (AGPL-3.0)",
    "data/dia": "test data of searlelab/MSRawJava (Apache-2.0) and Pioneer.jl (AGPL-3.0)",
    "data/retention": "the example data of compomics/DeepLC (Apache-2.0)",
    "data/formats": "test data of mzSpecLib, ms2ml, elfragmentador, MS2PIP, MS2Rescore, Crux, MetaMorpheus, "
    "Galaxy-P and OpenMS",
    "judge": "the scoring and simulation scripts that go with the data, which are not published",
}
"""What lies at each path, or at those that begin so. The first that fits counts."""


def reference(relative, folder=FOLDER):
    """Return a path such as ``data/bsa`` in the reference data, or end with one line on where it is from."""
    if (path := Path(folder, relative)).exists():
        return path
    source = next((text for start, text in SOURCES.items() if relative.startswith(start)), "reference data")
    sys.exit(f"{path} is absent. Its source: {source}. benchmarks/quick.py needs no data.")


if __name__ == "__main__":
    for start, text in SOURCES.items():
        print(f"{start:<24}{text}")
