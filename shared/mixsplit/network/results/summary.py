"""A few lines on what a network holds or, if it holds little, why."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mixsplit.network.results.network import Network

SHIFTS_SHOWN = 6


def summary_lines(network: Network) -> Iterator[str]:
    """Yield the closing summary."""
    spectra, clusters, pairs = len(network.origins), len(network.clusters), len(network.pairs)
    tolerances, settings = network.tolerances, network.settings
    yield (
        f"{spectra:,} spectra in {clusters:,} clusters, at a tolerance of {tolerances.fragment} for "
        f"fragments and {tolerances.precursor} for precursors"
    )
    yield from network.skips.lines()
    empty = "so the tables of pairs, tags, sequences and shifts are empty"
    if clusters < 2:
        yield f"Too few spectra: a pair takes two that differ, {empty}"
    elif not network.possible_pairs:
        yield f"No pairs: no two clusters differ in mass by up to {settings.max_shift:g} Da, {empty}"
    elif not pairs:
        yield (
            f"No pairs: none of the {network.possible_pairs:,} within {settings.max_shift:g} Da is "
            f"related at an FDR of {settings.pair_fdr:g}, {empty}"
        )
    else:
        yield (
            f"{pairs:,} pairs at an FDR of {settings.pair_fdr:g} join "
            f"{np.count_nonzero(network.stars.degree):,} stars in {network.subnetworks.max():,} subnetworks"
        )
        yield "Commonest shifts: " + "; ".join(
            f"{shift.mass:.2f} {(*shift.names, 'unexplained')[0]} ({shift.pairs:,})"
            for shift in network.shifts[:SHIFTS_SHOWN]
        )
    yield from _identifications(network)


def _identifications(network: Network) -> Iterator[str]:
    if not (network.fasta or network.ids):
        yield "No peptides are named, since neither proteins nor a search's results were given"
        return
    fdr = network.settings.fdr
    targets = {row: one for row, one in network.reported.items() if not one.is_decoy}
    counts = Counter(one.evidence for one in targets.values())
    spectra = sum(len(network.clusters.members[row]) for row in targets)
    yield (
        f"{len(targets):,} clusters ({spectra:,} spectra) identified at an FDR of {fdr:g}: "
        f"{counts['tag']:,} by tags, {counts['search']:,} by the search, {counts['pair']:,} along pairs"
    )
    rates = [one.q_value for one in network.identities.values() if one.evidence == "tag" and not one.is_decoy]
    if rates and fdr and not counts["tag"]:
        yield (
            f"No tag hit passes: that FDR takes at least {1 / fdr:,.0f} hits above the best decoy. "
            f"The lowest q-value is {min(rates):.2g}, which {rates.count(min(rates)):,} hits have"
        )
