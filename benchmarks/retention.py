"""The retention model on peptides that it has not seen, with no prior: its error and its speed.

    python benchmarks/retention.py

The error is the mean absolute one, as a share of the central 99% of the times in the reference data.
"""

import time

import numpy as np
import pandas as pd
from reference_data import reference

from mixsplit.chemistry.peptide import Peptide
from mixsplit.chromatography.retention_model import Peptides, fit_model, predict
from mixsplit.library.alphabet import Alphabet

TESTED = 50_000


def encoded(table):
    return Peptides(*Alphabet().encode([Peptide(sequence) for sequence in table.seq]))


def error(training, unseen, span):
    model = fit_model(encoded(training), training.tr.to_numpy(), Alphabet())
    peptides, start = encoded(unseen), time.process_time()
    predicted = predict(model, peptides, Alphabet())
    return 100 * np.abs(predicted - unseen.tr).mean() / span, time.process_time() - start


def main():
    table = pd.read_csv(reference("data/retention/human.csv.gz"))
    span = np.ptp(np.quantile(table.tr, [0.005, 0.995]))
    draws = [table.sample(frac=1, random_state=seed) for seed in range(1, 6)]
    for size in (200, 2_000, 20_000):
        errors, seconds = np.transpose([error(draw[:size], draw[-TESTED:], span) for draw in draws])
        print(f"from {size:,} peptides: {errors.mean():.2f}% (worst of {len(draws)}: {errors.max():.2f}%)")
    print(f"a million predictions take {seconds.min() * 1e6 / TESTED:.2f} s of CPU time")


if __name__ == "__main__":
    main()
