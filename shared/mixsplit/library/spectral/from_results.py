"""Library entries from a search engine's results and the runs that it searched."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mixsplit.chemistry.peptide import Peptide
from mixsplit.confidence.curves import Curve
from mixsplit.confidence.fdr import q_values
from mixsplit.errors import EmptyInputError, InputError
from mixsplit.formats.libraries.readings import DISAGREEMENT, SLACK, best_reading
from mixsplit.formats.results.idxml_reader import Hit
from mixsplit.formats.results.locating import MAX_ISOTOPE_ERROR, Location, Match, match_identifications
from mixsplit.formats.runs.registry import read_run, run_format
from mixsplit.library.spectral.from_dia import around, coeluting
from mixsplit.library.spectral.times import common_scale, median_times
from mixsplit.runtime.arrays import Ints
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.cycles import Cycles
from mixsplit.spectra.spectrum import LibraryEntry, Peaks, Spectrum

log = logging.getLogger(__name__)


class _Label(NamedTuple):
    """The best hit of an identification, with its q-value."""

    q_value: float
    hit: Hit
    match: Match


def entries_from_identifications(
    id_paths: Sequence[StrPath], run_paths: Sequence[StrPath], max_q_value: float, skips: Skips
) -> Iterator[LibraryEntry]:
    """Yield one entry for each spectrum with a target match up to ``max_q_value``.

    Results are paired with runs by their content, so their order and names do not matter. Each run is read
    twice, so that no run's peaks need be held in memory. Retention times are in seconds, on the scale of the
    run with the most peptides. A DIA scan gives an entry for each of its matches, of the ions that co-elute.

    Raises
    ------
    InputError
        If an idXML file belongs to none of the runs, has no match that passes, or has neither q-values nor
        decoys while ``max_q_value`` is below 1.
    """
    for path in run_paths:
        run_format(path)
    # Spectra that cannot be used matter only if they were identified, and are then counted as missing.
    runs = [(path, [Location.of(spectrum) for spectrum in read_run(path, Skips())]) for path in run_paths]
    matches = match_identifications(id_paths, runs, skips)
    confident = [_confident(found, max_q_value, skips) for found in matches]
    used = {label.match.source.path for labels in confident for label in labels}
    for path in id_paths:
        if Path(path) not in used:
            raise EmptyInputError(path, f"has no target match with a q-value up to {max_q_value:g}")
    windows = [_dia_windows(locations) for _, locations in runs]
    hits = [
        _by_spectrum(labels, ours is not None, skips) for labels, ours in zip(confident, windows, strict=True)
    ]
    times = [_peptide_times(ours, locations) for ours, (_, locations) in zip(hits, runs, strict=True)]
    reference, curves = common_scale(times)
    for run, path in enumerate(run_paths):
        if times[run] and run != reference and run not in curves:
            log.warning("%s: its times cannot be aligned with the other runs', and stay as they are.", path)
        if hits[run]:
            yield from _entries(path, hits[run], curves.get(run), windows[run], skips)
        else:
            log.warning("%s: no confident match belongs to this run.", path)


def _confident(matches: Sequence[Match], max_q_value: float, skips: Skips) -> list[_Label]:
    """Return the usable target matches of one run that pass."""
    searches = defaultdict(list)
    for match in matches:
        identification = match.identification
        if hit := identification.best:
            searches[match.source.path, identification.score_type, hit.q_value is None].append((hit, match))
    labels = []
    for (path, _, lacks_q_values), pairs in searches.items():
        if not lacks_q_values or max_q_value >= 1:
            values = [hit.q_value or 0.0 for hit, _ in pairs]
        else:
            values = _estimated_q_values(path, pairs)
        for q_value, (hit, match) in zip(values, pairs, strict=True):
            if q_value > max_q_value or hit.is_decoy or not hit.peptide or match.position is None:
                continue
            if hit.charge > 0:
                labels.append(_Label(q_value, _as_precursor_shows(hit, match, skips), match))
            else:
                skips.add(
                    "identification without a positive charge", path, f"line {match.identification.line}"
                )
    return labels


def _as_precursor_shows(hit: Hit, match: Match, skips: Skips) -> Hit:
    """Let the identification's m/z decide how its peptide is read, as a library's precursor does."""
    if not hit.peptide or (mz := match.identification.mz) is None:
        return hit
    spellings = [(site, str(modification)) for site, modification in hit.peptide.modifications]
    peptide, remarks = best_reading(hit.peptide, spellings, hit.charge, mz)
    if abs(peptide.mz(hit.charge) - mz) > max(SLACK, (MAX_ISOTOPE_ERROR + 0.5) / hit.charge):
        remarks = (DISAGREEMENT,)
    for remark in remarks:
        skips.note(remark, match.source.path, f"line {match.identification.line}")
    return replace(hit, peptide=peptide)


def _estimated_q_values(path: Path, pairs: Sequence[tuple[Hit, Match]]) -> list[float]:
    """Let targets and decoys compete on the engine's main score."""
    is_decoy = np.array([hit.is_decoy for hit, _ in pairs])
    first = pairs[0][1].identification
    if not is_decoy.any():
        cause = "has neither q-values nor decoys; if its matches are filtered already, give --max-q-value 1"
        raise InputError(path, cause, f"line {first.line}")
    log.info("%s has no q-values; estimating them from its decoys and its %s score.", path, first.score_type)
    scores = np.array([hit.score for hit, _ in pairs]) * (1 if first.higher_score_better else -1)
    return list(q_values(np.where(np.isnan(scores), -np.inf, scores), is_decoy))


def _dia_windows(locations: Sequence[Location]) -> Ints | None:
    """Return the number of each spectrum's window, if the run is one of DIA."""
    traits = np.array([(one.retention_time, one.precursor_mz) for one in locations], np.float64).reshape(
        -1, 2
    )
    cycles = Cycles.of(traits[:, 0], traits[:, 1:])
    return cycles.window if cycles.are_regular else None


def _by_spectrum(labels: Sequence[_Label], is_dia: bool, skips: Skips) -> dict[int | None, list[Hit]]:
    """Give a DDA spectrum to its surest peptide: as another's entry it would match the wrong peaks."""
    hits: dict[int | None, list[Hit]] = defaultdict(list)
    for _, hit, match in sorted(labels, key=lambda label: label.q_value):
        if is_dia or not hits[match.position]:
            hits[match.position].append(hit)
        elif hits[match.position][0].peptide != hit.peptide:
            skips.add("further peptide of a spectrum", match.source.path, f"line {match.identification.line}")
    return dict(hits)


def _peptide_times(
    hits: dict[int | None, list[Hit]], locations: Sequence[Location]
) -> dict[Peptide | None, float]:
    return median_times(
        (hit.peptide, location.retention_time)
        for position, location in enumerate(locations)
        for hit in hits.get(position, ())
    )


def _entries(
    path: StrPath, hits: dict[int | None, list[Hit]], curve: Curve | None, windows: Ints | None, skips: Skips
) -> Iterator[LibraryEntry]:
    def entry(hit: Hit, spectrum: Spectrum, peaks: Peaks) -> LibraryEntry:
        time = spectrum.retention_time
        time = float(curve(time)) if curve and time is not None else time
        return LibraryEntry(
            hit.peptide,
            hit.charge,
            None,
            peaks,
            hit.proteins,
            retention_time=time,
            ion_mobility=spectrum.ion_mobility,
        )

    spectra = read_run(path, Skips())
    if windows is None:
        for position, spectrum in enumerate(spectra):
            yield from (entry(hit, spectrum, spectrum.peaks) for hit in hits.get(position, ()))
        return
    for position, apex, scans in around(spectra, windows, hits):
        ions = [(hit.peptide, hit.charge) for hit in hits[position] if hit.peptide]
        for hit, peaks in zip(hits[position], coeluting(ions, apex, scans), strict=True):
            if peaks:
                yield entry(hit, apex, peaks)
            else:
                skips.add("too few fragments that elute together", path, f"spectrum {apex.index + 1}")
