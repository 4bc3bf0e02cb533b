"""Small random inputs for the engine's kernels, and plain twins of their steps."""

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.engine.ion_model import prior_model
from mixsplit.engine.parameters import Parameters
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import ShardInfo
from mixsplit.library.shards import SpectrumShard
from mixsplit.run.loading import spectra_table
from mixsplit.run.probing import accuracy_of
from mixsplit.spectra.queries import prepare_queries
from mixsplit.spectra.spectrum import Peaks, Spectrum

MASSES = Alphabet().masses


def parameters(tolerance="0.5Da", **changes):
    plain = Parameters(
        accuracy=accuracy_of(Tolerance.parse(tolerance)),
        precursor_spread=0.0,
        intensity_spread=0.7,
        candidates=8,
        max_peptides=3,
        mixgf="product",
        ion_model=prior_model(),
        residue_masses=MASSES,
        residue_shares=np.full(len(MASSES), 1 / len(MASSES)),
    )
    return plain.changed(**changes)


def random_entries(rng, count, peaks=12, span=60):
    """Entries crowded into a narrow m/z range, so that they share many peaks."""
    weights = -np.sort(-rng.uniform(0.05, 1, (count, peaks)))
    return Entries.of(
        precursor_mz=np.sort(rng.uniform(490, 510, count)),
        charge=np.full(count, 2),
        kept_norm=np.ones(count),
        replicates=np.ones(count),
        peak_offsets=np.arange(count + 1) * peaks,
        peak_mz=rng.uniform(300, 300 + span, count * peaks),
        peak_weight=(weights / np.linalg.norm(weights, axis=1, keepdims=True)).ravel(),
        peak_ion=np.zeros(count * peaks),
        residue_offsets=np.arange(count + 1) * 6,
        residues=rng.integers(len(MASSES), size=count * 6),
    )


def random_spectra(rng, count, peaks=30, span=60, half_width=np.inf):
    def one(index):
        found = Peaks(np.sort(rng.uniform(300, 300 + span, peaks)), rng.lognormal(0, 1.5, peaks))
        return Spectrum(str(index), index, found, precursor_mz=rng.uniform(490, 510))

    return spectra_table([one(index) for index in range(count)], half_width, 1000)


def queries_of(spectra, chosen):
    return prepare_queries(spectra.peak_offsets, spectra.mz, spectra.intensity, chosen.accuracy)


def whole_shard(entries):
    return SpectrumShard(ShardInfo(0.0, 0, 0, len(entries), len(entries)), entries, len(MASSES))


def hits(queries, spectrum, entries, entry):
    """Return which of an entry's peaks (rows) fall on which of a spectrum's (columns), and both weights."""
    ours, theirs = (
        slice(*queries.offsets[spectrum : spectrum + 2]),
        slice(*entries.peak_offsets[entry : entry + 2]),
    )
    mz = entries.peak_mz[theirs, None]
    inside = (mz >= queries.low[ours]) & (mz < queries.high[ours])
    return inside, queries.weight[ours].astype(float), entries.peak_weight[theirs].astype(float)


def as_vector(queries, spectrum, entries, entry):
    """Return an entry over the spectrum's peaks: each takes the strongest library peak that falls on it."""
    inside, _, theirs = hits(queries, spectrum, entries, entry)
    return (inside * theirs[:, None]).max(axis=0)
