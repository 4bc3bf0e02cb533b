"""The experiments of the M-SPLIT paper, on the two mixture sets.

    python benchmarks/msplit.py

It uses the product's filter, matching and pair search alone, without evidence, MixGF or decoys, and with the
paper's 500 candidates. The data is read from ../shared.
"""

import csv
import tempfile
from pathlib import Path

import numpy as np
from reference_data import reference

import mixsplit
from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.engine.mixture.filter import BY_PROJECTED_COSINE, filter_shard
from mixsplit.engine.mixture.matching import match_candidates
from mixsplit.engine.mixture.pairs import best_pairs
from mixsplit.library.shards import SpectrumShard, cut_shards
from mixsplit.library.store import open_library
from mixsplit.run.bundle import Searcher
from mixsplit.run.loading import load_run
from mixsplit.run.probing import accuracy_of
from mixsplit.runtime.execution import LocalExecutor
from mixsplit.spectra.queries import prepare_queries

TOLERANCES = {"iontrap": Tolerance(da=0.5), "orbitrap": Tolerance(da=0.02)}
LEVELS = ("1", "0.5", "0.2", "0.1")


def load(name, **changes):
    """Return a set's target entries, their sequences, its spectra with their truth, and the parameters."""
    folder, settings = reference(f"data/mixtures/{name}"), mixsplit.SearchSettings(window="open", **changes)
    with tempfile.TemporaryDirectory() as scratch:
        mixsplit.build_library(folder / "library.msp.gz", path := Path(scratch, "library.mixlib"))
        library = open_library(path)
        table = library.shard(0).table
    targets, alphabet = table.take(np.flatnonzero(~table.is_decoy)), library.alphabet
    peptides = alphabet.decode(targets.residue_offsets, targets.residues)
    run = load_run(folder / "queries.mgf.gz", settings)
    with (folder / "truth.tsv").open() as file:
        truth = {row["spectrum_id"]: row for row in csv.DictReader(file, delimiter="\t")}
    parameters = (
        Searcher(library, alphabet, settings, LocalExecutor())
        .starting_parameters()
        .changed(accuracy=accuracy_of(TOLERANCES[name]))
    )
    sequences = np.array([peptide.sequence.replace("I", "L") for peptide in peptides])
    titles = run.contents.labels.native_ids(np.arange(len(run.spectra)))
    return targets, sequences, run.spectra, [truth[title] for title in titles], parameters


def ranked(spectra, targets, parameters):
    """Return the queries, and their candidates in falling projected cosine."""
    queries = prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, parameters.accuracy)
    shard = SpectrumShard(cut_shards(targets.precursor_mz, 1)[0], targets, len(parameters.residue_masses))
    lists = filter_shard(spectra, queries, shard, parameters, own_rows_only=True)
    order = np.argsort(-lists.scores[:, BY_PROJECTED_COSINE], axis=1)
    return queries, np.take_along_axis(lists.rows[:, BY_PROJECTED_COSINE], order, 1)


def iterative(spectra, targets, parameters, by_cosine):
    """Return the best entry, and the best once its peaks are removed: by projected cosine, or by cosine."""
    found = []
    for _ in range(2):
        queries, candidates = ranked(spectra, targets, parameters)
        matches = match_candidates(queries, targets.fragments, candidates)
        slots = matches.cosine.argmax(axis=1) * by_cosine
        found.append(candidates[np.arange(len(slots)), slots])
        kept = np.ones(len(spectra.mz), bool)
        for spectrum, slot in enumerate(slots):
            hits = matches.hit[spectrum, slot, : matches.hit_count[spectrum, slot]]
            kept[spectra.peak_offsets[spectrum] + matches.peak[spectrum, slot, hits]] = False
        offsets = np.r_[0, np.cumsum(kept)][spectra.peak_offsets]
        left = {"mz": spectra.mz[kept], "intensity": spectra.intensity[kept], "peak_offsets": offsets}
        spectra = spectra.of(**{**spectra.arrays(), **left})
    return found


def experiment(targets, sequences, spectra, cases, parameters):
    """Return one column of the table."""
    queries, candidates = ranked(spectra, targets, parameters)
    matches = match_candidates(queries, targets.fragments, candidates)
    pairs = best_pairs(queries, targets.fragments, targets.sequences(parameters.residue_masses), matches)
    rows = np.arange(len(cases))
    a, b = (np.array([case[which].replace("I", "L") for case in cases]) for which in ("first", "second"))
    first, second = (candidates[rows, pairs[which]] for which in ("first", "second"))

    def right(one, other):
        one, other = sequences[one], sequences[other]
        return ((one == a) & (other == b)) | ((one == b) & (other == a))

    def errors(estimate):
        # The estimates compare ion currents; the truth compares Euclidean norms.
        norms = np.sqrt(np.add.reduceat(targets.peak_weight**4, targets.peak_offsets[:-1]))
        logs = np.log2(estimate.clip(1e-6) * norms[second] / norms[first]) * np.where(
            sequences[first] == a, 1, -1
        )
        logs = logs[right(first, second)] - np.log2(float(cases[0]["alpha"]))
        return f"{logs.mean():+.2f} ({logs.std():.2f})"

    listed = np.where(candidates >= 0, sequences[candidates], "")
    ranks = [
        np.where((listed == true[:, None]).any(1), (listed == true[:, None]).argmax(1) + 1, 501)
        for true in (a, b)
    ]
    worst = np.maximum(*ranks)
    in_turn = [right(*iterative(spectra, targets, parameters, by_cosine)) for by_cosine in (False, True)]
    return {
        "right pair, branch and bound (%)": f"{100 * right(first, second).mean():.1f}",
        "right pair, iterative by projected cosine (%)": f"{100 * in_turn[0].mean():.1f}",
        "right pair, iterative by cosine (%)": f"{100 * in_turn[1].mean():.1f}",
        "log2 alpha error, optimal cosine": errors(pairs["alpha_cosine"]),
        "log2 alpha error, residual": errors(pairs["alpha_residual"]),
        "both in the filter's top 10 / 32 / 500 (%)": " / ".join(
            f"{100 * (worst <= k).mean():.0f}" for k in (10, 32, 500)
        ),
        "pairs evaluated, median / most": f"{np.median(pairs['evaluated']):.0f} / {pairs['evaluated'].max()}",
    }


def main():
    for name in TOLERANCES:
        targets, sequences, spectra, truth, parameters = load(name, candidates=500)
        columns = []
        for level in LEVELS:
            rows = np.flatnonzero([case["kind"] == "pair" and case["alpha"] == level for case in truth])
            columns.append(
                experiment(targets, sequences, spectra.take(rows), [truth[r] for r in rows], parameters)
            )
        print(f"\n| {name}, {len(targets):,} targets | alpha {' | '.join(LEVELS)} |\n|---|---|---|---|---|")
        for measure in columns[0]:
            print(f"| {measure} | {' | '.join(column[measure] for column in columns)} |")


if __name__ == "__main__":
    main()
