"""A spectral network from top to bottom (Bandeira, Tsur, Frank and Pevzner, RECOMB 2006)."""

import logging
from functools import partial
from pathlib import Path

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.errors import EmptyInputError, SettingsError
from mixsplit.formats.fasta import read_fastas
from mixsplit.formats.runs.registry import run_format
from mixsplit.network.pairs.clusters import cluster_spectra
from mixsplit.network.pairs.finding import find_pairs, pairing_form
from mixsplit.network.pairs.job import TYPICAL_MASS, Job, Tolerances
from mixsplit.network.pairs.precursors import ACCURATE, fragments_differ
from mixsplit.network.pairs.residues import Alphabet, Chemistry
from mixsplit.network.pairs.scans import Origin, has_monoisotopic_precursors, read_scans
from mixsplit.network.pairs.scoring import score_scans
from mixsplit.network.pairs.shifts import name_shifts, shift_tolerance
from mixsplit.network.pairs.stars import align_pairs, build_stars
from mixsplit.network.results.network import Network
from mixsplit.network.results.result import NetworkResult
from mixsplit.network.sequencing.denovo import sequence_spectra
from mixsplit.network.sequencing.identify import identify_by_tags, identify_by_upstream, read_upstream
from mixsplit.network.sequencing.lookup import Proteome, TagIndex
from mixsplit.network.sequencing.spread import Spreader
from mixsplit.network.settings import NetworkSettings
from mixsplit.runtime.execution import Executor, LocalExecutor
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import Paths, path_list
from mixsplit.runtime.progress import Progress, silent
from mixsplit.runtime.skips import Skips
from mixsplit.settings import parse_tolerance
from mixsplit.spectra.scans import Scans, guess_tolerances

LOOSEST_SEED = 0.05
"""Whatever is reported, identifications with a higher q-value are not spread."""
log = logging.getLogger(__name__)
ION_TRAP_PRECURSORS = Tolerance(da=2.0)


@guarded
def spectral_network(
    runs: Paths,
    *,
    fasta: Paths = (),
    ids: Paths = (),
    settings: NetworkSettings | None = None,
    threads: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> NetworkResult:
    """Link the spectra of overlapping and modified peptides, and read them together.

    Parameters
    ----------
    runs
        One run or several, which make one network.
    fasta
        Proteins to look the tags up in. Pairs, shifts and tags need none.
    ids
        A search's idXML results for the same runs, to spread along the pairs.
    threads
        Threads to use; 0 means one per core.
    executor
        Where to do the heavy stages instead. Results do not depend on it.
    progress
        Called with a stage's name, the items done, and their total if it is known.
    """
    settings, executor = settings or NetworkSettings(), executor or LocalExecutor(threads)
    run_paths, fasta_paths, skips = _checked_runs(runs), path_list(fasta), Skips()
    executor.check()
    chemistry = Chemistry.of(settings)
    proteome = _read_proteome(fasta_paths, settings.seed, skips)
    scans, origins = read_scans(run_paths, skips, progress)
    seed_rate = min(settings.fdr, LOOSEST_SEED)
    upstream = read_upstream(path_list(ids), run_paths, origins, seed_rate, skips)

    tolerances = _choose_tolerances(scans, origins, settings)
    width = tolerances.width
    job = Job(settings, tolerances, Alphabet.at(chemistry, width), executor, progress)
    spectra, charges = score_scans(scans, job)
    progress("Clustering", 0, None)
    clusters = cluster_spectra(spectra, tolerances, settings.min_similarity)
    consensus, paired = clusters.consensus, pairing_form(clusters.consensus)
    differ = partial(fragments_differ, scans, clusters.representatives, consensus.parent, width)
    pairs, possible, aligned = find_pairs(paired, differ, job)
    ladders = align_pairs(paired, pairs, job)
    stars = build_stars(paired, pairs, ladders, width)
    read = np.flatnonzero((stars.degree > 0) | (proteome is not None and settings.unpaired))
    readings, paths = sequence_spectra(consensus.take(read), stars.spectra.take(read), job)

    differences = consensus.parent[pairs.heavy] - consensus.parent[pairs.light]
    shift_width = shift_tolerance(spectra, clusters, differences, tolerances.parent_width)
    shifts, shift_of_pair = name_shifts(differences, shift_width)
    index = TagIndex(proteome, settings.tag_length, chemistry) if proteome else None
    hits = identify_by_tags(consensus, read, readings, index, job) if index else {}
    direct = hits | identify_by_upstream(clusters, upstream, index, width)
    seeds = {row: one for row, one in direct.items() if not one.is_decoy and one.q_value <= seed_rate}
    spreader = Spreader(consensus, width, shift_width, chemistry, index)
    spread = spreader.spread(seeds, pairs, seed_rate, progress)

    network = Network(
        settings=settings,
        runs=run_paths,
        fasta=fasta_paths,
        ids=path_list(ids),
        skips=skips,
        tolerances=tolerances,
        origins=origins,
        charges=charges,
        spectra=spectra,
        clusters=clusters,
        pairs=pairs,
        possible_pairs=possible,
        aligned_pairs=aligned,
        ladders=ladders,
        stars=stars,
        read=read,
        readings=readings,
        paths=paths,
        shifts=shifts,
        shift_of_pair=shift_of_pair,
        shift_tolerance=shift_width,
        identities=direct | spread,
    )
    return NetworkResult(network)


def _checked_runs(runs: Paths) -> list[Path]:
    paths = path_list(runs)
    if not paths:
        raise SettingsError("give at least one run")
    if len({path.resolve() for path in paths}) < len(paths):
        raise SettingsError("a run is named twice, which would make a cluster of each of its spectra")
    for path in paths:
        run_format(path)
    return paths


def _read_proteome(paths: list[Path], seed: int, skips: Skips) -> Proteome | None:
    targets = []
    for file, protein in read_fastas(paths, skips):
        if protein.is_decoy:
            skips.add("decoy protein (the network makes its own)", paths[file], protein.accession)
        else:
            targets.append(protein)
    if paths and not targets:
        raise EmptyInputError(paths[0], "holds only decoy proteins")
    return Proteome.of(targets, seed) if targets else None


def _widest_guess(scans: Scans, origins: list[Origin]) -> Tolerance:
    """Return one tolerance for all spectra, since any two of them may be compared."""
    guesses = set(guess_tolerances(scans, np.array([origin.run for origin in origins], np.int64)))
    widest = max(guesses, key=lambda guess: guess.da, default=Tolerance(da=0.5))
    if len({guess.is_fine for guess in guesses}) > 1:
        log.warning(
            "The spectra are of both high and low resolution, and all are compared at %s. "
            "A network of each kind would be sharper.",
            widest,
        )
    return widest


def _choose_tolerances(scans: Scans, origins: list[Origin], settings: NetworkSettings) -> Tolerances:
    fragment = parse_tolerance(settings.fragment_tolerance) or _widest_guess(scans, origins)
    is_accurate = fragment.at(TYPICAL_MASS) < ACCURATE or has_monoisotopic_precursors(scans)
    precursor = parse_tolerance(settings.precursor_tolerance)
    return Tolerances(fragment, precursor or (fragment if is_accurate else ION_TRAP_PRECURSORS))
