"""The engine: pure functions from a batch, a shard and the parameters to scored components.

A batch whose windows lie in one shard takes one ``search`` task. Any other takes a ``filter`` task on each
shard that it touches, and ``finish`` tasks on the merged shortlists. Both ways give the same findings.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from mixsplit.engine.findings import Findings
from mixsplit.engine.mixgf.probabilities import add_probabilities
from mixsplit.engine.mixture.abundance import fit_abundances
from mixsplit.engine.mixture.components import Candidates, choose_components
from mixsplit.engine.mixture.fasta_filter import filter_peptides
from mixsplit.engine.mixture.filter import EMPTY, Shortlists, candidate_rows, filter_shard
from mixsplit.engine.mixture.matching import match_candidates
from mixsplit.engine.mixture.pairs import best_pairs, same_peptide
from mixsplit.engine.mixture.precursors import precursor_evidence
from mixsplit.engine.parameters import MAX_CANDIDATES, MAX_PEPTIDES, Parameters
from mixsplit.errors import ExecutionError
from mixsplit.library.entries import Entries
from mixsplit.library.peptide_shard import PeptideShard
from mixsplit.library.shards import Shard, SpectrumShard
from mixsplit.runtime.arrays import Ints
from mixsplit.runtime.messages import Message
from mixsplit.spectra.queries import Queries, prepare_queries
from mixsplit.spectra.table import Spectra

_FILTERS: dict[type, Callable[..., Shortlists]] = {SpectrumShard: filter_shard, PeptideShard: filter_peptides}


@dataclass(frozen=True, eq=False)
class Batch:
    """Spectra, with peptides: entry ``i`` of ``upstream`` is in spectrum ``upstream_in[i]``, rising."""

    spectra: Spectra
    parameters: Parameters
    upstream: Entries
    upstream_in: Ints

    def slice(self, start: int, stop: int) -> Self:
        """Return a range of the spectra."""
        first, last = np.searchsorted(self.upstream_in, [start, stop])
        upstream, upstream_in = self.upstream.slice(first, last), self.upstream_in[first:last] - start
        return type(self)(self.spectra.slice(start, stop), self.parameters, upstream, upstream_in)

    def queries(self) -> Queries:
        """Return the spectra in their matching form."""
        spectra = self.spectra
        return prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, self.parameters.accuracy)

    def to_message(self) -> Message:
        """Return the batch as a message."""
        tables = {"spectra": self.spectra.arrays(), "upstream": self.upstream.arrays()}
        return {**tables, "parameters": self.parameters.to_message(), "upstream_in": self.upstream_in}

    @classmethod
    def from_message(cls, message: Message, shard: Shard | None = None) -> Self:
        """Undo `to_message`, and check everything that a kernel relies on."""
        with _checking():
            spectra, upstream = Spectra.checked(message["spectra"]), Entries.checked(message["upstream"])
            parameters = Parameters.from_message(message["parameters"])
            upstream_in = np.array(message["upstream_in"], np.int64).reshape(len(upstream))
            spectra.check()
            upstream.check(len(parameters.residue_masses))
            if (np.diff(upstream_in, prepend=0, append=len(spectra) - 1) < 0).any():
                raise ValueError("an upstream peptide has no spectrum")
            if np.bincount(upstream_in).max(initial=0) > MAX_PEPTIDES:
                raise ValueError("a spectrum has too many upstream peptides")
            if shard and shard.residue_kinds > len(parameters.residue_masses):
                raise ValueError("its alphabet is not this library's")
        return cls(spectra, parameters, upstream, upstream_in)


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ExecutionError(f"a search task is malformed: {error}") from error


def split_spectra(
    batch: Batch, queries: Queries, pool: Entries, candidates: Ints, searched: Ints
) -> Findings:
    """Find the components of each spectrum among its candidates, which are rows of ``pool``."""
    parameters = batch.parameters
    pool, candidates, upstream_slots = _with_upstream(batch, pool, candidates)
    matches = match_candidates(queries, pool.fragments, candidates)
    pairs = best_pairs(queries, pool.fragments, pool.sequences(parameters.residue_masses), matches)
    precursors = precursor_evidence(batch.spectra, pool, matches.entry, parameters.precursor_spread)
    if parameters.specific_odds and len(pool):
        precursors["prior"] += parameters.specific_odds * (pool.unspecific_ends[matches.entry] == 0)
    listed = Candidates(matches, pairs, precursors, upstream_slots, searched)
    components, owners = choose_components(queries, pool, listed, parameters)
    fit_abundances(queries, pool, matches, components)
    entries = pool.take(candidates[components["spectrum"], components["slot"]])
    add_probabilities(queries, entries, components, owners, parameters)
    for name in ("p", "delta", "alpha_cosine", "alpha_residual"):
        components[f"pair_{name}"] = pairs[name][components["spectrum"]]
    return Findings(components, entries, owners)


def _with_upstream(batch: Batch, pool: Entries, candidates: Ints) -> tuple[Entries, Ints, Ints]:
    """Give each upstream peptide a slot: its library spectrum's, if that is a candidate, or a new one."""
    places = np.arange(len(batch.upstream)) - np.searchsorted(batch.upstream_in, batch.upstream_in)
    slots = np.full((len(candidates), places.max(initial=-1) + 1), EMPTY)
    if not len(batch.upstream):
        return pool, candidates, slots
    first_row, first_slot = len(pool), candidates.shape[1]
    pool, candidates = Entries.concatenate([pool, batch.upstream]), np.hstack([candidates, slots])
    sequences = pool.sequences(batch.parameters.residue_masses)
    for row, (spectrum, place) in enumerate(zip(batch.upstream_in, places, strict=True), first_row):
        listed = candidates[spectrum, :first_slot]
        isobars = np.flatnonzero(
            (listed >= 0) & (np.abs(pool.precursor_mz[listed] - pool.precursor_mz[row]) < 0.01)
        )
        twins = [slot for slot in isobars if same_peptide(sequences, listed[slot], row)]
        slots[spectrum, place] = twins[0] if twins else first_slot + place
        candidates[spectrum, first_slot + place] = EMPTY if twins else row
    return pool, candidates, slots


def _shortlists(batch: Batch, queries: Queries, shard: Shard, own_rows_only: bool) -> Shortlists:
    return _FILTERS[type(shard)](batch.spectra, queries, shard, batch.parameters, own_rows_only)


def search_batch(message: Message, shard: Shard) -> Message:
    """Filter and finish a batch whose windows lie within this shard."""
    batch = Batch.from_message(message, shard)
    queries = batch.queries()
    shortlists = _shortlists(batch, queries, shard, own_rows_only=False)
    rows, candidates = candidate_rows(shortlists)
    pool = shard.entries(rows - shard.info.first, batch.parameters.intensity_model)
    return split_spectra(batch, queries, pool, candidates, shortlists.searched).to_message()


def filter_batch(message: Message, shard: Shard) -> Message:
    """Return this shard's shortlists for a batch, with the entries on them."""
    batch = Batch.from_message(message, shard)
    shortlists = _shortlists(batch, batch.queries(), shard, own_rows_only=True)
    rows, _ = candidate_rows(shortlists)
    pool = shard.entries(rows - shard.info.first, batch.parameters.intensity_model)
    return {"shortlists": vars(shortlists), "rows": rows, "pool": pool.arrays()}


def finish_batch(message: Message) -> Message:
    """Finish a batch on the candidates that come with it."""
    batch = Batch.from_message(message)
    with _checking():
        pool = Entries.checked(message["pool"])
        pool.check(len(batch.parameters.residue_masses))
        candidates = np.array(message["candidates"], np.int64).reshape(len(batch.spectra), -1)
        searched = np.array(message["searched"], np.int64).reshape(len(batch.spectra))
        if not (0 < candidates.shape[1] <= 2 * MAX_CANDIDATES and candidates.max() < len(pool)):
            raise ValueError("a candidate has no entry")
    return split_spectra(batch, batch.queries(), pool, candidates, searched).to_message()
