"""True error of an open search when the library holds relatives in place of some peptides that are there.

    python benchmarks/relatives.py [NAME=VALUE ...]

In each mixture set's library, every tenth peptide of the spectra gets another residue at its start, in its
middle or at its end, and its peaks move with their ions. A ragged or a modified form moves the same ions.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import SETS
from reference_data import reference

import mixsplit
from mixsplit.chemistry.peptide import Peptide
from mixsplit.formats.libraries.msp import write_msp
from mixsplit.library.decoys import decoy_entries
from mixsplit.library.store import open_library

EVERY = 10
PLACES = ("start", "middle", "end")


def plant(folder, scratch):
    """Write the changed library, and return it with the place of the change in each planted sequence."""
    mixsplit.build_library(folder / "library.msp.gz", built := Path(scratch, "plain.mixlib"))
    library, truth = open_library(built), pd.read_csv(folder / "truth.tsv", sep="\t")
    alphabet, table = library.alphabet, library.shard(0).table
    table = table.take(np.flatnonzero(~table.is_decoy))
    present = sorted({name.replace("I", "L") for name in truth.second.dropna()})[::EVERY]
    residues, changed = table.residues.copy(), {}
    for row, peptide in enumerate(alphabet.decode(table.residue_offsets, table.residues)):
        if peptide and (name := peptide.sequence.replace("I", "L")) in present:
            changed[row] = place = present.index(name) % len(PLACES)
            site = place * (len(name) - 1) // 2
            residues[table.residue_offsets[row] + site] = alphabet.code(Peptide("YH"[name[site] == "Y"]))
    moved = replace(decoy_entries(table, residues, alphabet.masses), is_decoy=table.is_decoy)
    entries, planted = list(table.records(alphabet)), {}
    for row, entry in enumerate(moved.records(alphabet)):
        if row in changed:
            entries[row] = replace(entry, precursor_mz=entry.peptide.mz(entry.charge), proteins=())
            planted[entry.peptide.sequence] = PLACES[changed[row]]
    with (path := Path(scratch, "planted.msp")).open("w", encoding="utf-8") as out:
        write_msp(out, entries, "planted relatives")
    return path, planted


def main(words):
    changes = {name: json.loads(value) for name, value in (word.split("=") for word in words)}
    settings = mixsplit.SearchSettings(**{"window": "open", **changes})
    print(f"| Set | Components | Accepted | Planted relatives | {' | '.join(PLACES)} |\n{'|---' * 7}|")
    for name in SETS:
        folder = reference(f"data/mixtures/{name}")
        with tempfile.TemporaryDirectory() as scratch:
            library, planted = plant(folder, scratch)
            found = mixsplit.search(folder / "queries.mgf.gz", library, settings=settings).to_pandas()
        for kind, rows in found.groupby(np.where(found.component == 1, "first", "later")):
            places = rows.sequence.map(planted)
            counts = " | ".join(str((places == place).sum()) for place in PLACES)
            print(f"| {name} | {kind} | {len(rows)} | {places.notna().mean():.1%} | {counts} |")


if __name__ == "__main__":
    main(sys.argv[1:])
