"""A restriction-free search from top to bottom."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise, tee
from pathlib import Path

import numpy as np

from mixsplit.chemistry.tolerance import Tolerance
from mixsplit.errors import SettingsError
from mixsplit.formats.results.locating import confident_hits, match_identifications
from mixsplit.formats.runs.registry import read_run, run_format
from mixsplit.formats.text import open_file
from mixsplit.runtime.arrays import offsets_of
from mixsplit.runtime.execution import Executor, LocalExecutor
from mixsplit.runtime.guards import guarded
from mixsplit.runtime.paths import Paths, path_list
from mixsplit.runtime.progress import Progress, silent
from mixsplit.runtime.skips import Skips
from mixsplit.settings import parse_tolerance
from mixsplit.spectra.scans import Scans, guess_tolerances, strongest
from mixsplit.spectra.spectrum import Peaks, Spectrum
from mixsplit.unrestricted.ladders import MIN_PEAKS, Ladders, evidence_of, ladders_of
from mixsplit.unrestricted.null import ufvu_fence
from mixsplit.unrestricted.peptides import Query
from mixsplit.unrestricted.proteome import Proteome, load_proteome
from mixsplit.unrestricted.result import AlignResult, Inputs
from mixsplit.unrestricted.settings import AlignSettings
from mixsplit.unrestricted.tasks import BATCH_SPECTRA, search_batches
from mixsplit.unrestricted.verdicts import (
    Grounds,
    IonType,
    ion_types,
    judge,
    judge_again,
    residual_query,
    settle_ends,
)

STRONGEST_PEAKS = 500


@guarded
def align(
    runs: Paths,
    fasta: Paths,
    *,
    ids: Paths = (),
    settings: AlignSettings | None = None,
    threads: int = 0,
    executor: Executor | None = None,
    progress: Progress = silent,
) -> AlignResult:
    """Find each spectrum's protein, assuming no enzyme, no terminal modification and no precursor mass.

    Parameters
    ----------
    runs
        One run or several, or a search's residual spectra. Error rates are computed over all of them.
    fasta
        The proteins. Decoys are made from them.
    ids
        A search's idXML results for the same runs. The spectra that they explain are left out.
    threads
        Threads to search on; 0 means one per core.
    executor
        Where to search instead, such as on `mixsplit_services`' workers. Results do not depend on it.
    progress
        Called with a stage's name, the items done, and their total if it is known.
    """
    settings, executor, skips = settings or AlignSettings(), executor or LocalExecutor(threads), Skips()
    run_paths, fasta_paths, id_paths = path_list(runs), path_list(fasta), path_list(ids)
    _check_inputs(run_paths, fasta_paths, id_paths)
    executor.check()
    progress("Reading proteins", 0, None)
    proteome = load_proteome(fasta_paths, settings, skips)
    spectra = [_read_spectra(path, skips, progress) for path in run_paths]
    given = parse_tolerance(settings.fragment_tolerance)
    tolerances = [[given] * len(some) if given else _guess_tolerances(some) for some in spectra]
    located = list(zip(run_paths, spectra, strict=True))
    explained = [
        {position for position, _ in confident_hits(matches, settings.ids_max_q_value)}
        for matches in match_identifications(id_paths, located, skips)
    ]
    queries = [
        Query(run, spectrum, tolerances[run][position])
        for run, some in enumerate(spectra)
        for position, spectrum in enumerate(some)
        if position not in explained[run]
    ]

    search = partial(_search, proteome, settings, executor, progress)
    searched = []
    for query, types in zip(queries, search(queries, "Aligning spectra"), strict=True):
        if types:
            searched.append((query, types))
        else:
            place = f"spectrum {query.spectrum.native_id}"
            skips.add(f"fewer than {MIN_PEAKS} usable peaks", run_paths[query.run], place)
    fits = [kind for _, types in searched for kind in types]
    fence = ufvu_fence(np.array([fit.spfvu for fit in fits]), np.array([fit.ufvu for fit in fits]))
    grounds, verdicts = Grounds(fence, proteome, settings), {}
    for row, (query, types) in enumerate(searched):
        progress("Inferring peptides", row, len(searched))
        if verdict := judge(query, types, grounds):
            verdicts[row] = verdict
    residuals = {row: rest for row, verdict in verdicts.items() if (rest := residual_query(verdict))}
    for row, types in zip(residuals, search([*residuals.values()], "Aligning residuals"), strict=True):
        verdicts[row] = judge_again(verdicts[row], searched[row][1] + types, grounds)
    used = list(dict.fromkeys(tolerance for ours in tolerances for tolerance in ours))
    inputs = Inputs(run_paths, fasta_paths, used, sum(map(len, explained)), len(searched), skips)
    settled = settle_ends([*verdicts.values()], proteome, settings)
    return AlignResult(settled, fence, inputs, proteome, settings)


def _check_inputs(runs: Sequence[Path], fasta: Sequence[Path], ids: Sequence[Path]) -> None:
    if not runs or not fasta:
        raise SettingsError("give at least one run and one FASTA file")
    if len({path.resolve() for path in runs}) < len(runs):
        raise SettingsError("a run is named twice, which would count its alignments twice")
    for path in runs:
        run_format(path)
    for path in ids:
        open_file(path).close()


def _read_spectra(path: Path, skips: Skips, progress: Progress) -> list[Spectrum]:
    spectra = []
    for spectrum in read_run(path, skips):
        kept = strongest(spectrum.peaks.intensity, STRONGEST_PEAKS)
        mz, intensity = spectrum.peaks.mz[kept], spectrum.peaks.intensity[kept]
        spectra.append(replace(spectrum, peaks=Peaks(mz, intensity / intensity.max()), survey=None))
        if len(spectra) % 500 == 0:
            progress(f"Reading {path.name}", len(spectra), None)
    return spectra


def _guess_tolerances(spectra: Sequence[Spectrum]) -> list[Tolerance]:
    mz, intensity = zip(*(spectrum.peaks for spectrum in spectra), strict=True)
    scans = Scans.of(
        precursor_mz=np.zeros(len(mz)),
        offsets=offsets_of(list(map(len, mz))),
        mz=np.concatenate(mz),
        intensity=np.concatenate(intensity),
    )
    return guess_tolerances(scans, np.zeros(len(scans), np.int64))


def _search(
    proteome: Proteome,
    settings: AlignSettings,
    executor: Executor,
    progress: Progress,
    queries: Sequence[Query],
    stage: str,
) -> Iterator[list[IonType]]:
    """Yield each spectrum's ion types; one with too few peaks has none."""

    def prepare(query: Query) -> Ladders:
        evidence = evidence_of(query.spectrum, query.tolerance, settings, query.taken)
        return ladders_of(evidence, settings.max_peaks)

    def report(batch: int, share: float) -> None:
        progress(stage, int(cuts[batch] + share * (cuts[batch + 1] - cuts[batch])), len(queries))

    cuts = np.linspace(0, len(queries), 1 - (-len(queries) // BATCH_SPECTRA)).astype(int).tolist()
    progress(stage, 0, len(queries))
    to_send, to_keep = tee(list(map(prepare, queries[start:stop])) for start, stop in pairwise(cuts))
    results = search_batches(map(Ladders.concatenate, to_send), proteome, executor, report)
    for searched, batch in zip(results, to_keep, strict=True):
        yield from ion_types(batch, searched, proteome)
