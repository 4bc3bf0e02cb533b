"""Joining upstream peptides to the findings of a search that did not know of them.

No match of that search is given up for less. Where it found the upstream peptides itself, they are only
marked. Where it missed one that passes the FDR, the spectrum is searched again, on the peaks that the peptide
leaves. A doubtful one that it missed displaces nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixsplit.engine.findings import Findings
from mixsplit.library.entries import Entries, protein_columns
from mixsplit.run.dispatch import Job
from mixsplit.run.upstream_peptides import UpstreamPeptide
from mixsplit.runtime.arrays import Array, Floats, Ints, ragged_hashes, ragged_take

_NONE = -1


def with_upstream(
    found: Findings, job: Job, given: Sequence[UpstreamPeptide], search: Callable[[Job], Findings]
) -> tuple[Findings, Floats]:
    """Return the joined findings, and each component's q-value upstream, or NaN.

    ``job`` has an upstream entry for each of ``given``, and ``found`` is what it gave without them.
    """
    claimed, spectrum = _leading(found, job), found.components["spectrum"]
    is_sure = np.array([one.is_sure for one in given], np.bool_) | ~np.isin(job.upstream_in, spectrum)
    again = np.unique(job.upstream_in[is_sure & ~np.isin(np.arange(len(given)), claimed)])
    forced = np.flatnonzero(is_sure & np.isin(job.upstream_in, again))
    redone = _searched_again(job, again, forced, search)
    redone_claimed = np.full(len(redone.components), _NONE)
    redone_claimed[redone.components["is_upstream"] > 0] = forced

    both = Findings.concatenate([found, redone])
    rows = np.flatnonzero(np.r_[~np.isin(spectrum, again), np.ones(len(redone.components), np.bool_)])
    rows = rows[np.argsort(both.components["spectrum"][rows], kind="stable")]
    components, claimed = both.components[rows], np.r_[claimed, redone_claimed][rows]
    components["is_upstream"] = claimed != _NONE
    owners = found.owners.copy()
    owners[ragged_take(job.spectra.peak_offsets, again)[1]] = redone.owners
    entries = _with_proteins(both.entries.take(rows), claimed, given)
    return Findings(components, entries, owners), np.array([*(one.q_value for one in given), np.nan])[claimed]


def match_keys(entries: Entries, entry: Array, spectrum: Array, kinds: Array) -> Array:
    """Return a hash of each match's spectrum, charge, label and ``kinds`` of residues."""
    peptide = ragged_hashes(entries.residue_offsets, kinds[entries.residues])
    parts = (peptide[entry], entries.charge[entry], entries.is_decoy[entry], spectrum)
    columns = np.column_stack([part.astype(np.uint64) for part in parts])
    return ragged_hashes(np.arange(len(entry) + 1) * len(parts), columns.ravel())


def places_in(keys: Array, wanted: Array) -> Ints:
    """Return where each wanted key is among the keys, or -1."""
    if not len(keys):
        return np.full(len(wanted), _NONE)
    order = np.argsort(keys, kind="stable")
    places = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[places] == wanted, places, _NONE)


def _leading(found: Findings, job: Job) -> Ints:
    """Return the upstream peptide that each component is, if those before it are upstream peptides too."""
    _, kinds = np.unique(job.parameters[0].residue_masses.round(2), return_inverse=True)
    theirs = match_keys(job.upstream, np.arange(len(job.upstream)), job.upstream_in, kinds)
    ours = match_keys(found.entries, np.arange(len(found.entries)), found.components["spectrum"], kinds)
    claimed, rank = places_in(theirs, ours), found.components["rank"]
    for depth in range(1, rank.max(initial=0) + 1):
        claimed[(rank == depth) & (np.roll(claimed, 1) == _NONE)] = _NONE
    return claimed


def _searched_again(job: Job, rows: Ints, forced: Ints, search: Callable[[Job], Findings]) -> Findings:
    """Search some of a job's spectra, with some of its upstream peptides as their first components."""
    if not len(rows):
        return Findings.concatenate([])
    upstream, upstream_in = job.upstream.take(forced), np.searchsorted(rows, job.upstream_in[forced])
    spectra, family = job.spectra.take(rows), job.family[rows]
    found = search(replace(job, spectra=spectra, family=family, upstream=upstream, upstream_in=upstream_in))
    found.components["spectrum"] = rows[found.components["spectrum"]]
    return found


def _with_proteins(entries: Entries, claimed: Ints, given: Sequence[UpstreamPeptide]) -> Entries:
    """Give upstream peptides their own proteins where the library names none."""
    proteins = entries.proteins()
    for row in np.flatnonzero(claimed != _NONE).tolist():
        proteins[row] = proteins[row] or given[claimed[row]].proteins
    return replace(entries, **protein_columns(proteins))
