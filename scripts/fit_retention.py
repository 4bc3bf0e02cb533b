"""Fit the built-in retention prior, and write it into the package.

    python scripts/fit_retention.py ../shared/data/retention/human.csv.gz

The table has unmodified peptides in the column `seq`, and their times in `tr`.
"""

import json
import sys

import numpy as np
import pandas as pd

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chromatography.retention_model import PRIOR_FILE, Peptides, fit_model, to_json
from mixsplit.library.alphabet import Alphabet

SOURCE = "Fitted by scripts/fit_retention.py to example data of DeepLC (compomics/DeepLC, Apache-2.0)"


def main(path):
    table, alphabet = pd.read_csv(path), Alphabet()
    low, high = np.quantile(table.tr, [0.005, 0.995])
    peptides = Peptides(*alphabet.encode([Peptide(sequence) for sequence in table.seq]))
    model = fit_model(peptides, (table.tr.to_numpy() - low) / (high - low), alphabet)
    PRIOR_FILE.write_text(json.dumps({"source": SOURCE, **to_json(model)}, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
