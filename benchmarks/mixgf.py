"""How well MixGF's probabilities are calibrated, and how the product compares with the joint probability.

    python -m benchmarks.mixgf

Calibration: random peptides are scored on real spectra, and the share that reaches each p-value is counted.
Each peptide is drawn freely, so it has its own accurate mass, PRM spectrum and generating function.
"""

import time

import numpy as np
from reference_data import reference
from scipy import stats

from benchmarks.msplit import TOLERANCES, load, ranked
from mixsplit.engine.mixgf.generating import tail_probability
from mixsplit.engine.mixgf.probabilities import Assigned, make_scoring, score_peptide
from mixsplit.engine.tasks import Batch, split_spectra
from mixsplit.library.entries import Entries, Sequences

LEVELS = (0.1, 0.01, 0.001)
SPECTRA, PEPTIDES_EACH, PAIRS = 40, 300, 40


def find(spectra, targets, parameters):
    queries, candidates = ranked(spectra, targets, parameters)
    batch = Batch(spectra, parameters, Entries.of(), np.empty(0, int))
    return queries, split_spectra(batch, queries, targets, candidates, np.full(len(spectra), len(targets)))


def calibration(rng, queries, owners, parameters, earlier):
    """Return the share of random peptides at or below each level, over that level."""
    scoring, p_values = make_scoring(parameters, 4000.0, 4000), []
    steps, _, shares, totals = scoring.residues
    masses = parameters.residue_masses
    for spectrum in np.repeat(np.arange(SPECTRA), PEPTIDES_EACH).tolist():
        residues = rng.choice(len(masses), 60, p=parameters.residue_shares).astype(np.uint16)
        # A peptide ends at the first residue that takes it past a random mass.
        residues = residues[: np.searchsorted(np.cumsum(masses[residues]), rng.uniform(900, 1700)) + 1]
        sequences = Sequences(np.array([0, len(residues)]), residues, masses)
        assigned = Assigned(sequences, np.uint8([2]), np.array([spectrum]), np.array([earlier]), owners)
        mass, score = score_peptide(queries, assigned, 0, earlier, scoring)
        p_values.append(tail_probability(scoring.gain, steps, shares, mass, score, 4096) / totals[mass])
    return " | ".join(f"{np.mean(np.array(p_values) <= level) / level:.2f}" for level in LEVELS)


def main():
    reference("data/mixtures")
    rng, comparisons = np.random.default_rng(1), []
    print(f"| observed / expected share at p <= | {' | '.join(map(str, LEVELS))} |\n|---|---|---|---|")
    for name in TOLERANCES:
        targets, _, spectra, truth, parameters = load(name, max_peptides=2)
        pairs = spectra.take(
            np.flatnonzero([case["kind"] == "pair" for case in truth])[: max(SPECTRA, PAIRS)]
        )
        queries, found = find(pairs, targets, parameters)
        for earlier, kind in enumerate(("single", "conditional")):
            print(f"| {name}, {kind} | {calibration(rng, queries, found.owners, parameters, earlier)} |")

        joint, seconds = [], []
        for way in ("product", "joint"):
            start = time.process_time()
            components = find(pairs, targets, parameters.changed(mixgf=way))[1].components
            seconds.append(time.process_time() - start)
            joint.append(components["mixgf_log10_joint"][components["rank"] == 1])
        product, exact = np.array(joint)[:, np.isfinite(joint[0])]
        comparisons.append(
            f"| {name} | {len(exact)} | {np.median(exact):.1f} | {np.mean(product - exact):+.1f} "
            f"({np.std(product - exact):.1f}) | {stats.spearmanr(product, exact)[0]:.2f} "
            f"| {seconds[1] / seconds[0]:.0f} |"
        )
    print(
        "\n| | pairs | median log10 joint | log10 product/joint, mean (sd) | rank correlation | time ratio |"
    )
    print("|---|---|---|---|---|---|", *comparisons, sep="\n")


if __name__ == "__main__":
    main()
