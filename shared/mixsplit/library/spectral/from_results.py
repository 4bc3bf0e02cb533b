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
from mixsplit.library.spectral.times import common_scale, median_times
from mixsplit.runtime.paths import StrPath
from mixsplit.runtime.skips import Skips
from mixsplit.spectra.spectrum import LibraryEntry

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
    run with the most peptides.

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
    hits = [_one_per_spectrum(labels, skips) for labels in confident]
    times = [_peptide_times(ours, locations) for ours, (_, locations) in zip(hits, runs, strict=True)]
    reference, curves = common_scale(times)
    for run, path in enumerate(run_paths):
        if times[run] and run != reference and run not in curves:
            log.warning("%s: its times cannot be aligned with the other runs', and stay as they are.", path)
        if hits[run]:
            yield from _entries(path, hits[run], curves.get(run))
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


def _one_per_spectrum(labels: Sequence[_Label], skips: Skips) -> dict[int | None, Hit]:
    """Give a spectrum to its surest peptide: as another's entry it would match the wrong peaks."""
    hits: dict[int | None, Hit] = {}
    for _, hit, match in sorted(labels, key=lambda label: label.q_value):
        if hits.setdefault(match.position, hit).peptide != hit.peptide:
            skips.add("further peptide of a spectrum", match.source.path, f"line {match.identification.line}")
    return hits


def _peptide_times(hits: dict[int | None, Hit], locations: Sequence[Location]) -> dict[Peptide | None, float]:
    return median_times(
        (hits[position].peptide, location.retention_time)
        for position, location in enumerate(locations)
        if position in hits
    )


def _entries(path: StrPath, hits: dict[int | None, Hit], curve: Curve | None) -> Iterator[LibraryEntry]:
    for position, spectrum in enumerate(read_run(path, Skips())):
        if hit := hits.get(position):
            time = spectrum.retention_time
            yield LibraryEntry(
                hit.peptide,
                hit.charge,
                None,
                spectrum.peaks,
                hit.proteins,
                retention_time=float(curve(time)) if curve and time is not None else time,
                ion_mobility=spectrum.ion_mobility,
            )
