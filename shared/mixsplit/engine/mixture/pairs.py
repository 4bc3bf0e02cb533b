"""M-SPLIT's pair search: the two entries whose sum is most like the spectrum (Wang et al. 2010).

All vectors hold square-root intensities at unit norm. Equation numbers are the paper's.
"""

import numpy as np

from mixsplit.engine.mixture.matching import Matches
from mixsplit.library.entries import Fragments, Sequences
from mixsplit.runtime.arrays import Array, Floats, Floats32, Ints
from mixsplit.runtime.compiled import lean
from mixsplit.spectra.queries import Queries

NEAR_IDENTICAL = 0.9
"""Two entries with a larger dot product are one spectrum, not a mixture."""

PAIR = np.dtype(
    [
        ("first", "<i8"),  # slots; -1 where there is none
        ("second", "<i8"),
        ("cosine", "<f8"),
        ("p", "<f8"),  # P, the better of the two single cosines
        ("delta", "<f8"),  # what the pair gains over P
        ("alpha_cosine", "<f8"),  # both estimates are on the raw scale, with A and B at equal ion current
        ("alpha_residual", "<f8"),
        ("evaluated", "<i8"),
    ]
)


def best_pairs(queries: Queries, fragments: Fragments, sequences: Sequences, matches: Matches) -> Array:
    """Return each spectrum's `PAIR`: exactly the best over its candidates."""
    # With each slot in the last bits of its cosine, a plain sort orders them, the earlier of equals first.
    slots = np.arange(matches.cosine.shape[1])
    order = np.sort(-(matches.cosine.view(np.int64) >> 16) << 16 | slots, axis=1) & 2**16 - 1
    pairs = np.zeros(len(order), PAIR)
    dense = np.zeros(np.diff(queries.offsets).max(initial=0))
    _branch_and_bound(fragments, sequences, matches, order, dense, pairs)
    _describe_pairs(queries.offsets, queries.weight, matches, pairs)
    return pairs


@lean
def same_peptide(sequences: Sequences, one: int, other: int) -> bool:
    """Tell whether two entries have the same residue masses, whatever their charges; I equals L."""
    a, b = sequences.offsets[one], sequences.offsets[other]
    length = sequences.offsets[one + 1] - a
    if length == 0 or length != sequences.offsets[other + 1] - b:
        return one == other
    for site in range(length):
        ours, theirs = sequences.residues[a + site], sequences.residues[b + site]
        if abs(sequences.masses[ours] - sequences.masses[theirs]) > 1e-3:
            return False
    return True


@lean
def optimal_alpha(ma: float, mb: float, ab: float) -> float:
    """Return the alpha >= 0 that maximises ``cos(M, A + alpha B)``, given ``M.A >= M.B`` (eq. 5)."""
    return max(mb - ma * ab, 0.0) / (ma - ab * mb)


@lean
def pair_cosine(ma: float, mb: float, ab: float, alpha: float) -> float:
    """Return ``cos(M, A + alpha B)``."""
    return float((ma + alpha * mb) / np.sqrt(1 + 2 * alpha * ab + alpha * alpha))


@lean
def _branch_and_bound(
    fragments: Fragments, sequences: Sequences, matches: Matches, orders: Ints, dense: Floats, pairs: Array
) -> None:
    """Pair candidates in falling cosine until ``sqrt((M.A)^2 + (M.B)^2)`` cannot beat the best pair.

    That bound holds for any alpha (supplement, eq. 28). ``dense`` holds A by the spectrum's peaks.
    """
    for spectrum, order in enumerate(orders):
        pair, cosines, entries = pairs[spectrum], matches.cosine[spectrum], matches.entry[spectrum]
        pair["first"] = order[0] if cosines[order[0]] > 0 else -1
        pair["second"], pair["cosine"] = -1, cosines[order[0]]
        for i in range(len(order) - 1):
            a, ma = entries[order[i]], cosines[order[i]]
            if cosines[order[i + 1]] <= 0 or ma**2 + cosines[order[i + 1]] ** 2 <= pair["cosine"] ** 2:
                break
            a_hits = matches.hit[spectrum, order[i], : matches.hit_count[spectrum, order[i]]]
            for peak in a_hits:
                dense[matches.peak[spectrum, order[i], peak]] = fragments.weight[fragments.offsets[a] + peak]
            for slot in order[i + 1 :]:
                b, mb = entries[slot], cosines[slot]
                if mb <= 0 or ma**2 + mb**2 <= pair["cosine"] ** 2:
                    break
                ab = 0.0
                for peak in matches.hit[spectrum, slot, : matches.hit_count[spectrum, slot]]:
                    theirs = fragments.weight[fragments.offsets[b] + peak]
                    ab += theirs * dense[matches.peak[spectrum, slot, peak]]
                pair["evaluated"] += 1
                if ab > NEAR_IDENTICAL:
                    continue
                alpha = optimal_alpha(ma, mb, ab)
                cosine = pair_cosine(ma, mb, ab, alpha)
                if cosine > pair["cosine"] and not same_peptide(sequences, a, b):
                    pair["first"], pair["second"], pair["cosine"] = order[i], slot, cosine
                    pair["alpha_cosine"] = alpha**2
            for peak in a_hits:
                dense[matches.peak[spectrum, order[i], peak]] = 0


@lean
def _describe_pairs(offsets: Ints, weights: Floats32, matches: Matches, pairs: Array) -> None:
    for spectrum in range(len(pairs)):
        pair, first, residual = pairs[spectrum], pairs[spectrum]["first"], 1.0
        if first >= 0:
            for peak in matches.hit[spectrum, first, : matches.hit_count[spectrum, first]]:
                residual -= weights[offsets[spectrum] + matches.peak[spectrum, first, peak]] ** 2
            pair["alpha_residual"] = max(residual, 0.0) / (1 - residual)  # eq. 4
            pair["p"] = matches.cosine[spectrum, first]
            pair["delta"] = pair["cosine"] - pair["p"]
