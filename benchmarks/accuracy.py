"""Sensitivity and true error on the mixture sets, and the BSA count over five decoy draws.

    python benchmarks/accuracy.py [NAME=VALUE ...]

Settings may be changed as in ``count_relatives=false``. The data and the scorer are read from ../shared.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import mixsplit

REFERENCE = Path(__file__).resolve().parents[2] / "shared"
SETS = ("iontrap", "orbitrap")


def score_set(name, **changes):
    """Return the scorer's figures for an open search of one set."""
    folder = REFERENCE / "data/mixtures" / name
    settings = mixsplit.SearchSettings(**{"window": "open", "fdr": 1, **changes})
    result = mixsplit.search(folder / "queries.mgf.gz", folder / "library.msp.gz", settings=settings)
    with tempfile.TemporaryDirectory() as scratch:
        result.write_tsv(table := Path(scratch, "result.tsv"))
        scorer = [sys.executable, REFERENCE / "judge/score_mixtures.py", folder / "truth.tsv", table]
        return json.loads(subprocess.check_output(scorer))


def bsa_count(seed, **changes):
    """Return the number of first components at q <= 0.01 in the three BSA runs."""
    folder = REFERENCE / "data/bsa"
    settings = mixsplit.SearchSettings(seed=seed, **changes)
    result = mixsplit.search(sorted(folder.glob("BSA?.mzML.gz")), folder / "nist_bsa.msp", settings=settings)
    return int((result.to_pandas().component == 1).sum())


def main(words):
    changes = {name: json.loads(value) for name, value in (word.split("=") for word in words)}
    for name in SETS:
        figures = score_set(name, **changes)
        print(f"\n| {name} | {' | '.join(figures['both'])} |\n|---|{'---|' * len(figures['both'])}")
        for row in ("top_pair", "both"):
            print(f"| {row} | {' | '.join(map(str, figures[row].values()))} |")
        errors = [f"{mean:+.2f} ({spread:.2f})" for mean, spread in figures["alpha_log2"].values()]
        print(f"| alpha_log2 mean (sd) | {' | '.join(errors)} | | |\n")
        print(
            ", ".join(f"{key} {figures[key]}" for key in ("single", "false_first", "false_later", "unjudged"))
        )
    counts = [bsa_count(seed, **changes) for seed in range(1, 6)]
    print(f"\nBSA first components, seeds 1 to 5: {counts}, median {statistics.median(counts)}")


if __name__ == "__main__":
    main(sys.argv[1:])
