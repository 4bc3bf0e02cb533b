"""The search of one run or, if runs are small, of several that learn together."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from mixsplit.chemistry.fragments import RESIDUE_FREQUENCIES
from mixsplit.engine.findings import Findings
from mixsplit.engine.ion_model import prior_model
from mixsplit.engine.parameters import MAX_PEPTIDES, SPECIFIC_ODDS, Parameters
from mixsplit.library.alphabet import Alphabet
from mixsplit.library.entries import Entries
from mixsplit.library.store import Library
from mixsplit.run.calibration import Calibration, calibrate
from mixsplit.run.dispatch import Job, run_job
from mixsplit.run.loading import Run
from mixsplit.run.probing import COARSE_PROBE, Bundle, FirstPass, accuracy_of
from mixsplit.run.table import RunPeaks, RunTable, tabulate
from mixsplit.run.upstream_findings import with_upstream
from mixsplit.run.upstream_peptides import UpstreamPeptide, upstream_entries
from mixsplit.runtime.arrays import Floats, offsets_of
from mixsplit.runtime.execution import Executor
from mixsplit.runtime.progress import Progress, silent
from mixsplit.settings import SearchSettings, parse_tolerance, parse_window
from mixsplit.spectra.table import Spectra

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Searcher:
    """What the search of any run needs. ``alphabet`` is the library's, with any upstream residues added."""

    library: Library
    alphabet: Alphabet
    settings: SearchSettings
    executor: Executor
    progress: Progress = silent

    def search(
        self, runs: Sequence[Run], upstream: Sequence[Sequence[UpstreamPeptide]] = ()
    ) -> Iterator[tuple[RunTable, RunPeaks]]:
        """Yield what was found in each run. A DIA run stands alone, and the others learn together.

        ``upstream`` has, for each run, the peptides to condition on, in order of spectrum.
        """
        upstream = upstream or [()] * len(runs)
        is_dia = [run.contents.labels.are_dia(self.settings) for run in runs]
        others = [number for number in range(len(runs)) if not is_dia[number]]
        together = self._by_spectra([runs[n] for n in others], [upstream[n] for n in others])
        for number, run in enumerate(runs):
            yield self._dia(run, upstream[number]) if is_dia[number] else next(together)

    def _dia(self, run: Run, upstream: Sequence[UpstreamPeptide]) -> tuple[RunTable, RunPeaks]:
        """Follow precursors over time or, where that cannot be done, fit all that each spectrum holds."""
        from mixsplit.run.dia.passes import Passes
        from mixsplit.run.dia.search import first_tracing, search_dia
        from mixsplit.run.dia.tiles import Scheme

        scheme = None if upstream else Scheme.of(run, parse_window(self.settings.window))
        if scheme:
            tracing = first_tracing(run, scheme, self.library.manifest, self.alphabet)
            start = self.starting_parameters()
            passes = Passes(run, scheme, self.library, self.executor, self.progress, start, tracing)
            return search_dia(passes, self.settings)
        cause = "upstream results are of single spectra" if upstream else "no elution peaks can be followed"
        log.info("Scoring the spectra of a DIA run one by one, since %s.", cause)
        settings = self.settings
        if "max_peptides" not in settings.changes():
            settings = replace(settings, max_peptides=MAX_PEPTIDES)
        return next(replace(self, settings=settings)._by_spectra([run], [upstream]))

    def _by_spectra(
        self, runs: Sequence[Run], upstream: Sequence[Sequence[UpstreamPeptide]]
    ) -> Iterator[tuple[RunTable, RunPeaks]]:
        """Calibrate on a sample, and search every spectrum."""
        bundle, starts = Bundle.of(runs), offsets_of([len(run.spectra) for run in runs])
        given = [one for ours in upstream for one in ours]
        given_in = np.array(
            [starts[n] + one.spectrum for n, ours in enumerate(upstream) for one in ours], int
        )

        is_predicted = self.library.manifest.space.is_predicted
        tolerance = parse_tolerance(self.settings.fragment_tolerance)
        first_pass = FirstPass(bundle, self.starting_parameters(), tolerance, self._sample, is_predicted)
        letters = self.alphabet.letters if is_predicted or given else None
        lessons = calibrate(first_pass, self.settings.recalibrate, letters)

        family, models = lessons.family[bundle.analyser], [one.intensity_model for one in lessons.parameters]
        job = Job(bundle.spectra, lessons.parameters, family, Entries.of(), given_in[:0])
        found = self._run("Searching", job)
        unaided = _by_run(runs, bundle, lessons.calibrations, found, np.full(len(found.components), np.nan))
        if not given:
            yield from unaided
            return
        entries = upstream_entries(given, self.alphabet, models, family[given_in])
        job = replace(job, upstream=entries, upstream_in=given_in)
        joined = with_upstream(found, job, given, partial(self._run, "Searching behind upstream peptides"))
        aided = _by_run(runs, bundle, lessons.calibrations, *joined)
        for (table, peaks), (without, _) in zip(aided, unaided, strict=True):
            yield replace(table, unaided=without), peaks

    def starting_parameters(self) -> Parameters:
        """Return the parameters before anything is learned. Random peptides are composed as the library."""
        manifest, settings = self.library.manifest, self.settings
        counts = np.array([200 * RESIDUE_FREQUENCIES.get(one.proforma, 0) for one in self.alphabet.residues])
        counts[: len(manifest.residue_counts)] += manifest.residue_counts
        return Parameters(
            accuracy=accuracy_of(COARSE_PROBE),
            precursor_spread=0.0,
            intensity_spread=0.7,
            candidates=settings.candidates,
            max_peptides=settings.max_peptides,
            mixgf=settings.mixgf,
            ion_model=prior_model(),
            residue_masses=self.alphabet.masses,
            residue_shares=counts / counts.sum(),
            specific_odds=0.0 if settings.specificity == "full" else SPECIFIC_ODDS,
        )

    def _run(self, stage: str, job: Job) -> Findings:
        total = len(job.spectra)
        return run_job(job, self.library, self.executor, lambda done: self.progress(stage, done, total))

    def _sample(self, sample: Spectra, parameters: Parameters) -> Findings:
        family = np.zeros(len(sample), np.int64)
        return self._run("Calibrating", Job(sample, [parameters], family, Entries.of(), family[:0]))


def _by_run(
    runs: Sequence[Run], bundle: Bundle, calibrations: Sequence[Calibration], found: Findings, given_q: Floats
) -> Iterator[tuple[RunTable, RunPeaks]]:
    """Yield each run's part of a bundle's findings."""
    starts = offsets_of([len(run.spectra) for run in runs])
    bounds = np.searchsorted(found.components["spectrum"], starts)
    for number, (run, (first, stop)) in enumerate(zip(runs, pairwise(bounds), strict=True)):
        spectra = bundle.spectra.slice(*starts[number : number + 2])
        owners = found.owners[slice(*bundle.spectra.peak_offsets[starts[number : number + 2]])]
        ours = Findings(found.components[first:stop], found.entries.slice(first, stop), owners)
        ours.components["spectrum"] -= starts[number]
        pairs = zip(bundle.analysers, calibrations, strict=True)
        own = [calibration for analyser, calibration in pairs if analyser.run == number]
        yield tabulate(run.contents, spectra, own, ours, given_q[first:stop])
