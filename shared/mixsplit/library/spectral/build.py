"""Building a library: read, annotate, merge replicates, add decoys, store."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from mixsplit.errors import EmptyInputError
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.decoys import ENOUGH_DECOYS, decoy_entries, shuffle_residues
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import SPECTRA, Manifest
from mixsplit.library.shards import cut_shards, stored_arrays
from mixsplit.library.spectral.annotate import annotation
from mixsplit.library.spectral.consensus import ion_keys, merge_replicates
from mixsplit.library.store import Library, content_hash, write_library
from mixsplit.runtime.arrays import Bools, Floats, ragged_take
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.progress import Progress
from mixsplit.runtime.skips import Skips
from mixsplit.runtime.tables import Spool, spooled
from mixsplit.settings import LibrarySettings
from mixsplit.spectra.spectrum import LibraryEntry
from mixsplit.version import __version__

log = logging.getLogger(__name__)
_READ_AT_ONCE = 2_000
_MERGE_AT_ONCE = 20_000

Source = tuple[StrPath, Iterable[LibraryEntry]]


def build_spectral_library(
    sources: Sequence[Source],
    output: StrPath,
    settings: LibrarySettings,
    skips: Skips,
    progress: Progress,
    relabel: Callable[[Entries, Alphabet], Entries] | None = None,
) -> Library:
    """Store the entries of the sources as one library. ``skips`` is what their readers fill.

    ``relabel`` may give the finished entries other accessions.
    """
    alphabet = Alphabet()
    read, needs_decoy = _read(sources, alphabet, progress)
    if not len(read):
        raise EmptyInputError(sources[0][0], "holds no entry")
    if not (~read.is_decoy & (read.lengths > 0)).any():
        log.warning("The library holds no target peptide; it can only be searched together with another.")
    entries = spooled(
        Entries, _merged_with_decoys(read, needs_decoy, alphabet.masses, settings.seed, progress)
    )
    entries = relabel(entries, alphabet) if relabel else entries

    is_peptide = entries.lengths > 0
    manifest = Manifest(
        kind=SPECTRA,
        hash=content_hash(alphabet.to_json(), stored_arrays(entries).values()),
        entries_read=len(read),
        entries_skipped=skips.total,
        skipped=skips.lines(),
        targets=int((is_peptide & ~entries.is_decoy).sum()),
        decoys=int((is_peptide & entries.is_decoy).sum()),
        alphabet=alphabet.to_json(),
        residue_counts=np.bincount(
            entries.residues[np.repeat(~entries.is_decoy, entries.lengths)], minlength=len(alphabet.residues)
        ).tolist(),
        mz_range=entries.precursor_mz[[0, -1]].tolist(),
        sources=[Path(path).name for path, _ in sources],
        settings={
            name: value for name, value in settings.record().items() if name not in settings.digestion()
        },
        built_by=__version__,
        details={
            "without_peptide": int((~is_peptide).sum()),
            "charges": np.unique(entries.charge[is_peptide]).tolist(),
        },
    )
    shards = cut_shards(entries.precursor_mz, settings.shards)
    manifest = write_library(
        output, manifest, shards, lambda s: stored_arrays(entries.slice(s.first, s.stop))
    )
    return Library(Path(output), manifest)


def _read(sources: Sequence[Source], alphabet: Alphabet, progress: Progress) -> tuple[Entries, Bools]:
    """Annotate every entry, and mark those of a source that brings no decoys of its own."""
    spool, needs_decoy, done = Spool(Entries), [], 0
    for path, records in sources:
        start, targets, decoys = done, 0, 0
        for entries in _annotated(iter(records), alphabet, spool):
            decoys += int(entries.is_decoy.sum())
            targets += int((~entries.is_decoy & (entries.lengths > 0)).sum())
            done += len(entries)
            progress("Reading the library", done, None)
        needs_decoy.append(np.full(done - start, decoys < ENOUGH_DECOYS * targets))
        if 0 < decoys < ENOUGH_DECOYS * targets:
            log.warning("%s has only %d decoys for %d targets, so decoys are added.", path, decoys, targets)
    return spool.finish(), np.concatenate(needs_decoy)


def _annotated(
    records: Iterator[LibraryEntry], alphabet: Alphabet, spool: Spool[Entries]
) -> Iterator[Entries]:
    """Yield the records' entries in chunks. One is annotated and spooled while the next is read."""

    def store(explain: Callable[[], Entries]) -> Entries:
        spool.append(entries := explain())
        return entries

    with ThreadPoolExecutor(1) as background:
        following = list(islice(records, _READ_AT_ONCE))
        while chunk := following:
            stored = background.submit(store, annotation(chunk, alphabet))
            following = list(islice(records, _READ_AT_ONCE))
            yield stored.result()


def _merged_with_decoys(
    read: Entries, needs_decoy: Bools, residue_masses: Floats, seed: int, progress: Progress
) -> Iterator[Entries]:
    """Yield the consensus entries and their decoys, in rising precursor m/z."""
    keys = ion_keys(read)
    order = np.lexsort((needs_decoy, keys, read.precursor_mz))
    is_new = (np.diff(keys[order]) != 0) | (np.diff(read.precursor_mz[order]) != 0)
    starts = np.r_[0, np.flatnonzero(is_new) + 1, len(order)]
    # A group's first row stands for it, and is one whose source has decoys if any has.
    leaders = np.zeros(len(read), np.bool_)
    leaders[order[starts[:-1]]] = True
    is_target = leaders & ~read.is_decoy & (read.lengths > 0)
    wanted = is_target & needs_decoy
    shuffled, has_decoy = shuffle_residues(read.sequences(residue_masses), is_target, wanted, seed)
    if lacking := int((wanted & ~has_decoy).sum()):
        log.warning("%d peptides have no decoy: each of their shuffles is a target.", lacking)

    ties = np.random.default_rng(seed)
    cuts = np.unique(np.searchsorted(starts, np.r_[0 : len(order) : _MERGE_AT_ONCE, len(order)]))
    for first, last in pairwise(cuts):
        groups = starts[first:last]
        merged = merge_replicates(read.take(order[groups[0] : starts[last]]), groups - groups[0])
        rows = np.flatnonzero(has_decoy[order[groups]])
        _, places = ragged_take(read.residue_offsets, order[groups[rows]])
        both = Entries.concatenate(
            [merged, decoy_entries(merged.take(rows), shuffled[places], residue_masses)]
        )
        # Tied scores go to the earlier row, so a decoy must come before its target half of the time.
        yield both.take(np.lexsort((ties.random(len(both)), both.precursor_mz)))
        progress("Making decoys", int(starts[last]), len(order))
