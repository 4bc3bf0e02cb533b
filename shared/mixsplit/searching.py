"""A search from top to bottom."""

import dataclasses
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial

import numpy as np

from mixsplit.chemistry.fragments import RESIDUE_FREQUENCIES
from mixsplit.confidence.learner import helper_process, helper_would_pay
from mixsplit.engine.findings import Findings
from mixsplit.engine.ion_model import prior_model
from mixsplit.engine.parameters import MAX_CANDIDATES, Parameters
from mixsplit.errors import EmptyInputError, SettingsError
from mixsplit.experiment.experiment import Experiment, conclude
from mixsplit.formats.runs.registry import run_format
from mixsplit.formats.text import open_file
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.manifest import Manifest
from mixsplit.library.sources import library_for_search, warn_of_unused
from mixsplit.library.store import Library
from mixsplit.results.search_result import SearchResult
from mixsplit.run.calibration import calibrate
from mixsplit.run.dispatch import Job, run_job
from mixsplit.run.loading import Runs, load_runs
from mixsplit.run.probing import COARSE_PROBE, FirstPass, accuracy_of
from mixsplit.run.upstream import read_upstream
from mixsplit.run.upstream_peptides import UpstreamPeptide, upstream_entries
from mixsplit.runtime.execution import Executor, LocalExecutor, available_threads
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import Paths, path_list
from mixsplit.runtime.progress import Progress, silent
from mixsplit.settings import DigestionSettings, LibrarySettings, SearchSettings, parse_tolerance
from mixsplit.spectra.table import Spectra


@guarded
def search(
    runs: Paths,
    library: Paths = (),
    *,
    fasta: Paths = (),
    ids: Paths = (),
    settings: SearchSettings | None = None,
    threads: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> SearchResult:
    """Find the peptides of every MS/MS spectrum, each with its abundance and q-value.

    Parameters
    ----------
    runs
        One run or several. Error rates are computed once, over all of them.
    library
        A built library, or library files, which are then built for the occasion.
    fasta
        Proteins. With a library they give its peptides their accessions; alone, they are the search space.
    ids
        An upstream engine's idXML results for the same runs. They are kept, and further peptides added.
    threads
        Threads to search on; 0 means one per core.
    executor
        Where to search instead, such as on `mixsplit_services`' workers. Results do not depend on it.
    progress
        Called with a stage's name, the items done, and their total if it is known.
    """
    settings, executor = settings or SearchSettings(), executor or LocalExecutor(threads)
    run_paths, library_paths, fasta_paths = path_list(runs), path_list(library), path_list(fasta)
    if not run_paths:
        raise SettingsError("give at least one run")
    if len({path.resolve() for path in run_paths}) < len(run_paths):
        raise SettingsError("a run is named twice, which would count its matches twice")
    for path in run_paths:
        run_format(path)
    for path in path_list(ids):
        open_file(path).close()
    relabel = None
    if library_paths and fasta_paths:
        from mixsplit.library.fasta.mapping import map_findings
        from mixsplit.library.fasta.proteome import read_proteome

        relabel = partial(map_findings, executor=executor, proteome=read_proteome(fasta_paths))
    building = LibrarySettings(seed=settings.seed, **settings.digestion())
    has_spare_core = executor != LocalExecutor(1) and available_threads() > 1
    with (
        helper_process() if has_spare_core and helper_would_pay() else nullcontext(),
        library_for_search(library_paths, building, progress, fasta_paths) as built,
    ):
        if not built.manifest.targets or not built.manifest.decoys:
            source = [*library_paths, *fasta_paths][0]
            raise EmptyInputError(source, "needs both target and decoy peptides to be searched")
        settings = _with_digestion_of(built.manifest, settings)
        executor.check(built)
        loaded = load_runs(run_paths, settings, progress)
        upstream = read_upstream(path_list(ids), loaded, settings)
        experiment = search_runs(loaded, built, upstream.peptides, settings, executor, progress, relabel)
        return SearchResult(experiment, upstream)


def _with_digestion_of(manifest: Manifest, settings: SearchSettings) -> SearchSettings:
    """Return the settings as results must record them: an index is searched as it was digested."""
    used, reason = DigestionSettings(), "a spectral library is searched, not a FASTA file"
    if manifest.space.is_digested:
        stored = {name: manifest.settings.get(name, value) for name, value in used.digestion().items()}
        used, reason = DigestionSettings(**stored), "the index is searched as it was built"
    warn_of_unused(settings, used, reason)
    return dataclasses.replace(settings, **used.digestion())


def search_runs(
    runs: Runs, library: Library, upstream: list[UpstreamPeptide], settings: SearchSettings,
    executor: Executor, progress: Progress,
    relabel: Callable[[Entries, Alphabet, Library], Entries] | None = None,
) -> Experiment:  # fmt: skip
    """Calibrate on a sample, search every spectrum, and assess what was found.

    ``relabel`` may give the entries that were found other accessions.
    """

    def run(stage: str, job: Job) -> Findings:
        return run_job(job, library, executor, lambda done: progress(stage, done, len(job.spectra)))

    def search_sample(sample: Spectra, parameters: Parameters) -> Findings:
        family = np.zeros(len(sample), np.int64)
        return run("Calibrating", Job(sample, [parameters], family, Entries.of(), family[:0]))

    upstream = sorted(upstream, key=lambda one: one.spectrum)
    alphabet = library.alphabet
    alphabet.encode([one.peptide for one in upstream])
    start = starting_parameters(library, alphabet, settings)
    is_predicted = library.manifest.space.is_predicted
    letters = alphabet.letters if is_predicted or upstream else None
    tolerance = parse_tolerance(settings.fragment_tolerance)
    first_pass = FirstPass(runs, start, tolerance, search_sample, is_predicted)
    lessons = calibrate(first_pass, settings.recalibrate, letters)
    family, upstream_in = (
        lessons.family[runs.analyser],
        np.array([one.spectrum for one in upstream], np.int64),
    )
    models = [parameters.intensity_model for parameters in lessons.parameters]
    entries = upstream_entries(upstream, alphabet, models, family[upstream_in])
    found = run("Searching", Job(runs.spectra, lessons.parameters, family, entries, upstream_in))
    if relabel:
        progress("Mapping peptides to proteins", 0, None)
        found = dataclasses.replace(found, entries=relabel(found.entries, alphabet, library))
    progress("Estimating error rates", 0, None)
    return conclude(settings, library.manifest, alphabet, runs, lessons.calibrations, found, upstream)


def starting_parameters(library: Library, alphabet: Alphabet, settings: SearchSettings) -> Parameters:
    """Return the parameters before anything is learned. Random peptides are composed as the library's are."""
    counts = np.array([200 * RESIDUE_FREQUENCIES.get(residue.proforma, 0) for residue in alphabet.residues])
    counts[: len(library.manifest.residue_counts)] += library.manifest.residue_counts
    return Parameters(
        accuracy=accuracy_of(COARSE_PROBE),
        precursor_spread=0.0,
        intensity_spread=0.7,
        candidates=min(settings.candidates * library.manifest.space.breadth, MAX_CANDIDATES),
        max_peptides=settings.max_peptides,
        mixgf=settings.mixgf,
        ion_model=prior_model(),
        residue_masses=alphabet.masses,
        residue_shares=counts / counts.sum(),
    )
