"""A network as tables. docs/network.md describes the columns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mixsplit.chemistry.peptide import WATER
from mixsplit.formats.results.identifications import protein_references
from mixsplit.network.results.network import Network
from mixsplit.network.sequencing.denovo import spell_tags
from mixsplit.network.sequencing.identify import Identity, Step
from mixsplit.runtime.arrays import Array, Ints

Columns = dict[str, Array]
_NO_STEP = Step(-1, np.nan, "")


def _texts(values: Sequence[str]) -> Array:
    return np.array(values, object)


def _spectrum_names(network: Network, spectra: Ints) -> tuple[Array, Array]:
    """Return the runs and the IDs of some spectra."""
    runs = _texts([network.runs[origin.run].name for origin in network.origins])
    return runs[spectra], _texts([origin.location.native_id for origin in network.origins])[spectra]


def _cluster_names(network: Network, clusters: Ints, suffix: str = "") -> Columns:
    runs, ids = _spectrum_names(network, network.clusters.representatives[clusters])
    return {f"cluster{suffix}": clusters + 1, f"run{suffix}": runs, f"spectrum{suffix or '_id'}": ids}


def identity_columns(network: Network) -> Columns:
    """Return what is reported of each cluster's peptide; the cells of the others are empty."""

    def column(value: Callable[[Identity, Step], Any], blank: Any) -> Array:
        values = np.full(len(network.clusters), blank, object if blank == "" else None)
        for row, identity in network.reported.items():
            values[row] = value(identity, identity.step or _NO_STEP)
        return values

    def proteins(one: Identity, _: Step) -> str:
        return ";".join(protein_references(one.peptide, one.proteins, one.is_decoy) if one.proteins else ())

    return {
        "peptide": column(lambda one, _: one.peptide.proforma, ""),
        "sequence": column(lambda one, _: one.peptide.sequence, ""),
        "proteins": column(proteins, ""),
        "is_decoy": column(lambda one, _: one.is_decoy, False),
        "score": column(lambda one, _: one.score, np.nan),
        "q_value": column(lambda one, _: one.q_value, np.nan),
        "evidence": column(lambda one, _: one.evidence, ""),
        "source_cluster": column(lambda _, step: str(step.source + 1 or ""), ""),
        "shift_mass": column(lambda _, step: step.shift, np.nan),
        "change": column(lambda _, step: step.change, ""),
        "position": column(lambda _, step: str(step.position or ""), ""),
        "possible_positions": column(lambda _, step: ";".join(map(str, step.positions)), ""),
    }


def node_table(network: Network) -> Columns:
    """Return one row per cluster."""
    de_novo = np.full(len(network.clusters), "", object)
    de_novo[network.read] = _texts([paths[0][1] if paths else "" for paths in network.paths])
    return {
        **_cluster_names(network, np.arange(len(network.clusters))),
        "spectra": np.array([len(members) for members in network.clusters.members], np.int64),
        "mass": network.clusters.consensus.parent + WATER,
        "component": network.subnetworks,
        "pairs": network.stars.degree,
        "de_novo": de_novo,
        **identity_columns(network),
    }


def cluster_table(network: Network) -> Columns:
    """Return one row per spectrum, cluster by cluster, each one's representative first."""
    nodes = node_table(network)
    spectra = np.concatenate([np.zeros(0, np.int64), *network.clusters.members])
    clusters = np.repeat(np.arange(len(network.clusters)), nodes["spectra"])
    runs, ids = _spectrum_names(network, spectra)
    locations = [network.origins[row].location for row in spectra.tolist()]
    own = {
        "cluster": clusters + 1,
        "run": runs,
        "spectrum_id": ids,
        "is_representative": spectra == network.clusters.representatives[clusters],
        "precursor_mz": np.array([location.precursor_mz for location in locations], float),
        "charge": network.charges[spectra],
        "retention_time": np.array([location.retention_time for location in locations], float),
    }
    return own | {name: values[clusters] for name, values in nodes.items() if name not in own}


def pair_table(network: Network) -> Columns:
    """Return one row per pair, with the lighter cluster as a."""
    pairs, parent = network.pairs, network.clusters.consensus.parent
    start, end = network.sites
    names = _cluster_names(network, pairs.light, "_a") | _cluster_names(network, pairs.heavy, "_b")
    at_start, at_end = start == 0, end == parent[pairs.light]
    sites = _texts(["internal", "N-terminal", "C-terminal", "unknown"])
    peptides = identity_columns(network)["peptide"]
    return {
        "spectrum_a": names["spectrum_a"],
        "spectrum_b": names["spectrum_b"],
        "mass_difference": (parent[pairs.heavy] - parent[pairs.light]).round(4),
        "score": pairs.score,
        "site": sites[at_start + 2 * at_end],
        "site_start_mass": start,
        "site_end_mass": end,
        "q_value": pairs.q_value,
        "ratio_a": pairs.light_ratio,
        "ratio_b": pairs.heavy_ratio,
        "aligned_peaks": np.diff(network.ladders.light.offsets),
        "shift_name": _texts([(*shift.names, "")[0] for shift in network.shifts])[network.shift_of_pair],
        **names,
        "peptide_a": peptides[pairs.light],
        "peptide_b": peptides[pairs.heavy],
    }


def tag_table(network: Network) -> Columns:
    """Return each star's tags, the best first."""
    is_star = np.flatnonzero(network.stars.degree[network.read])
    readings = network.readings.take(is_star)
    counts = np.diff(readings.tag_offsets)
    clusters = np.repeat(network.read[is_star], counts)
    return {
        **_cluster_names(network, clusters),
        "rank": np.arange(1, len(clusters) + 1) - np.repeat(readings.tag_offsets[:-1], counts),
        "tag": spell_tags(readings.tag, network.settings.tag_length),
        "score": readings.tag_score,
        "prefix_mass": readings.tag_start,
        "suffix_mass": np.maximum(network.clusters.consensus.parent[clusters] - readings.tag_end, 0),
    }


def sequence_table(network: Network) -> Columns:
    """Return each star's optimal and suboptimal gapped sequences."""
    found = [(rank, *path) for paths in network.paths for rank, path in enumerate(paths, 1)]
    counts = np.array([len(paths) for paths in network.paths], np.int64)
    return {
        **_cluster_names(network, np.repeat(network.read, counts)),
        "rank": np.array([rank for rank, _, _ in found], np.int64),
        "de_novo": _texts([text for _, _, text in found]),
        "score": np.array([score for _, score, _ in found]),
    }


def shift_table(network: Network) -> Columns:
    """Return the peaks of the histogram of mass differences, the highest first."""
    shifts = network.shifts
    return {
        "mass": np.array([shift.mass for shift in shifts]),
        "pairs": np.array([shift.pairs for shift in shifts], np.int64),
        "kind": _texts([shift.kind for shift in shifts]),
        "name": _texts([(*shift.names, "")[0] for shift in shifts]),
        "other_names": _texts([";".join(shift.names[1:]) for shift in shifts]),
    }


TABLES: dict[str, Callable[[Network], Columns]] = {
    "clusters": cluster_table,
    "pairs": pair_table,
    "tags": tag_table,
    "sequences": sequence_table,
    "shifts": shift_table,
}
