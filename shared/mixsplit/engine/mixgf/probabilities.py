"""MixGF's probabilities for the components of a batch.

The first component gets its single probability, under the high-abundance model. Each later one gets its
conditional probability, under the low-abundance model, on the re-ranked peaks that those before it leave.
Their product stands for the joint probability, unless the exact one is asked for: then the second
component's conditional probability is the joint one over the single one.
"""

from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.fragments import fill_prefixes
from mixsplit.chemistry.limits import MAX_PEPTIDE_LENGTH
from mixsplit.engine.ion_model import HIGH, LOW, table_for
from mixsplit.engine.mixgf.generating import best_to_go, tail_probability
from mixsplit.engine.mixgf.graph import (
    HEAVIEST_PEPTIDE,
    RandomPeptides,
    fill_graph,
    nominal_mass,
    random_peptides,
    step_scores,
)
from mixsplit.engine.mixgf.joint import Graph, joint_tail_probability
from mixsplit.engine.mixgf.prm import NOMINAL_SCALE, Prm, empty_prm, fill_prm
from mixsplit.engine.parameters import Parameters
from mixsplit.library.entries import Entries, Sequences
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import as_int, kernel, lean
from mixsplit.spectra.queries import Accuracy, Queries, query_at

HOPELESS = -3.0
"""MixGF is skipped, for targets and decoys alike, below this log-odds less log(candidates)."""
DOUBTFUL, DOUBTFUL_BUDGET = 2.0, 24
"""Below these log-odds only a very small probability could matter, so only a narrow tail is computed."""
_ANY_BUDGET = 4096
_RARE_RESIDUE = 0.01
"""A peptide with residues outside the alphabet is given at least this probability for each of its own."""
_MOST_JOINT_CELLS = 2**27


class Assigned(NamedTuple):
    """Peptide ions: row ``i`` is component ``ranks[i]`` of ``spectra[i]``. ``owners`` is as in findings."""

    sequences: Sequences
    charges: Array
    spectra: Ints
    ranks: Ints
    owners: Array


class Scoring(NamedTuple):
    """What scoring a peptide needs, with room for its PRM spectrum and graph."""

    model: Floats
    accuracy: Accuracy
    residues: RandomPeptides
    prm: Prm
    level: Floats32
    prefixes: Floats
    node: Array
    gain: Array


def make_scoring(parameters: Parameters, heaviest: float, most_peaks: int) -> Scoring:
    """Return room for peptides up to this mass, and spectra up to this size."""
    residues = random_peptides(parameters.residue_masses, parameters.residue_shares)
    prm = empty_prm(heaviest + MAX_PEPTIDE_LENGTH, most_peaks)
    level, prefixes = np.empty(most_peaks, np.float32), np.empty(MAX_PEPTIDE_LENGTH + 1)
    node, gain = np.empty(len(prm.score), np.int16), np.zeros((len(residues.steps), len(prm.score)), np.int16)
    return Scoring(parameters.ion_model, parameters.accuracy, residues, prm, level, prefixes, node, gain)


def add_probabilities(
    queries: Queries, entries: Entries, components: Array, owners: Array, parameters: Parameters
) -> None:
    """Fill in the MixGF fields of the components; ``entries`` has a row for each."""
    for name in ("mixgf_score", "mixgf_log10_p", "mixgf_log10_joint"):
        components[name] = np.nan
    rows = np.repeat(np.arange(len(entries)), entries.lengths)
    mass = np.bincount(rows, np.abs(parameters.residue_masses)[entries.residues], len(entries))
    odds = components["evidence"] + components["prior"] - np.log(components["candidates"] + 1)
    worthwhile = (
        ((odds > HOPELESS) | (components["is_upstream"] > 0)) & (mass > 0) & (mass < HEAVIEST_PEPTIDE)
    )
    if parameters.mixgf == "off" or not worthwhile.any():
        return
    sizes = mass[worthwhile].max(), np.diff(queries.offsets).max()
    scoring = make_scoring(parameters, *sizes)
    rows = np.flatnonzero(worthwhile)
    budgets = np.where((odds > DOUBTFUL) | (components["is_upstream"] > 0), _ANY_BUDGET, DOUBTFUL_BUDGET)
    spectra, ranks = components["spectrum"].astype(np.int64), components["rank"].astype(np.int64)
    assigned = Assigned(entries.sequences(parameters.residue_masses), entries.charge, spectra, ranks, owners)
    _fill_probabilities(queries, assigned, rows, budgets, scoring, components)

    joint = components["mixgf_log10_joint"]
    joint[:] = components["mixgf_log10_p"]
    for rank in range(1, components["rank"].max() + 1):
        later = np.flatnonzero(components["rank"] == rank)
        joint[later] += joint[later - 1]
        if rank == 1 and parameters.mixgf == "joint":
            second, on_all_peaks = make_scoring(parameters, *sizes), assigned._replace(ranks=0 * ranks)
            for row in later[np.isfinite(joint[later])]:
                exact = _joint_log10_p(queries, on_all_peaks, row - 1, scoring, second)
                if exact is not None:
                    joint[row], components["mixgf_log10_p"][row] = exact, min(exact - joint[row - 1], 0)


@lean
def fill_peptide(query: Queries, assigned: Assigned, row: int, level: Floats32, prefixes: Floats) -> int:
    """Set a row's prefix masses, and the levels that earlier components leave it; return its length."""
    owners = assigned.owners[query.offsets[assigned.spectra[row]] :]
    offsets, residues, masses = assigned.sequences
    for peak in range(len(level)):
        level[peak] = -np.inf if 0 < owners[peak] <= assigned.ranks[row] else query.level[peak]
    fill_prefixes(residues[offsets[row] : offsets[row + 1]], masses, prefixes)
    return as_int(offsets[row + 1] - offsets[row])


@lean
def score_peptide(
    queries: Queries, assigned: Assigned, row: int, role: int, scoring: Scoring
) -> tuple[int, int]:
    """Build a row's graph without the peaks of earlier components; return its peptide's mass and score."""
    query, charge = query_at(queries, assigned.spectra[row]), as_int(assigned.charges[row])
    level = scoring.level[: len(query.mz)]
    prefixes = scoring.prefixes[: fill_peptide(query, assigned, row, level, scoring.prefixes) + 1]
    table = scoring.model[table_for(role, charge, prefixes[-1])]
    empty_site = fill_prm(query, level, table, prefixes[-1], charge, scoring.prm)
    tolerance = scoring.accuracy.tolerance_da + scoring.accuracy.tolerance_ppm * 1e-6 * prefixes[-1] / 2
    scores = step_scores(empty_site, tolerance)
    return nominal_mass(prefixes), fill_graph(
        scoring.prm, prefixes, scoring.residues, scores, scoring.node, scoring.gain
    )


@lean
def _log10_p(tail: float, total: float, length: int) -> float:
    """Return a tail as a share of all peptides of that mass."""
    log_tail = length * np.log10(_RARE_RESIDUE) if tail == 0 else np.log10(tail)
    return float(np.minimum(log_tail - np.log10(total), 0.0))


@kernel
def _fill_probabilities(
    queries: Queries, assigned: Assigned, rows: Ints, budgets: Ints, scoring: Scoring, components: Array
) -> None:
    (steps, _, shares, totals), offsets = scoring.residues, assigned.sequences.offsets
    for row in rows:
        component, role = components[row], as_int(LOW if assigned.ranks[row] else HIGH)
        mass, score = score_peptide(queries, assigned, row, role, scoring)
        length = offsets[row + 1] - offsets[row]
        tail = tail_probability(scoring.gain, steps, shares, mass, score, budgets[row])
        component["mixgf_score"] = score
        component["mixgf_log10_p"] = _log10_p(tail, totals[min(mass, len(totals) - 1)], length)


def _joint_log10_p(
    queries: Queries, assigned: Assigned, first: int, high: Scoring, low: Scoring
) -> float | None:
    """Return the exact joint probability of a row and the next, or None if its table exceeds 1 GiB."""
    graphs, sites, threshold, best, total = [], [], 0, 0, 1.0
    (steps, _, shares, totals), sequences = high.residues, assigned.sequences
    for row, role, scoring in ((first, HIGH, high), (first + 1, LOW, low)):
        residues = sequences.residues[sequences.offsets[row] : sequences.offsets[row + 1]]
        mass, score = score_peptide(queries, assigned, row, role, scoring)
        graphs.append(Graph(scoring.gain, scoring.node, mass))
        sites.append((sequences.masses[residues] * NOMINAL_SCALE + 0.5).astype(np.int64).clip(1).cumsum())
        threshold, total = threshold + score, total * totals[min(mass, len(totals) - 1)]
        best += int(best_to_go(scoring.gain, steps, mass)[0])
    threshold -= int(low.node[np.intersect1d(sites[0], sites[1])].sum())
    if (steps[-1] + 1) ** 2 * (best - threshold) > _MOST_JOINT_CELLS:
        return None
    tail = joint_tail_probability(graphs[0], graphs[1], steps, shares, threshold)
    return _log10_p(tail, total, len(sites[0]) + len(sites[1]))
