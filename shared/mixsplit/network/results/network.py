"""Everything that was found in building a network."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from mixsplit.network.pairs.clusters import Clusters
from mixsplit.network.pairs.finding import Pairs
from mixsplit.network.pairs.job import Tolerances
from mixsplit.network.pairs.scans import Origin
from mixsplit.network.pairs.shifts import Shift
from mixsplit.network.pairs.spectra import PrmSpectra
from mixsplit.network.pairs.stars import Ladders, Stars, shift_sites
from mixsplit.network.sequencing.denovo import GappedSequence, Readings
from mixsplit.network.sequencing.identify import Identity
from mixsplit.network.settings import NetworkSettings
from mixsplit.runtime.arrays import Bools, Floats, Ints
from mixsplit.runtime.skips import Skips


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """A spectral network.

    Attributes
    ----------
    origins, charges, spectra
        One row per spectrum.
    read
        The clusters that were sequenced: one for each row of ``readings`` and ``paths``.
    shift_tolerance
        How far a mass difference may be from the mass that names it, in Da.
    identities
        Each cluster's best peptide, whatever its q-value.
    """

    settings: NetworkSettings
    runs: list[Path]
    fasta: list[Path]
    ids: list[Path]
    skips: Skips
    tolerances: Tolerances
    origins: list[Origin]
    charges: Ints
    spectra: PrmSpectra
    clusters: Clusters
    pairs: Pairs
    possible_pairs: int
    aligned_pairs: int
    ladders: Ladders
    stars: Stars
    read: Ints
    readings: Readings
    paths: list[list[GappedSequence]]
    shifts: list[Shift]
    shift_of_pair: Ints
    shift_tolerance: float
    identities: dict[int, Identity]

    @cached_property
    def reported(self) -> dict[int, Identity]:
        """The identities that pass the FDR, by rising cluster."""
        fdr, rising = self.settings.fdr, sorted(self.identities.items())
        return {row: one for row, one in rising if fdr >= 1 or (one.q_value <= fdr and not one.is_decoy)}

    @cached_property
    def mirrored(self) -> Bools:
        """Whether each cluster's star holds the mirror images of prefix masses."""
        mirrored = np.zeros(len(self.clusters), np.bool_)
        mirrored[self.read] = self.readings.mirrored
        return mirrored

    @cached_property
    def sites(self) -> tuple[Floats, Floats]:
        """The prefix masses of the lighter peptide between which each pair's shift lies."""
        return shift_sites(self.ladders, self.stars.flipped ^ self.mirrored[self.pairs.light])

    @cached_property
    def subnetworks(self) -> Ints:
        """Each cluster's subnetwork, numbered from 1 by falling size; 0 without a pair."""
        subnetworks = np.zeros(len(self.clusters), np.int64)
        if len(self.pairs):
            from scipy.sparse import coo_array
            from scipy.sparse.csgraph import connected_components

            links = (np.ones(len(self.pairs)), (self.pairs.light, self.pairs.heavy))
            labels = connected_components(coo_array(links, shape=(len(subnetworks),) * 2), directed=False)[1]
            ranks = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
            subnetworks = np.where(self.stars.degree > 0, ranks[labels] + 1, 0)
        return subnetworks
